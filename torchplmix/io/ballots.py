"""What every format is parsed into: ballots as they were marked, faults included."""

from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from torchplmix._text import listing
from torchplmix.data.rankings import Unranked

__all__ = ["EMPTY", "LOST", "OVERVOTE", "BallotBox", "Ballots", "Marks", "on_line", "tell_apart"]

EMPTY = -1  # in place of an item or a rank: nothing is marked
OVERVOTE = -2  # in place of an item: several were marked, and the file does not say which
LOST = 0  # in place of a rank: the item was on offer, and lost to all that are ranked


class Marks(NamedTuple):
    """One entry for each mark on a ballot, in any order."""

    ballot: np.ndarray  # from 0
    rank: np.ndarray  # from 1, or LOST
    item: np.ndarray  # from 0, or OVERVOTE

    def take(self, which: np.ndarray) -> "Marks":
        """Return some of the marks."""
        return Marks(self.ballot[which], self.rank[which], self.item[which])

    def sorted(self) -> "Marks":
        """Return the marks by ballot, and within each by rank."""
        key = self.ballot.astype(np.int64) * (int(self.rank.max(initial=0)) + 1) + self.rank
        return self if (key[1:] >= key[:-1]).all() else self.take(np.argsort(key, kind="stable"))


@dataclass
class Ballots:
    """The contents of a file, before any repair."""

    items: tuple[str, ...]
    marks: Marks
    counts: np.ndarray  # (ballots,)
    places: np.ndarray  # (ballots,) where the user finds each: its line, row or index label
    unit: str  # "line" or "row"
    notes: list[str]  # those that start with WARNING are also given as warnings
    named: bool = True
    unranked: Unranked | None = None  # if the file or its layout says
    away: Marks | None = None  # the items that are said to have taken no part
    has_ties: bool = False  # whether ties belong to this kind of data, and so are no fault
    maybe_scores: bool = False  # whether the ranks are numbers that nobody has vouched for
    of_row: np.ndarray | None = None  # (rows,) each row's ballot, numbered as they appear
    ids: np.ndarray | None = None
    is_indexed: bool = False  # whether the places are the labels of a frame's rows
    datasets: np.ndarray | None = None  # (ballots,) names
    sample_weights: np.ndarray | None = None
    rankers: np.ndarray | None = None
    covariates: pd.DataFrame | None = None
    changes: dict[str, int] = field(default_factory=dict)
    hints: list[str] = field(default_factory=list)  # other readings, which may explain a fault
    all_tied: Sequence[int] = ()  # the ballots that are blank because they tie every item

    def where(self, ballot: int) -> str:
        """Say where a ballot is, for a message."""
        place = f"{self.unit} {self.places.item(ballot)!r}"
        if self.ids is None or self.ids is self.places:
            return place
        return f"{place} (id {self.ids.item(ballot)!r})"


class BallotBox:
    """Collects the ballots of a format that has one on each line."""

    def __init__(self) -> None:
        self._marks = array("i")
        self._lines: list[int] = []
        self._counts: list[int] = []

    def add(
        self, line: int, count: int, groups: Iterable[Iterable[int]], lost: Iterable[int] = ()
    ) -> None:
        """Add a ballot, given as the items at each rank and those that lost to them all."""
        ballot = len(self._lines)
        for rank, group in enumerate((lost, *groups), LOST):
            for item in group:
                self._marks.extend((ballot, rank, item))
        self._lines.append(line)
        self._counts.append(count)

    def close(self, items: tuple[str, ...], notes: list[str]) -> Ballots:
        """Return all that was added."""
        marks = Marks(*np.array(self._marks, np.int32).reshape(-1, 3).T)
        counts, lines = np.array(self._counts, np.int64), np.array(self._lines, np.int64)
        return Ballots(items, marks, counts, lines, "line", notes)


@contextmanager
def on_line(number: int) -> Iterator[None]:
    """Name the line in any error raised within."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"line {number}: {error}") from None


def tell_apart(names: Sequence[str], numbers: Iterable[int], notes: list[str]) -> tuple[str, ...]:
    """Give each item a name of its own, by adding its number where a file's names do not."""
    shared = [name for name, times in Counter(names).items() if name and times > 1]
    if shared:
        notes.append(f"numbers added to the shared names {listing(map(repr, shared))}")
    ambiguous = set(shared)
    return tuple(
        f"{name} ({number})" if name in ambiguous else name or str(number)
        for name, number in zip(names, numbers, strict=True)
    )
