"""New rankings made from the rows of others. Methods of `Rankings`.

Each keeps all items and the order of the rows. Where chance treats the rankers of one row
differently, the row becomes several, which share its id.
"""

import math
from itertools import permutations
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from torchplmix._arguments import probabilities, whole_number
from torchplmix.data.encoding import untensored
from torchplmix.data.tallies import check_table_size

if TYPE_CHECKING:
    from torchplmix.data.rankings import Rankings

__all__ = ["censor", "complete", "select", "split_by_length"]


def select(self: "Rankings", rows: Any) -> "Rankings":
    """Return some of the rows, with their counts and ids.

    Parameters
    ----------
    rows : slice, row numbers, or booleans of shape (rows,)
        Numbers are positions from 0, not ids, and may repeat.
    """
    if isinstance(rows, slice):
        rows = np.arange(len(self))[rows]
    rows = np.atleast_1d(untensored(rows))
    if rows.dtype == bool:
        if rows.shape != (len(self),):
            raise ValueError(f"a mask of rows must have shape ({len(self)},), not {rows.shape}")
        rows = np.flatnonzero(rows)
    if rows.size == 0:
        raise ValueError("no data: no row is selected")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise ValueError("rows must be a slice, a list of row numbers, or a boolean for each row")
    if (outside := (rows < -len(self)) | (rows >= len(self))).any():
        raise ValueError(f"row {rows[outside][0]} is out of range: rows are 0..{len(self) - 1}")
    return _derived(self, rows, self._orderings[rows], self.counts[rows])


def split_by_length(self: "Rankings") -> "dict[int, Rankings]":
    """Return the rows of each length that occurs; a full top ordering has length K - 1."""
    lengths = self._lengths[self._distinct.of_row]
    return {int(length): select(self, lengths == length) for length in np.unique(lengths)}


def censor(self: "Rankings", lengths: Any, *, seed: int = 0) -> "Rankings":
    """Cut orderings short; those that are short enough already stay as they are.

    Parameters
    ----------
    lengths : int, or shape (K - 1,)
        How many items a ranker keeps: one number for all, or the probabilities of 1, 2, ...,
        K - 1 (everything), drawn for each ranker.
    seed : int
    """
    _require_top_orderings(self, "censor")
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    rows, counts = np.arange(len(self)), self.counts
    if isinstance(lengths, Integral):
        kept = np.full(len(self), min(whole_number("lengths", lengths, 1), self.n_items))
    else:
        chances = probabilities("lengths", lengths)
        if chances.shape != (self.n_items - 1,):
            raise ValueError(
                f"lengths must give the probabilities of keeping 1..{self.n_items - 1} items, "
                f"with shape ({self.n_items - 1},), not {chances.shape}"
            )
        own = self._lengths[self._distinct.of_row]
        # Limits at or beyond a row's own length all leave it whole, so they are one outcome.
        limits = np.arange(1, own.max() + 1)
        at_least = np.minimum(chances[::-1].cumsum()[::-1], 1)[: len(limits)]
        table = np.where(limits < own[:, None], chances[: len(limits)], 0)
        table[rows, own - 1] = at_least[own - 1]
        shares = rng.multinomial(counts, table)
        rows, outcomes = np.nonzero(shares)
        kept, counts = limits[outcomes], shares[rows, outcomes]
    kept[kept >= self.n_items - 1] = self.n_items
    keep = np.arange(self._orderings.shape[1]) < kept[:, None]
    return _derived(self, rows, np.where(keep, self._orderings[rows], -1), counts)


def complete(self: "Rankings", *, seed: int = 0) -> "Rankings":
    """Make every ordering full: each ranker lists the unranked items in an order of their own.

    All orders are equally likely. This adds noise, and is not needed to fit a model.
    """
    _require_top_orderings(self, "complete")
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    n_unranked = self.n_items - (self._orderings >= 0).sum(1)
    groups = {int(size): np.flatnonzero(n_unranked == size) for size in np.unique(n_unranked)}
    n_rows = sum(np.minimum(self.counts[rows], _n_orders(k)).sum() for k, rows in groups.items())
    check_table_size("completing these orderings", n_rows, self.n_items)
    ranks = self.to_ranks().numpy()
    parts = []
    for size, group in groups.items():
        members, orders, counts = _shuffles(rng, self.counts[group], size)
        filled = ranks[group[members]]
        filled[filled == 0] = (self.n_items - size + 1 + orders).ravel()
        parts.append((group[members], filled.argsort(), counts))
    rows, orderings, counts = map(np.concatenate, zip(*parts, strict=True))
    order = rows.argsort(kind="stable")
    return _derived(self, rows[order], orderings[order], counts[order])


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


def _require_top_orderings(data: "Rankings", action: str) -> None:
    if data.unranked == "absent":
        raise ValueError(
            f'cannot {action} rankings with unranked="absent": an item that a row leaves out '
            "was not on offer, so it has no place below the listed ones"
        )


def _derived(
    data: "Rankings", rows: np.ndarray, orderings: np.ndarray, counts: np.ndarray
) -> "Rankings":
    """Return new orderings, each of which stems from the row of ``data`` that ``rows`` names."""
    ids = None if data.ids is None else data.ids[rows]
    return type(data)(
        orderings, data.items, counts=counts, unranked=data.unranked, ids=ids, named=data._named
    )
