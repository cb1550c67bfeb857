"""Question the columns that have no use, but may count, weight or name the rankers."""

import math
import re
from collections import defaultdict

import numpy as np
import pandas as pd

from torchplmix._warnings import WARNING
from torchplmix.data.indexes import repeated_people
from torchplmix.io.ballots import Ballots
from torchplmix.io.cells import integer, number
from torchplmix.io.options import option
from torchplmix.io.tables.names import (
    is_about_rankers,
    may_count,
    may_name_people,
    may_weight,
    names_people,
    role_of,
)
from torchplmix.io.tables.roles import is_constant
from torchplmix.io.tables.table import Table

__all__ = ["check_weights", "note_rankers"]

_GROUPED = re.compile(r"\d{1,3}([ ,'\u202f]\d{3})+")  # 1,200
_FORMATTED = re.compile(r"\d[\d ,.'\u202f]*%?")
_CHANCE = 0.02  # of a pattern, below which it needs a cause
_ROWS = 2000  # that are looked at


def note_rankers(
    ballots: Ballots, table: Table, spare: list[int], first: slice | np.ndarray
) -> None:
    """Point out a column that seems to name the people who each gave several ballots."""
    index = None if table.values is None else table.values.index
    is_open = ballots.rankers is ballots.of_row is None and isinstance(index, pd.MultiIndex)
    if is_open and (level := repeated_people(index)):
        ballots.notes.append(
            f"{WARNING}each row counts as a person of its own, but {level!r} recurs in the frame's "
            f"index: pass its .reset_index(), with {option('ranker', level)}"
        )
    likeliest = sorted(spare, key=lambda column: not names_people(table.names[column]))
    for column in likeliest if ballots.rankers is None else []:
        name, codes = table.names[column], table.body.codes[first, column]
        if (
            (names_people(name) or may_name_people(name) or _are_sessions(name, codes))
            and codes.all()
            and 1 < len(np.unique(codes)) < len(codes)
            and is_constant(ballots, table, column, first)
        ):
            ballots.notes.append(
                f"each ballot counts as a person of its own, but values of {name!r} recur: if it "
                f"names who ranked, pass {option('ranker', name)}"
            )
            return


def check_weights(
    ballots: Ballots, table: Table, spare: list[int], first: slice | np.ndarray, is_left_out: bool
) -> None:
    """Do not pass over in silence a column whose name or cells say that it counts or weights.

    The usual names are an error, unless the user picked other columns. The rest are a warning.
    """
    if ballots.sample_weights is not None and (ballots.counts == 1).all():
        words = [c for c in spare if not table.is_numeric(c)]
        if (_chance_of_no_repeat(ballots, table, words, first) or 1) < _CHANCE**2:
            ballots.notes.append(
                f"{WARNING}the rankings all differ, as in a tally, but each row with its weight "
                "counts as one person. If the rows sum up people, scale the weights to whole "
                f"numbers of them, and name that column with {option('count')}"
            )
    for column in spare:
        name, role = table.names[column], role_of(table.names[column])
        is_weight = ballots.sample_weights is None and (
            role == "possible weight" or may_weight(name) or _is_normalised(table, column, first)
        )
        is_count = role == "possible count" or may_count(name)
        is_count = is_count or _is_tally(ballots, table, column, spare, first)
        cells = table.body.sample(column) if is_weight or is_count else []
        is_formatted = all(map(_FORMATTED.fullmatch, cells))
        if not cells or not (is_formatted or table.is_numeric(column)):
            continue
        if not is_constant(ballots, table, column, first):
            continue
        are_whole = all(integer(text) is not None or _GROUPED.fullmatch(text) for text in cells)
        remedies = [f"{option('sample_weight', name)} if it holds survey weights"] * is_weight
        if (ballots.counts == 1).all() and (are_whole or may_count(name)):
            once = "" if are_whole else ", once its shares are turned into numbers of rankers"
            remedies.insert(0, f"{option('count', name)} if it counts them{once}")
        if not remedies:
            continue
        doubt, advice = f"column {name!r} may count rankers, or weight them", " or ".join(remedies)
        is_usual = role in ("possible count", "possible weight")
        if is_usual and not is_left_out and all(number(text) is not None for text in cells):
            raise ValueError(
                f"{doubt}. Pass {advice}. If it does neither, list the rankings' own in "
                f"{option('columns')}, or make it a covariate with {option('covariates', [name])}"
            )
        ballots.notes.append(f"{WARNING}{doubt}, but is not used. Pass {advice}")


def _numbers(table: Table, column: int, first: slice | np.ndarray) -> np.ndarray:
    """Return a number for each ballot, or NaN; nothing if the column describes the ranker."""
    if is_about_rankers(table.names[column]) or not table.is_numeric(column):
        return np.empty(0)
    codes, texts = table.body.take_columns([column])
    return np.array(list(map(number, texts)), float)[codes[first, 0]]


def _is_normalised(table: Table, column: int, first: slice | np.ndarray) -> bool:
    """Whether positive fractions have a mean of 1, as weights do, or add up as shares do."""
    values = _numbers(table, column, first)
    if len(values) < 4 or not (values > 0).all() or not (values % 1).any():
        return False
    return bool(abs(values.mean() - 1) < 0.05 or np.isclose(values.sum(), [1, 100], 0.005).any())


def _is_tally(
    ballots: Ballots, table: Table, column: int, spare: list[int], first: slice | np.ndarray
) -> bool:
    """Whether whole numbers stand beside ballots that all differ, too neatly for chance."""
    if len(ballots.counts) > 100 * _ROWS or (ballots.counts != 1).any():
        return False
    values = _numbers(table, column, first)[:_ROWS]
    steps = np.diff(values)
    if not (values >= 0).all() or (values % 1).any() or len(set(steps)) < 2:
        return False  # even steps number the rows
    words = [c for c in spare if c < column or not table.is_numeric(c)]  # as by precinct
    if (chance := _chance_of_no_repeat(ballots, table, words, first)) is None:
        return False
    is_sorted = len(values) > 4 and (steps <= 0).all()
    return chance < _CHANCE or bool(is_sorted)


def _are_sessions(name: str, codes: np.ndarray) -> bool:
    """Whether a column's values (ballots,) each fill one run, mostly as long, as subjects do."""
    lengths = np.diff(np.flatnonzero(np.diff(codes, prepend=-1, append=-1)))
    is_even = len(lengths) > 4 and (lengths == np.median(lengths)).mean() >= 0.8
    return is_even and len(lengths) == len(np.unique(codes)) and not is_about_rankers(name)


def _chance_of_no_repeat(
    ballots: Ballots, table: Table, keys: list[int], first: slice | np.ndarray
) -> float | None:
    """Bound the chance that people alike in ``keys`` all rank differently; None if two do not."""
    cells = table.body.codes[:, keys][first][:_ROWS].tolist()
    if ballots.datasets is not None:
        cells = [[*own, name] for own, name in zip(cells, ballots.datasets, strict=False)]
    marks: list[list[tuple[int, int]]] = [[] for _ in cells]
    for ballot, rank, item in zip(*ballots.marks.take(ballots.marks.ballot < _ROWS), strict=True):
        marks[ballot].append((item, rank))
    # Whatever people prefer, orders of the same items coincide at least as often as random ones.
    seen, chance = defaultdict[tuple[object, ...], set[object]](set), 1.0
    for own, others in zip(map(sorted, marks), cells, strict=True):
        orders = seen[*others, *(item for item, _ in own)]
        if tuple(own) in orders:
            return None
        if len({rank for _, rank in own}) == len(own):
            chance *= max(1 - len(orders) / math.factorial(min(len(own), 20)), _CHANCE)
        orders.add(tuple(own))
    return max(chance, 1e-300)
