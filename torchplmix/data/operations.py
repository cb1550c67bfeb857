"""New rankings made from the rows of others. Methods of `Rankings`.

Each keeps the order of the rows, and all that goes with a row. Where chance treats the rankers of
one row differently, the row becomes several, which share its id.
"""

import math
from collections.abc import Set
from dataclasses import replace
from itertools import permutations
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from torchplmix._arguments import generator, probabilities, whole_number
from torchplmix._text import listing, plural
from torchplmix._warnings import WARNING, DataWarning, warn
from torchplmix.data.encoding import as_labels, item_names, refuse, untensored
from torchplmix.data.lists import Lists, closed_up
from torchplmix.data.rows import R, Rows, by_row, is_relabelled, lists_of, rebuilt, renumbered
from torchplmix.data.tallies import check_table_size

__all__ = ["censor", "complete", "drop_items", "select", "split_by_length"]

_EMPTIED = "left out, since they ranked only dropped items"
_FEW = 0.05  # of the rankings
_UNEVEN = (
    "Only the partial rankings that listed a dropped item are now shorter, so length depends on "
    "taste, which biases a mixture and can invent components. Fit all the items and use "
    "top_k(among=); or, if all ranked equally many, censor the result to its least length."
)


def select(self: R, rows: Any) -> R:
    """Return some of the rows, with all that goes with them.

    Parameters
    ----------
    rows : slice, row numbers, or booleans of shape (rows,)
        Numbers are positions from 0, not ids, and may repeat. A boolean Series that is indexed
        by the ids, or like the frame that gave the rows, is matched by its index.

    Returns
    -------
    Rankings
    """
    if isinstance(rows, slice):
        rows = np.arange(len(self))[rows]
    if isinstance(rows, pd.Series) and pd.api.types.is_bool_dtype(rows):
        try:
            rows = by_row(self, "the mask", rows)
        except ValueError as error:
            warn(f"Rows are selected by position, as {error}.", DataWarning)
    if isinstance(rows, pd.Index) and (rows.name == "id" or is_relabelled(self)):
        warn(
            "An index is read as positions, not as labels or ids. Pass a mask, such as "
            "frame.index.isin(rows) or numpy.isin(data.ids, rows); or its .to_numpy().",
            DataWarning,
        )
    rows = np.atleast_1d(untensored(rows))
    if rows.dtype == bool:
        if rows.shape != (len(self),):
            raise ValueError(f"a mask of rows must have shape ({len(self)},), not {rows.shape}")
        rows = np.flatnonzero(rows)
    if rows.size == 0:
        raise ValueError("no data: no row is selected")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise ValueError("rows must be a slice, a list of row numbers, or a boolean for each row")
    if len(rows) == len(self) > 2 and np.isin(rows, (0, 1)).all():
        warn(
            "The numbers are read as positions, so only rows 0 and 1 are selected, over and over. "
            "If they are a mask, pass rows == 1.",
            DataWarning,
        )
    if (outside := (rows < -len(self)) | (rows >= len(self))).any():
        raise ValueError(f"row {rows[outside][0]} is out of range: rows are 0..{len(self) - 1}")
    return rebuilt(self, rows)


def split_by_length(self: R) -> dict[int, R]:
    """Return the rows of each length that occurs; a full top ordering has length K - 1.

    Returns
    -------
    dict of int to Rankings
    """
    lengths = lists_of(self).lengths
    return {int(length): select(self, lengths == length) for length in np.unique(lengths)}


def censor(self: R, lengths: Any, *, seed: int = 0) -> R:
    """Cut orderings short; those that are short enough already stay as they are.

    A tie that the cut would split joins the unranked items, whole.

    Parameters
    ----------
    lengths : int, or shape (K - 1,)
        How many items a ranker keeps: one number for all, or the probabilities of 1, 2, ...,
        K - 1 (everything), drawn for each ranker.
    seed : int

    Returns
    -------
    Rankings
    """
    _require_top_orderings(self, "censor")
    rng = generator("censor", seed)
    rows, counts, lists = np.arange(len(self)), self.counts, lists_of(self)
    if isinstance(lengths, Integral):
        kept = np.full(len(self), min(whole_number("lengths", lengths, 1), self.n_items))
    else:
        chances = probabilities("lengths", by_length(lengths, self.n_items))
        if chances.shape != (self.n_items - 1,):
            raise ValueError(
                f"lengths must give the probabilities of keeping 1..{self.n_items - 1} items, "
                f"with shape ({self.n_items - 1},), not {chances.shape}"
            )
        own = np.maximum(lists.stages, 1)
        # Limits at or beyond a row's own length all leave it whole, so they are one outcome.
        limits = np.arange(1, own.max() + 1)
        at_least = np.minimum(chances[::-1].cumsum()[::-1], 1)[: len(limits)]
        table = np.where(limits < own[:, None], chances[: len(limits)], 0)
        table[rows, own - 1] = at_least[own - 1]
        shares = rng.multinomial(counts, table)
        rows, outcomes = np.nonzero(shares)
        kept, counts = limits[outcomes], shares[rows, outcomes]
    lists = lists.take(rows)
    keep = lists.starts + lists.sizes <= kept[:, None]
    keep[kept >= lists.n_offered - 1] = True
    keep[lists.stages == 0] = True
    refuse(
        np.isin(np.arange(len(self)), rows[~keep[:, 0]])[:, None],
        lambda *_: "the cut splits the tie for first place, so nothing is left; keep more items",
    )
    return rebuilt(self, rows, orderings=np.where(keep, lists.orderings, -1), counts=counts)


def complete(self: R, *, seed: int = 0) -> R:
    """Make every ordering full and strict: each ranker orders the unranked and tied items.

    All orders are equally likely. This adds noise, and is not needed to fit a model.

    Parameters
    ----------
    seed : int

    Returns
    -------
    Rankings
    """
    _require_top_orderings(self, "complete")
    rng, lists = np.random.default_rng(whole_number("seed", seed, 0)), lists_of(self)
    if lists.has_ties or not lists.all_offered:
        check_table_size("completing these orderings", self.counts.sum(), lists.n_offered.max())
        rows = np.repeat(np.arange(len(self)), self.counts)
        orderings = _broken_ties(rng, lists.take(rows))
        return rebuilt(self, rows, orderings=orderings, tied=None, counts=None)
    n_unranked = self.n_items - lists.n_listed
    groups = {int(size): np.flatnonzero(n_unranked == size) for size in np.unique(n_unranked)}
    n_rows = sum(np.minimum(self.counts[rows], _n_orders(k)).sum() for k, rows in groups.items())
    check_table_size("completing these orderings", n_rows, self.n_items)
    parts = []
    for size, group in groups.items():
        members, orders, counts = _shuffles(rng, self.counts[group], size)
        own = lists.take(group[members])
        rest = np.take_along_axis(own.unlisted, orders.argsort(), 1)
        full = np.hstack([own.orderings[:, : self.n_items - size], rest])
        parts.append((group[members], full, counts))
    rows, orderings, counts = map(np.concatenate, zip(*parts, strict=True))
    order = rows.argsort(kind="stable")
    return rebuilt(self, rows[order], orderings=orderings[order], counts=counts[order])


def drop_items(self: R, items: Any) -> R:
    """Remove items, and close up the rankings.

    A row that ranked none of the other items is left out. `changes` and `notes` then say so, and
    data without ids get their old row numbers as ids. There is a warning if some partial rankings
    lose more items than others, since a mixture takes length to say nothing of taste.

    Parameters
    ----------
    items : list
        The names of the items to remove.

    Returns
    -------
    Rankings
    """
    is_table = isinstance(items, pd.Series) and items.dtype.kind in "biuf"
    if is_table and items.index.dtype.kind not in "iu" and items.index.isin(self.items).all():
        warn(
            "The Series' values name the items to drop; pass its .index if that does.", DataWarning
        )
    names = item_names([items] if isinstance(items, str) else dict.fromkeys(_listed(items)))
    if unknown := set(names) - set(self.items):
        raise ValueError(f"{min(unknown)!r} is not an item ({listing(self.items)})")
    stays = ~pd.Index(self.items).isin(names)
    if stays.sum() < 2:
        raise ValueError("at least two items must be left")
    tables = renumbered(self, np.where(stays, stays.cumsum() - 1, -1))
    rows = np.flatnonzero((tables["orderings"] >= 0).any(1))
    if not rows.size:
        raise ValueError("no data: no row ranks any of the other items")
    changed: dict[str, Any] = {name: closed_up(table[rows]) for name, table in tables.items()}
    groups = closed_up(np.where(tables["orderings"] >= 0, lists_of(self).starts, -1)[rows])
    changed["tied"] = groups[:, :-1] == groups[:, 1:]
    notes, changes = [*self.notes, f"items dropped: {listing(names)}"], dict(self.changes)
    if _shortens_unevenly(self, stays):
        notes.append(WARNING + _UNEVEN)
        warn(_UNEVEN, DataWarning)
    if lost := int(self.counts.sum() - self.counts[rows].sum()):
        notes.append(f"{plural(lost, 'ranking')} of dropped items alone left out")
        changes[_EMPTIED] = changes.get(_EMPTIED, 0) + lost
        changed["ids"] = rows if self.ids is None else self.ids[rows]
    if self.truth is not None:
        supports = self.truth.supports[:, stays]
        supports = np.where(supports.any(1, keepdims=True), supports, 1)  # zeros rank at random
        supports /= supports.sum(1, keepdims=True)
        changed["truth"] = replace(self.truth, supports=supports, labels=self.truth.labels[rows])
    left = np.array(self.items, object)[stays]
    return rebuilt(self, rows, items=left, named=True, notes=notes, changes=changes, **changed)


def by_length(chances: Any, n_items: int) -> Any:
    """Put a Series that is indexed by length, from 1, in that order; a missing length gets 0."""
    if not isinstance(chances, pd.Series) or not chances.index.isin(range(1, n_items + 1)).all():
        return chances
    return (
        chances.groupby(np.minimum(chances.index, n_items - 1))
        .sum()
        .reindex(range(1, n_items), fill_value=0)
    )


def _listed(items: Any) -> list[Any]:
    return (
        sorted(items, key=str)
        if isinstance(items, Set)
        else as_labels(np.asarray(items) if isinstance(items, pd.Series) else items)
    )


def _broken_ties(rng: np.random.Generator, lists: Lists) -> np.ndarray:
    """Return all the offered items of each list, its ties and its rest in random order."""
    rest = lists.unlisted
    items = np.hstack([lists.orderings, rest])
    groups = np.hstack([lists.starts, np.full(rest.shape, lists.n_items)])
    return closed_up(np.take_along_axis(items, np.lexsort((rng.random(items.shape), groups)), 1))


def _n_orders(size: int) -> int:
    """Return the number of orders of so many items, or a number beyond any count."""
    return math.factorial(min(size, 20))


def _shuffles(
    rng: np.random.Generator, counts: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each ranker an order of ``size`` items: return rows (n,), orders (n, size), counts (n,).

    A row with more rankers than there are orders is shared out among the orders.
    """
    crowded = counts >= _n_orders(size)
    rows = np.repeat(np.flatnonzero(~crowded), counts[~crowded])
    orders, ones = rng.random((len(rows), size)).argsort(), np.ones(len(rows), np.int64)
    if not crowded.any():
        return rows, orders, ones
    every = np.array(list(permutations(range(size))), np.int64)
    shares = rng.multinomial(counts[crowded], np.full(len(every), 1 / len(every)))
    members, drawn = np.nonzero(shares)
    return (
        np.concatenate([rows, np.flatnonzero(crowded)[members]]),
        np.concatenate([orders, every[drawn]]),
        np.concatenate([ones, shares[members, drawn]]),
    )


def _require_top_orderings(data: Rows, action: str) -> None:
    if data.unranked == "absent":
        raise ValueError(
            f'cannot {action} rankings with unranked="absent": an item that a row leaves out '
            "was not on offer, so it has no place below the listed ones"
        )


def _shortens_unevenly(data: Rows, stays: np.ndarray) -> bool:
    """Whether partial rankings differ in how many they list of the items that do not stay (K,)."""
    lists = lists_of(data)
    is_partial = lists.n_listed < lists.n_offered - 1
    n_lost = np.append(~stays, False)[lists.orderings].sum(1)
    sizes = np.bincount(n_lost, data.counts * is_partial)
    return bool(sizes.sum() - sizes.max() > _FEW * data.counts.sum())
