"""Which items a plot shows, and under what labels."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from torchplmix._text import listing, printable

_MOST_ITEMS = 15
_HEAD, _TAIL = 19, 10  # the letters kept from each end of a long name
_NOT_IN_SVG = {0xFFFE: r"\ufffe", 0xFFFF: r"\uffff"}


class Shown(NamedTuple):
    """The items in a plot."""

    positions: np.ndarray
    labels: list[str]
    note: str  # for the title, if items were left out unasked


def choose(names: Sequence[str], strengths: Any, items: Sequence[str] | None) -> Shown:
    """Pick the items asked for, or else the strongest, in the data's order."""
    note = ""
    if items is None:
        positions = np.sort(np.argsort(-np.asarray(strengths), kind="stable")[:_MOST_ITEMS])
        if len(positions) < len(names):
            note = f" (top {len(positions)} of {len(names):,} items)"
    else:
        wanted = [items] if isinstance(items, str) else list(items)
        if unknown := [item for item in wanted if item not in names]:
            raise ValueError(
                f"items holds {listing(map(repr, unknown))}, but the data have {listing(names)}"
            )
        if not wanted or len(set(wanted)) < len(wanted):
            raise ValueError("items must name at least one item, and none twice")
        positions = np.array([names.index(item) for item in wanted])
    labels = [_label(names[i]) for i in positions]
    uses = Counter(labels)
    distinct = [s if uses[s] == 1 else f"{s} [{i}]" for s, i in zip(labels, positions, strict=True)]
    return Shown(positions, distinct, note)


def _label(name: str) -> str:
    """Spell out what cannot be drawn, and drop the middle of a long name."""
    name = printable(name).translate(_NOT_IN_SVG)
    return name if len(name) <= _HEAD + 1 + _TAIL else f"{name[:_HEAD]}…{name[-_TAIL:]}"
