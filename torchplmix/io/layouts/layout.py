"""What a layout is: a way to find its columns in a table, and a way to read them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from torchplmix.io.ballots import Ballots, Marks
from torchplmix.io.options import Options
from torchplmix.io.tables.table import Table

__all__ = ["SCORES", "Confidence", "Layout", "Read", "Reading", "Search", "ballots_in"]

SCORES: tuple[Mapping[str, Any], ...] = ({"scores": True}, {"scores": "lower"})


class Confidence(IntEnum):
    """How sure a layout is of a reading. The surest is taken, if it has no equal."""

    POSSIBLE = 1  # the cells allow it, and so it needs the user's word
    BY_CELLS = 2  # the cells look like nothing else
    BY_NAMES = 3  # the header says so


class Search(NamedTuple):
    """Where a layout looks for its columns."""

    table: Table
    columns: list[int]  # those that the user picked, or else all that have no other role
    options: Options
    roles: Mapping[str, int]  # the columns of ids, counts and the like
    listed: bool  # whether the user listed the columns, so that all must be read


class Reading(NamedTuple):
    """One way to read a table."""

    columns: list[int]  # in the order in which `Layout.parse` takes them
    confidence: Confidence
    question: str = ""  # its name, where the table may have several
    needs: Sequence[Mapping[str, Any]] = ()  # for advice: it seems to need one of these options
    doubtful: Sequence[int] = ()  # columns left out that only the user can rule out


class Read(NamedTuple):
    """A table as a layout has read it."""

    table: Table
    columns: list[int]
    spare: list[int]  # the columns that have no use
    ballots: Ballots
    is_picked: bool  # whether the user chose the columns


class Layout(NamedTuple):
    """A way in which tables hold rankings."""

    name: str
    meaning: str  # completes "if ..."
    columns: str  # what the option `columns` lists
    options: tuple[str, ...]  # which of base, scores and unranked_codes it takes
    propose: Callable[[Search], Iterable[Reading]]
    parse: Callable[[Table, list[int], Options], Ballots]
    n_columns: range = range(1, 10**9)
    doubts: Sequence[Callable[[Read], Iterable[str]]] = ()  # each words warnings of a misreading


def ballots_in(
    table: Table, items: tuple[str, ...], marks: Marks, notes: list[str], **facts: Any
) -> Ballots:
    """Return a ballot for each row; ``facts`` are further fields of `Ballots`."""
    counts = np.ones(len(table.places), np.int64)
    named = items != tuple(str(i + 1) for i in range(len(items)))
    return Ballots(items, marks, counts, table.places, "row", notes, named, **facts)
