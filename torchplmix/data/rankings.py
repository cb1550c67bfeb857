"""The container for ranking data."""

import hashlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from torchplmix._arguments import one_of
from torchplmix._text import listing, plural
from torchplmix.data import conversion, descriptive, encoding, operations

__all__ = ["Rankings"]

Unranked = Literal["last", "absent"]


class Distinct(NamedTuple):
    """The distinct orderings of a dataset, sorted, and the way back to its rows."""

    orderings: np.ndarray  # (U, L) padded with -1; an item that alone is left comes last
    counts: np.ndarray  # (U,) rankers who gave each
    stages: np.ndarray  # (U,) choices made: K - 1 for a full ordering
    of_row: np.ndarray  # (rows,) index of each row's ordering


class Rankings:
    """Strict orderings of some or all of K items, a row for each ranker or group of rankers.

    Build one with `from_orderings`, `from_ranks`, `torchplmix.read` or `torchplmix.simulate`.
    Two are equal when they hold the same items and the same orderings equally often, in any rows.

    Attributes
    ----------
    items : tuple of str
        The items' names; their numbers where none were given.
    unranked : {"last", "absent"}
        Whether the items that a row leaves out lost to those it lists, or were not on offer.
    counts : ndarray, shape (rows,)
        The number of rankers behind each row.
    ids : ndarray of shape (rows,), or None
        The user's identifier of each row.
    notes : tuple of str
        How the data were read from their file.
    changes : dict
        For each repair that the reader was asked to make, the number of rankers it touched.
    """

    def __init__(
        self,
        orderings: np.ndarray,
        items: Iterable[Any],
        *,
        counts: Any = None,
        unranked: Unranked = "last",
        ids: Any = None,
        named: bool = True,
        notes: Iterable[str] = (),
        changes: Mapping[str, int] | None = None,
    ) -> None:
        one_of("unranked", unranked, ("last", "absent"))
        self.items = encoding.item_names(items)
        encoding.check_orderings(orderings, self.items)
        encoding.check_item_count(len(self.items))
        self._orderings = orderings[:, : (orderings >= 0).any(0).sum()].astype(np.int32)
        self._named = named
        self.counts = encoding.encode_counts(counts, len(orderings))
        self._orderings.flags.writeable = self.counts.flags.writeable = False
        self.unranked = unranked
        self.ids = None if ids is None else np.array(encoding.untensored(ids))
        if self.ids is not None and self.ids.shape != self.counts.shape:
            raise ValueError(f"ids must have shape {self.counts.shape}, not {self.ids.shape}")
        self.notes = tuple(notes)
        self.changes = dict(changes or {})

    @classmethod
    def from_orderings(
        cls,
        orderings: Any,
        *,
        items: Iterable[Any] | None = None,
        n_items: int | None = None,
        counts: Any = None,
        base: int = 0,
        unranked: Unranked = "last",
        ids: Any = None,
    ) -> "Rankings":
        """Build from rows that list items, best first.

        Parameters
        ----------
        orderings : tensor, array, frame or ragged lists, shape (rows, positions)
            Labels, or item numbers from ``base`` padded with ``base - 1``.
        items : list, optional
            All items, in the order wanted. Strings name the item numbers; integers are labels
            to look up. By default, labels in order of appearance.
        n_items : int, optional
            The number of items. By default, as many as the largest number implies.
        counts : shape (rows,), optional
            The number of rankers behind each row.
        base : {0, 1}
            The number of the first item.
        unranked : {"last", "absent"}
            Whether unlisted items lost to the listed ones, or were not on offer.
        ids : shape (rows,), optional
            Identifiers to carry along.
        """
        codes, names, named = encoding.encode_orderings(orderings, items, n_items, base)
        return cls(codes, names, counts=counts, unranked=unranked, ids=ids, named=named)

    @classmethod
    def from_ranks(
        cls,
        ranks: Any,
        *,
        items: Iterable[Any] | None = None,
        counts: Any = None,
        unranked: Unranked = "last",
        ids: Any = None,
    ) -> "Rankings":
        """Build from a table (rows, K) with a column for each item: 1 is best, NaN or 0 unranked.

        A frame's columns name the items. The other arguments are those of `from_orderings`.
        """
        codes, names, named = encoding.encode_ranks(ranks, items)
        return cls(codes, names, counts=counts, unranked=unranked, ids=ids, named=named)

    @property
    def n_items(self) -> int:
        """The number of items, K."""
        return len(self.items)

    @property
    def n_rankers(self) -> int:
        """The number of rankers, N: the sum of the counts."""
        return int(self.counts.sum())

    @property
    def n_distinct(self) -> int:
        """The number of distinct orderings, U."""
        return len(self._distinct.counts)

    to_orderings = conversion.to_orderings
    to_ranks = conversion.to_ranks
    to_frame = conversion.to_frame

    length_counts = descriptive.length_counts
    missing_counts = descriptive.missing_counts
    mean_ranks = descriptive.mean_ranks
    rank_counts = descriptive.rank_counts
    first_choices = descriptive.first_choices
    first_choices_by_length = descriptive.first_choices_by_length
    paired_comparisons = descriptive.paired_comparisons

    select = operations.select
    split_by_length = operations.split_by_length
    censor = operations.censor
    complete = operations.complete

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.counts)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rankings):
            return NotImplemented
        return self.items == other.items and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash((self.items, self._fingerprint))

    def __repr__(self) -> str:
        return (
            f"Rankings({plural(self.n_rankers, 'ranker')}, "
            f"{plural(self.n_distinct, 'distinct ordering')}, unranked={self.unranked!r}, "
            f"{self.n_items:,} items: {listing(self.items)})"
        )

    @cached_property
    def _distinct(self) -> Distinct:
        rows = self._completed()
        keys = np.ascontiguousarray(rows + 1, ">u4").view(f"V{4 * rows.shape[1]}").ravel()
        _, first, of_row = np.unique(keys, return_index=True, return_inverse=True)
        orderings = rows[first]
        listed = (orderings >= 0).sum(1)
        stages = listed - 1 if self.unranked == "absent" else np.minimum(listed, self.n_items - 1)
        return Distinct(
            orderings, np.bincount(of_row, self.counts).astype(np.int64), stages, of_row
        )

    @property
    def _lengths(self) -> np.ndarray:
        """The length of each distinct ordering as users count it, (U,)."""
        return self._distinct.stages + (self.unranked == "absent")

    @cached_property
    def _fingerprint(self) -> int:
        """A hash of all that the likelihood depends on, the same in every process."""
        orderings, counts, _, _ = self._distinct
        digest = hashlib.sha256(f"{self.n_items} {self.unranked} {orderings.shape}".encode())
        digest.update(orderings.astype("<i4").tobytes() + counts.astype("<i8").tobytes())
        return int.from_bytes(digest.digest()[:16])

    def _completed(self) -> np.ndarray:
        """Return the rows (rows, L), with the last item added wherever it is implied."""
        rows, size = self._orderings, self.n_items
        if self.unranked == "absent" or rows.shape[1] < size - 1:
            return rows
        rows = np.pad(rows, ((0, 0), (0, size - rows.shape[1])), constant_values=-1)
        full = rows[:, size - 2] >= 0
        rows[full, -1] = size * (size - 1) // 2 - rows[full, :-1].sum(1)
        return rows

    def _on_items(self, items: tuple[str, ...]) -> "Rankings":
        """Restate the rows on a model's items: by name, or by number if they have no names."""
        if items == self.items:
            return self
        if self._named:
            position = pd.Index(items).get_indexer(self.items)
        else:
            position = np.where(np.arange(self.n_items) < len(items), np.arange(self.n_items), -1)
        if (position < 0).any():
            unknown = listing(repr(self.items[i]) for i in np.flatnonzero(position < 0))
            raise ValueError(f"the model does not know {unknown}; its items are {listing(items)}")
        rows = np.append(position, -1)[self._orderings]
        return Rankings(rows, items, counts=self.counts, unranked=self.unranked, ids=self.ids)
