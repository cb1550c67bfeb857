"""Descriptive statistics of rankings. Methods of `Rankings`.

All count rankers, not rows. Where unranked items come last, listing all items but one ranks that
one too, and such a full ordering has length K - 1, as in Mollica and Tardella (2017). Where they
are absent, the length is the number of items listed.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from torchplmix.data import tallies

if TYPE_CHECKING:
    from torchplmix.data.rankings import Rankings

__all__ = [
    "first_choices",
    "first_choices_by_length",
    "length_counts",
    "mean_ranks",
    "missing_counts",
    "paired_comparisons",
    "rank_counts",
]


def length_counts(self: "Rankings") -> pd.Series:
    """Count the rankers of each length that occurs; a full top ordering has length K - 1."""
    found, of_ordering = np.unique(self._lengths, return_inverse=True)
    rankers = np.bincount(of_ordering, self._distinct.counts).astype(np.int64)
    return pd.Series(rankers, pd.Index(found, name="length"), name="rankers")


def missing_counts(self: "Rankings") -> pd.Series:
    """Count, for each item, the rankers who give it no rank; an implied last place is a rank."""
    _, items, counts = _placings(self)
    missing = self.n_rankers - np.bincount(items, counts, self.n_items).astype(np.int64)
    return pd.Series(missing, _items(self), name="missing")


def mean_ranks(self: "Rankings") -> pd.Series:
    """Average each item's rank over the rankers who gave it one: 1 is best, NaN if nobody did."""
    places, items, counts = _placings(self)
    total = pd.Series(np.bincount(items, (places + 1) * counts, self.n_items), _items(self))
    return (total / np.bincount(items, counts, self.n_items)).rename("mean_rank")


def rank_counts(self: "Rankings") -> pd.DataFrame:
    """Count the rankers who give each rank (rows, from 1 to the last in use) to each item."""
    places, items, counts = _placings(self)
    ranks = pd.RangeIndex(1, places.max() + 2, name="rank")
    return _cross_table(self, ranks, places, items, counts)


def first_choices(self: "Rankings") -> pd.Series:
    """Count the rankers who put each item first, among whichever items they were offered."""
    orderings, counts, _, _ = self._distinct
    first = tallies.first_choices(orderings, counts, self.n_items)
    return pd.Series(first, _items(self), name="first")


def first_choices_by_length(self: "Rankings") -> pd.DataFrame:
    """Count the rankers of each length that occurs (rows) who put each item first."""
    orderings, counts, _, _ = self._distinct
    found, of_ordering = np.unique(self._lengths, return_inverse=True)
    return _cross_table(self, pd.Index(found, name="length"), of_ordering, orderings[:, 0], counts)


def paired_comparisons(self: "Rankings") -> pd.DataFrame:
    """Count the rankers who prefer the item of each row to that of each column, (K, K).

    A listed item is preferred to an unlisted one, unless ``unranked="absent"``. Two unlisted items
    are not compared.
    """
    orderings, counts, _, _ = self._distinct
    table = tallies.paired_comparisons(orderings, counts, self.n_items, self.unranked == "last")
    return pd.DataFrame(table, _items(self).rename("preferred"), _items(self).rename("to"))


def _items(data: "Rankings") -> pd.Index:
    return pd.Index(data.items, name="item")


def _placings(data: "Rankings") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the place from 0, the item and the rankers of each entry of the distinct orderings."""
    orderings, counts, _, _ = data._distinct
    rows, places = np.nonzero(orderings >= 0)
    return places, orderings[rows, places], counts[rows]


def _cross_table(
    data: "Rankings", index: pd.Index, rows: np.ndarray, items: np.ndarray, counts: np.ndarray
) -> pd.DataFrame:
    """Add each count to its cell of a table with a column for each item."""
    tallies.check_table_size(f"counts by {index.name} and item", len(index), data.n_items)
    table = np.zeros((len(index), data.n_items), np.int64)
    np.add.at(table, (rows, items), counts)
    return pd.DataFrame(table, index, _items(data))
