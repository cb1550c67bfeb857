"""Read rankings from a file."""

import os
import re
from pathlib import Path

import numpy as np

from torchplmix.data.rankings import Rankings, Unranked

__all__ = ["read"]


def read(source: str | os.PathLike[str], *, unranked: Unranked = "last") -> Rankings:
    """Read a PrefLib file of strict orders."""
    text = Path(source).read_text(encoding="utf-8-sig")
    names = dict(re.findall(r"(?m)^# ALTERNATIVE NAME (\d+): *(.*?) *$", text))
    position = {int(number): i for i, number in enumerate(names)}
    lines = [line.split(":") for line in text.splitlines() if line and not line.startswith("#")]
    rows = [[position[int(item)] for item in order.split(",")] for _, order in lines]
    width = max(map(len, rows))
    orderings = np.array([row + [-1] * (width - len(row)) for row in rows])
    counts = [int(count) for count, _ in lines]
    return Rankings(orderings, names.values(), counts=counts, unranked=unranked)
