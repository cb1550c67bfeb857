"""Match pandas arguments to the rows: by index, by id or by ranker."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from torchplmix._text import listing
from torchplmix._warnings import DataWarning, warn
from torchplmix.data.counted import by_rows, is_tally, levels_like
from torchplmix.data.encoding import untensored
from torchplmix.data.indexes import (
    as_text,
    column_called,
    has_index,
    is_default,
    is_shuffled,
    looked_up,
    names_people,
    repeated_people,
)

RENUMBERED = "renumbered"  # in a frame's attrs: its rows had other labels once

_UNMATCHED = (
    "the index of {} holds rankings, but not each of the rows once. Make the rows from that index "
    "itself, and count with value_counts(dropna=False)"
)


def aligned(rows: Any, **columns: Any) -> dict[str, Any]:
    """Put pandas columns in the order of ``rows``, by index; others stay as they are."""
    given = columns["covariates"]
    if isinstance(given, Mapping) and any(map(has_index, given.values())):
        named = {f"covariate {name!r}": column for name, column in given.items()}
        others = {name: column for name, column in columns.items() if name != "covariates"}
        columns = aligned(rows, **others, **named, covariates=None)
        each = (columns.pop(name) for name in named)
        plain = (column.array if isinstance(column, pd.Series) else column for column in each)
        return columns | {"covariates": dict(zip(given, plain, strict=True))}
    indexed = {name: column for name, column in columns.items() if has_index(column)}
    keys = {name: columns.get(name) for name in ("ids", "rankers")}
    if has_index(rows):
        for name in keys.keys() & indexed.keys():
            keys[name] = by_index(name, indexed.pop(name), rows.index)
        if all(key is None for key in keys.values()):
            _question_repeats(rows.index)
        titled: dict[Any, Any] = {"id": keys["ids"]}
        titled |= {getattr(key, "name", None): key for key in (rows.index, *keys.values())}
        titled = {title: key for title, key in titled.items() if title and key is not None}
        matched = {name: _to_frame(name, own, rows, titled) for name, own in indexed.items()}
        return columns | keys | matched
    own_keys = [key for key in keys.values() if key is not None]
    matched = {
        name: _to_lists(name, own, rows, [key for key in own_keys if not _share_index(key, own)])
        for name, own in indexed.items()
    }
    _question_positions({n: indexed[n] for n, own in matched.items() if own is None}, own_keys)
    return columns | {name: own for name, own in matched.items() if own is not None}


def _share_index(key: Any, column: Any) -> bool:
    return has_index(key) and key.index.equals(column.index)


def _question_positions(columns: Mapping[str, Any], keys: list[Any]) -> None:
    """Warn of columns that go by position, unless their index shows that they are in order."""
    if not columns:
        return
    name, first = next(iter(columns.items()))
    index, remedy = first.index, "Give the rows as a frame or Series to match by index"
    are_numbers = index.dtype.kind in "iu" and index.name is None and index.is_monotonic_increasing
    is_filtered = are_numbers and not any(isinstance(key, pd.Index) for key in keys)
    labels = (pd.Index(untensored(key), tupleize_cols=False) for key in keys if np.iterable(key))
    are_keys = ([*map(as_text, index)] == [*map(as_text, own)] for own in labels)  # lazy: slow
    if not all(column.index.equals(index) for column in columns.values()):
        warn(
            f"{listing(columns)} have different indexes, and the rows have none, so all are "
            f"matched by position. {remedy}.",
            DataWarning,
        )
    elif not (is_default(index) or is_filtered or any(are_keys)):
        held = "row numbers out of order" if is_shuffled(index) else "labels"
        warn(
            f"The index of {name} holds {held}, and the rows have none, so it is matched by "
            f"position. {remedy}; or, if it is in their order, pass its {unlabelled(name, first)}.",
            DataWarning,
        )


def labels_of(rows: Any) -> np.ndarray | None:
    """Return the index of a frame or Series, (rows,); None for anything else."""
    return rows.index.to_numpy(copy=True) if has_index(rows) else None


def by_index(name: str, column: Any, index: pd.Index) -> Any:
    """Return the entries of a Series or frame that have the labels of ``index``, in its order."""
    if column.index.equals(index):
        return column
    absent = index[~index.to_flat_index().isin(column.index.to_flat_index())]
    if not index.is_unique and len(column) == len(index) and is_default(column.index):
        warn(
            f"The rows' index repeats labels, so {name} is matched by position. Pass its "
            f".loc[rows.index] to match by label, or its {unlabelled(name, column)}.",
            DataWarning,
        )
        return column
    if absent.empty and column.index.is_unique:
        if is_default(index) and index.name is None and len(column) > len(index):
            warn(
                f"The rows are indexed 0, 1, 2, ..., and {name} has {len(column):,} entries for "
                f"{len(index):,} rows. If rows were left out and the index was reset, the labels "
                "no longer match: leave out the same entries. If not, pass its .loc[rows.index].",
                DataWarning,
            )
        return column.iloc[column.index.to_flat_index().get_indexer(index.to_flat_index())]
    fault = "repeats labels" if absent.empty else f"lacks the rows {listing(map(repr, absent))}"
    by_position = f"pass its {unlabelled(name, column)} to match by position"
    # An index of 0, 1, 2, ... is what pandas gives to rows that have no labels.
    if len(column) != len(index) or not (is_default(index) or is_default(column.index)):
        raise ValueError(
            f"the index of {name} {fault}; give it the index of the rows, or {by_position}"
        )
    warn(
        f"The index of {name} {fault}, so it is matched by position. Give it the index of the "
        f"rows, or {by_position} with no warning.",
        DataWarning,
    )
    return column


def unlabelled(name: str, column: Any) -> str:
    """Return the call that strips an argument of its index."""
    return '.to_dict("list")' if name == "covariates" and column.ndim == 2 else ".to_numpy()"


def by_id(column: Any, ids: Any, rankers: Any) -> Any:
    """Put a Series or frame that is indexed by the ids or the rankers in their order.

    Integers are taken for those only in an index named for people: a sorted frame has them too.
    """
    index = column.index
    if index.nlevels > 1 or (index.dtype.kind in "iu" and not names_people(index.name)):
        return column
    keys = (ids, rankers) if str(index.name).lower() == "id" else (rankers, ids)
    found = (looked_up(column, index, key) for key in keys if key is not None)
    return next((matched for matched in found if matched is not None), column)


def _question_repeats(index: pd.Index) -> None:
    if title := repeated_people(index):
        warn(
            f"The rows' index, {title!r}, repeats labels, and its rows are taken as separate "
            "people. Pass it as rankers= if a label is one person, or else reset_index(drop=True).",
            DataWarning,
        )


def _to_frame(name: str, column: Any, rows: Any, keys: Mapping[Any, Any]) -> Any:
    """Match by the rows themselves or a named key, if the column has those; or else by index."""
    index = rows.index
    if is_tally(column, rows) and not index.isin(column.index).all():
        column = levels_like(column, rows.columns) if rows.ndim == 2 else column
        if (matched := by_rows(column, rows.to_numpy(), has_keys=False)) is None:
            raise ValueError(_UNMATCHED.format(name))
        return matched
    if (
        rows.attrs.get(RENUMBERED)
        and column.index.dtype.kind in "iu"
        and not column.index.equals(index)
    ):
        warn(
            f"The rows come from to_frame, which numbers them afresh, so the index of {name} may "
            f"not match. If it is in the data's order, pass its {unlabelled(name, column)}.",
            DataWarning,
        )
    for title, key in keys.items():
        if column.index.name == title != index.name:
            matched = looked_up(column, column.index, key)
        elif (own := column_called(column, title)) is not None:
            matched = looked_up(column, own, key)
        else:
            continue
        if matched is not None:
            return matched
    if index.name and column.index.name is None and len(column) != len(index):
        warn(
            f"The rows' index, {index.name!r}, is matched to an index of {name} that has no name, "
            "and may hold row numbers. Give it the same index, by that name.",
            DataWarning,
        )
    return by_index(name, column, index)


def _to_lists(name: str, column: Any, rows: Any, keys: list[Any]) -> Any:
    """Match to rows that have no index: by their ids or rankers, or by the rows themselves.

    Return None for a column that is like none of those.
    """
    index, is_doubtful = column.index, False
    if (matched := by_rows(column, rows, bool(keys))) is not None:
        return matched
    if is_tally(column, rows) and not keys:
        warn(f"Matched by position, as {_UNMATCHED.format(name)}.", DataWarning)
        return column
    if (own := column_called(column, "id")) is not None:
        index = pd.Index(own)
    for key in [] if is_default(index) and index.name is None else keys:
        key = pd.Index(untensored(key), tupleize_cols=False)
        if index.astype(str).equals(key.astype(str)):
            return column
        may_be_rows = len(index) == len(key) and index.isin(range(len(index) + 1)).all()
        if (matched := looked_up(column, index, key)) is not None:
            if index.name or not may_be_rows:
                return matched
            is_doubtful = True
        elif index.dtype.kind not in "iu" or key.dtype.kind not in "iu" or index.name:
            is_doubtful |= key.astype(str).isin(index.astype(str)).mean() >= 0.5
    if is_doubtful:
        warn(
            f"The index of {name} is like the ids or rankers, but could hold row numbers, or has "
            "other labels or types, so it is matched by position. Give it just their labels, with "
            f'.rename_axis("id"), or pass its {unlabelled(name, column)}.',
            DataWarning,
        )
    return column if is_doubtful else None
