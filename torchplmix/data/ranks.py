"""Turn a table with a rank for each item into orderings, or say what is wrong."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from torchplmix._arguments import one_of
from torchplmix._warnings import DataWarning, warn
from torchplmix.data.encoding import Encoded, Names, as_table, item_names, refuse
from torchplmix.data.lists import group_sizes, group_starts
from torchplmix.data.plausibility import about_headers, about_renaming, about_ties, may_mix_bases

_FROM_ZERO = "pass base=0 if 0 is the best rank"
_FOR_SCORES = (
    "a code for no answer must be NaN; for scores, where higher is better, pass "
    "frame.rank(axis=1, ascending=False)"
)


def encode_ranks(ranks: Any, items: Iterable[Any] | None, base: int | None, ties: str) -> Encoded:
    """Return the orderings that a table (rows, K) of ranks gives."""
    if base not in (None, 0, 1):
        raise ValueError(f"base must be 0 or 1, not {base!r}")
    one_of("ties", ties, ("error", "keep"))
    names = None if items is None else item_names(items)
    if isinstance(ranks, pd.DataFrame):
        for text in about_headers(list(ranks.columns), base is not None):
            warn(text, DataWarning)
        ranks, names = by_name(ranks, names)
    cells = as_table(ranks, "ranks", ragged=False)
    named, size = names is not None, cells.shape[1]
    names = tuple(map(str, range(size))) if names is None else names
    if len(names) != size:
        raise ValueError(f"ranks has {size} columns, but items has {len(names)} names")
    numbers = _numbers(cells, names)
    is_doubtful = base is None and _look_counted_from_zero(numbers, ties)
    strays = about_ties(numbers, names) if items is None else iter(())  # lazy: most have no ties
    try:
        orderings, tied = _sorted(numbers, names, 1 if base is None else base, ties)
    except ValueError as error:
        if is_doubtful:
            raise ValueError(f"{error}. The ranks look counted from 0: {_FROM_ZERO}") from None
        if stray := next(strays, None):
            raise ValueError(f"{error}. {stray}") from None
        if base is None and (numbers == 0).any(1).all():
            raise ValueError(f"{error}. Every row has a 0: {_FROM_ZERO}") from None
        raise
    for text in strays if tied.any() else ():
        warn(text, DataWarning)
    if is_doubtful:
        warn(
            "The ranks look counted from 0, but 0 is read as unranked, which would turn every "
            f"winner into a loser: {_FROM_ZERO}, or base=1 if it does mean unranked.",
            DataWarning,
        )
    elif base is None and may_mix_bases((numbers == 0).sum(1)):
        warn(
            "0 is read as unranked, but some rows have just one and the others none, so those may "
            "count from 0. Add 1 to their ranks, or pass base=1 if 0 does mean unranked.",
            DataWarning,
        )
    return Encoded(orderings, tied, names, named)


def by_label(ranks: Any) -> Any:
    """Make a frame of rows that are Series with labels; any other table stays as it is."""
    rows = list(ranks) if isinstance(ranks, Iterator) else ranks
    if not isinstance(rows, list | tuple | pd.Series):
        return rows
    indexes = [row.index for row in rows if isinstance(row, pd.Series)]
    is_mixed = len(indexes) < len(rows) or len({i.dtype.kind in "iu" for i in indexes}) > 1
    if all(index.equals(indexes[0]) for index in indexes):
        if is_mixed or not indexes or indexes[0].equals(pd.RangeIndex(len(indexes[0]))):
            return rows
    elif is_mixed:
        raise ValueError("only some rows of ranks name their items: make each a Series that does")
    refuse(
        np.array([[index.has_duplicates] for index in indexes]),
        lambda r, _: f"{indexes[r][indexes[r].duplicated()][0]!r} has more than one rank",
    )
    return pd.DataFrame([row.to_dict() for row in rows])


def by_column(items: Any, ranks: Any) -> Any:
    """Put a Series of names that is indexed by a frame's columns in their order."""
    if isinstance(items, pd.Series) and isinstance(ranks, pd.DataFrame):
        is_renaming = items.index.is_unique and not items.isin(ranks.columns).all()
        if is_renaming and ranks.columns.isin(items.index).all():
            return items.loc[ranks.columns].tolist()
    return items


def by_name(frame: pd.DataFrame, names: Names | None) -> tuple[pd.DataFrame, Names]:
    """Let ``names`` reorder the columns, or rename them all."""
    columns = item_names(frame.columns)
    if names is None:
        return frame, columns
    if set(names) <= set(columns) and len(names) == len(columns):
        return frame.iloc[:, pd.Index(columns).get_indexer(names)], names
    new, old = ([name.strip().casefold() for name in each] for each in (names, columns))
    moves_a_name = new != old and not set(new).isdisjoint(old)
    if moves_a_name and not isinstance(frame.columns, pd.RangeIndex):
        raise ValueError(
            "items must reorder all of the frame's columns, spelt as they are, or rename them all"
        )
    for text in about_renaming(columns, names):
        warn(f"In from_ranks, {text}. List them in the order of the columns.", DataWarning)
    return frame, names


def _numbers(cells: np.ndarray, names: Names) -> np.ndarray:
    if cells.dtype != object:
        return cells
    numbers = pd.to_numeric(cells.ravel(), errors="coerce").reshape(cells.shape)
    refuse(
        np.isnan(numbers) & ~pd.isna(cells),
        lambda r, i: f"the rank of {names[i]!r} is {cells[r, i]!r}, not a number",
    )
    return numbers


def _look_counted_from_zero(ranks: np.ndarray, ties: str) -> bool:
    """Whether most rows have a winner at 0; as a mark of the unranked, 0 is seldom alone."""
    zeros, is_blank = (ranks == 0).sum(1), ~(ranks >= 0)
    zeros = zeros[~is_blank.all(1)]
    if not zeros.any() or (ranks >= ranks.shape[1]).any(1).mean() > 0.1:
        return False
    if ties == "error":
        return bool((zeros == 1).mean() > 0.5)
    # Several may share first place. A table of 0 and 1 is of approvals, and 1 is the better,
    # unless it has empty cells to mark the unranked.
    is_usual = (zeros > 0).mean() >= 0.9 or (zeros == 1).mean() > 0.5
    return bool(is_usual and (is_blank.any() or ((ranks > 1).any() and (zeros == 1).any())))


def _sorted(ranks: np.ndarray, names: Names, base: int, ties: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the ranked items of each row, best first, and which are tied with the next."""
    size, keeps = len(names), ties == "keep"
    places = np.where(np.isnan(ranks), 0, ranks + (1 - base))
    steps = places * 2 if keeps else places  # the mean rank of a tie may end in a half
    refuse(
        (steps != np.floor(steps)) | (places < 0) | (places > size),
        lambda r, i: (
            f"the rank of {names[i]!r} is {ranks[r, i]:g}, not a whole number in "
            f"{base}..{size - 1 + base}" + f"; {_FOR_SCORES}" * keeps
        ),
    )
    width = max(np.count_nonzero(places, axis=1).max(), 1)
    order = np.argsort(steps.astype(np.uint32) - 1)[:, :width]  # 0 wraps round to the end
    places = np.take_along_axis(places, order, 1)
    is_ranked, tied = places > 0, np.zeros(order.shape, bool)
    tied[:, :-1] = (places[:, :-1] == places[:, 1:]) & is_ranked[:, 1:]
    refuse(
        tied & (not keeps),
        lambda r, t: (
            f"{names[order[r, t]]!r} is tied with another item at rank {ranks[r, order[r, t]]:g}; "
            'pass ties="keep" to take a tie as an unknown order'
        ),
    )
    refuse(
        is_ranked.sum(1, keepdims=True) == 0, lambda *_: "the ordering is empty: no item is ranked"
    )
    refuse(
        is_ranked & ~_follow_on(places, tied),
        lambda r, t: (
            f"there is a gap: {names[order[r, t]]!r} has rank {ranks[r, order[r, t]]:g}, but "
            f"{t} of the items come before it" + f"; {_FOR_SCORES}" * keeps
        ),
    )
    return np.where(is_ranked, order, -1), tied


def _follow_on(places: np.ndarray, tied: np.ndarray) -> np.ndarray:
    """Mark the sorted ranks that leave no gap: 1 1 3, 1 1 2, 1.5 1.5 3 and 2 2 3 all do."""
    if not tied.any():
        return places == np.arange(1, places.shape[1] + 1)
    before, sizes, dense = group_starts(tied), group_sizes(tied), (~tied).cumsum(1) + tied
    ways = before + 1, dense, before + (sizes + 1) / 2, before + sizes
    return np.any([places == way for way in ways], axis=0)
