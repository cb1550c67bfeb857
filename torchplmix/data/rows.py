"""The checked rows of a dataset, and what the rest of the library may ask about them.

`Rankings` adds the user's methods to `Rows`. The functions here are for the library's own use.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from torchplmix._arguments import one_of
from torchplmix._text import listing, plural
from torchplmix._warnings import DataWarning, warn
from torchplmix.data import alignment, columns, encoding, indexes, units
from torchplmix.data.lists import Lists, closed_up, group_starts, marked
from torchplmix.data.tallies import check_table_size
from torchplmix.data.truth import Truth

Unranked = Literal["last", "absent"]
R = TypeVar("R", bound="Rows")

_BY_ROW = ("orderings", "tied", "offered", "counts", "ids", "sample_weights", "rankers", "index")
_FINGERPRINT_BITS = 24


class Rows:
    """Lists of items, each with its count, id, weight, person and covariates.

    ``orderings`` (rows, L) holds item numbers from 0, padded with -1. ``tied`` (rows, L) marks the
    positions that are tied with the next. ``offered`` is boolean (rows, K), or padded numbers
    (rows, M). Everything is matched by position. ``index`` (rows,) holds the labels of the frame
    that the rows came from, for `by_row`.
    """

    def __init__(
        self,
        orderings: np.ndarray,
        items: Iterable[Any],
        *,
        tied: np.ndarray | None = None,
        offered: np.ndarray | None = None,
        counts: Any = None,
        unranked: Unranked = "last",
        ids: Any = None,
        sample_weights: Any = None,
        rankers: Any = None,
        covariates: Any = None,
        index: np.ndarray | None = None,
        truth: Truth | None = None,
        named: bool = True,
        notes: Iterable[str] = (),
        changes: Mapping[str, int] | None = None,
    ) -> None:
        one_of("unranked", unranked, ("last", "absent"))
        self.items, self.unranked, self._named = encoding.item_names(items), unranked, named
        encoding.check_orderings(orderings, self.items)
        encoding.check_item_count(len(self.items))
        orderings, tied = _in_order(orderings, tied)
        self._offered = None if offered is None else _checked(offered, orderings, self)
        if unranked == "absent":
            offered = closed_up(np.sort(orderings, axis=1))
        elif (offered := self._offered) is not None:
            offered = None if (offered >= 0).sum(1).min() == self.n_items else offered
        self._lists = Lists(self.n_items, orderings, tied, offered)

        n_rows, self._index = len(orderings), index
        self.counts = columns.encode_counts(counts, n_rows)
        self.ids = None if ids is None else columns.encode_ids(ids, n_rows)
        self.rankers = None if rankers is None else columns.encode_rankers(rankers, n_rows)
        self.sample_weights: np.ndarray | None = None
        if sample_weights is not None:
            self.sample_weights = columns.encode_weights(sample_weights, n_rows, self.rankers)
        self.covariates: pd.DataFrame | None = None
        if covariates is not None:
            self.covariates = columns.encode_covariates(covariates, row_index(self))
        for array in (orderings, tied, self.counts, self.rankers, self.sample_weights):
            if array is not None:
                array.flags.writeable = False
        self.truth, self.notes, self.changes = truth, tuple(notes), dict(changes or {})

    @property
    def n_items(self) -> int:
        """The number of items, K."""
        return len(self.items)

    @property
    def n_rankers(self) -> int:
        """The number of rankers, N: the sum of the counts, or the number of people in a panel."""
        return int(people(self).sum())

    @property
    def n_distinct(self) -> int:
        """The number of distinct orderings."""
        return len(self._lists.distinct[0].orderings)

    @property
    def offered(self) -> np.ndarray | None:
        """Which items each row could choose from, (rows, K); None unless that was given."""
        if self._offered is None:
            return None
        check_table_size("the offered items", len(self), self.n_items // 8)
        mask = np.zeros((len(self), self.n_items + 1), bool)
        np.put_along_axis(mask, self._offered, True, axis=1)  # padding lands in the spare column
        return mask[:, :-1]

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.counts)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rows):
            return NotImplemented
        return self.items == other.items and self._fingerprint == fingerprint(other)

    def __hash__(self) -> int:
        return hash((self.items, self._fingerprint))

    def __repr__(self) -> str:
        is_weighted = self.sample_weights is not None
        facts = {
            plural(self.n_rankers, "ranker"): True,
            plural(int(self.counts.sum()), "ranking"): self.rankers is not None,
            plural(self.n_distinct, "distinct ordering"): True,
            "ties": self._lists.has_ties,
            "offered sets": self._offered is not None,
            f"sample weights (effective size {shares(self).sum():,.0f})": is_weighted,
            f"unranked={self.unranked!r}": True,
            f"{self.n_items:,} items: {listing(self.items)}": True,
        }
        return f"Rankings({', '.join(fact for fact, holds in facts.items() if holds)})"

    @cached_property
    def _units(self) -> units.Units:
        return units.group(self._lists.distinct[1], self.counts, self.rankers, shares(self))

    @cached_property
    def _fingerprint(self) -> int:
        (lists, _), (of_units, sizes, counts, _) = self._lists.distinct, self._units
        offered, is_weighted = lists.offered, counts.dtype.kind == "f"
        unranked = "last" if offered is None else "absent"
        digest = hashlib.sha256(f"{self.n_items} {unranked} {lists.orderings.shape}".encode())
        digest.update(lists.orderings.astype("<i4").tobytes())
        counts = units.rounded(counts, _FINGERPRINT_BITS) if is_weighted else counts
        digest.update(counts.astype("<f8" if is_weighted else "<i8").tobytes())
        # Plain data add nothing here, and so keep the seeds that they have always had.
        extras = {
            b"ties": lists.tied if lists.has_ties else None,
            b"offered": offered if lists.has_unlisted else None,
            b"panel": np.append(sizes, of_units) if sizes.max() > 1 else None,
        }
        for name, array in extras.items():
            if array is not None:
                digest.update(name + array.astype("<i4").tobytes())
        return int.from_bytes(digest.digest()[:16])


def lists_of(data: Rows) -> Lists:
    """Return the list of each row, as it was given."""
    return data._lists


def units_of(data: Rows) -> units.Units:
    """Return the distinct rankers, whose lists are among ``lists_of(data).distinct``."""
    return data._units


def fingerprint(data: Rows) -> int:
    """Return a hash of all that the likelihood depends on but covariates, the same everywhere."""
    return data._fingerprint


def people(data: Rows) -> np.ndarray:
    """Return the people that each row adds, (rows,): in a panel, 1 for a person's first row."""
    if data.rankers is None:
        return data.counts
    return (columns.first_rows(data.rankers) == np.arange(len(data))).astype(np.int64)


def shares(data: Rows) -> np.ndarray:
    """Return `people` times the sample weights, which then sum to the effective size, (rows,)."""
    heads = people(data)
    return heads * units.effective_weights(data.sample_weights, heads)


def ranking_weights(data: Rows) -> np.ndarray:
    """Return the weight of one ranking of each row, scaled to average 1 over people, (rows,)."""
    heads = people(data)
    weights = units.effective_weights(data.sample_weights, heads)
    if weights.dtype.kind == "f":
        weights /= np.average(weights, weights=heads)
    return weights


def row_index(data: Rows) -> pd.Index:
    """Return the index of a frame with a row for each row: the ids, or numbers from 0."""
    return pd.RangeIndex(len(data)) if data.ids is None else pd.Index(data.ids, name="id")


def is_relabelled(data: Rows) -> bool:
    """Return whether the rows came from a frame whose index was not 0, 1, 2, ..."""
    return data._index is not None and not np.array_equal(data._index, np.arange(len(data)))


def by_row(data: Rows, name: str, column: Any) -> Any:
    """Put a Series or frame in the rows' order: by id, or by the index of the rows' own frame."""
    if data.covariates is not None and column.index.is_(data.covariates.index):
        return column
    if data.ids is not None and column.index.equals(row_index(data)):
        return column
    if (matched := alignment.by_id(column, data.ids, data.rankers)) is not column:
        return matched
    labels, numbers = arguments(data)["index"], pd.RangeIndex(len(data))
    if labels is None and column.index.dtype.kind not in "iu":
        labels = data.ids
    keys = [key for key in (data.ids, data.rankers) if key is not None]
    is_own = labels is None or (column.index.name and not column.index.equals(pd.Index(labels)))
    if (
        is_own
        and not column.index.equals(numbers)
        and any(indexes.resembles(column.index, key) for key in keys)
    ):
        raise ValueError(
            f"the index of {name} is like the ids or rankers, but could hold row numbers, or has "
            'other labels or types. Give it just their labels, with .rename_axis("id"), or pass '
            f"its {alignment.unlabelled(name, column)} to match by position"
        )
    if labels is None:
        if len(column) == len(data) and indexes.is_shuffled(column.index):
            warn(
                f"The index of {name} is 0, 1, 2, ... in another order, and the rows have none, so "
                "it is matched by position. Pass its .sort_index() if those are row numbers, or "
                "else its .reset_index(drop=True).",
                DataWarning,
            )
        return column
    index = pd.Index(labels, tupleize_cols=False)
    if not column.index.equals(numbers):
        are_numbers = indexes.is_shuffled(column.index) and len(column) == len(data)
        if are_numbers and data.ids is None and not any(map(index.equals, (numbers, column.index))):
            warn(
                f"The index of {name} is matched to that of the frame that gave the rows. If it "
                "comes from the data's own covariates or to_frame(), which are numbered afresh, "
                f"pass its .sort_index(){alignment.unlabelled(name, column)}; if not, its "
                ".loc[frame.index].",
                DataWarning,
            )
        return alignment.by_index(name, column, index)
    if index.isin(numbers).all() and not index.equals(numbers):
        raise ValueError(
            f"{name} is indexed 0, 1, 2, ..., and the rows came from a frame with those labels in "
            "another order. Pass its .loc[frame.index] to match by label, or its "
            f"{alignment.unlabelled(name, column)} to match by position"
        )
    return column


def arguments(data: Rows) -> dict[str, Any]:
    """Return the constructor's arguments that give these data again."""
    lists = lists_of(data)
    public = "items counts unranked ids sample_weights rankers covariates truth notes changes"
    return {name: getattr(data, name) for name in public.split()} | {
        "orderings": lists.orderings,
        "tied": lists.tied if lists.has_ties else None,
        "offered": data._offered,
        "named": data._named,
        "index": data._index,
    }


def is_named(data: Rows) -> bool:
    """Return whether the items have names of the user's, and not just their numbers."""
    return arguments(data)["named"]


def rebuilt(data: R, rows: np.ndarray | None = None, **changed: Any) -> R:
    """Return the data with some constructor's arguments changed, after taking ``rows``, if given.

    The reader's notes and changes tell of all the rows, and so stay behind when some are taken.
    New orderings have new lengths, of which the truth knows nothing.
    """
    given = arguments(data)
    if rows is not None:
        given |= {name: given[name][rows] for name in _BY_ROW if given[name] is not None}
        given |= {"notes": (), "changes": None}
        if data.covariates is not None:
            given["covariates"] = data.covariates.iloc[rows]
        if data.truth is not None:
            given["truth"] = replace(data.truth, labels=data.truth.labels[rows])
    given |= changed
    if "orderings" in changed and given["truth"] is not None:
        given["truth"] = replace(given["truth"], lengths=None)
    return type(data)(**given)


def on_items(data: R, items: tuple[str, ...]) -> R:
    """Restate the rows on a model's items: by name, or by number if they have no names."""
    if items == data.items:
        return data
    given, numbers = arguments(data), np.arange(data.n_items)
    if given["named"]:
        position = pd.Index(items).get_indexer(data.items)
    else:
        position = np.where(numbers < len(items), numbers, -1)
    if (position < 0).any():
        unknown = listing(repr(data.items[i]) for i in np.flatnonzero(position < 0))
        raise ValueError(f"the model does not know {unknown}; its items are {listing(items)}")
    return rebuilt(data, items=items, named=True, truth=None, **renumbered(data, position))


def renumbered(data: Rows, position: np.ndarray) -> dict[str, np.ndarray]:
    """Return the constructor's tables of items, with each item i replaced by ``position[i]``."""
    given, position = arguments(data), np.append(position, -1)
    tables = (name for name in ("orderings", "offered") if given[name] is not None)
    return {name: position[given[name]] for name in tables}


def _in_order(orderings: np.ndarray, tied: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Copy the columns in use, with the items of each tie in rising order."""
    orderings = orderings[:, : (orderings >= 0).any(0).sum()].astype(np.int32)
    links = np.zeros(orderings.shape, bool)
    if tied is None:
        return orderings, links
    links[:, :-1] = tied[:, : orderings.shape[1] - 1] & (orderings[:, 1:] >= 0)
    return np.take_along_axis(orderings, np.lexsort((orderings, group_starts(links))), 1), links


def _checked(offered: np.ndarray, orderings: np.ndarray, data: Rows) -> np.ndarray:
    """Return each row's offered items, rising and padded with -1, (rows, M)."""
    if data.unranked == "absent":
        raise ValueError(
            'offered= says what was on offer, and unranked="absent" that only the listed items '
            "were: give one of them"
        )
    if len(offered) != len(orderings):
        raise ValueError(f"offered must have {len(orderings):,} rows, not {len(offered):,}")
    if offered.dtype == bool:
        if offered.shape[1:] != (data.n_items,):
            shape = len(orderings), data.n_items
            raise ValueError(f"a boolean offered must have shape {shape}, not {offered.shape}")
        offered = marked(offered)
    offered = closed_up(np.sort(offered, axis=1)).astype(np.int32)
    encoding.check_offered(offered, orderings, data.items)
    return offered
