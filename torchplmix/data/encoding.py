"""Turn what users pass in into zero-based orderings, padded with -1, or say what is wrong."""

from collections.abc import Callable, Iterable, Mapping, Set
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import torch

from torchplmix._arguments import whole_number
from torchplmix._text import listing

MAX_ITEMS = 1_000_000
MAX_RANKERS = 10**12

Names = tuple[str, ...]


def refuse(faults: np.ndarray, cause: Callable[[int, int], str]) -> None:
    """Raise for the first true cell of ``faults`` (rows, columns); ``cause`` words the fault."""
    rows = np.flatnonzero(faults.any(1))
    if rows.size:
        row = int(rows[0])
        others = f" ({rows.size:,} rows have this fault)" if rows.size > 1 else ""
        raise ValueError(f"row {row}: {cause(row, int(faults[row].argmax()))}{others}")


def item_names(items: Iterable[Any]) -> Names:
    """Return the items as distinct strings."""
    names = pd.Index([_name(item) for item in _labels(items)])
    if names.has_duplicates:
        twice = names[names.duplicated()].unique()
        raise ValueError(f"items must be distinct, but {listing(map(repr, twice))} is repeated")
    return tuple(names)


def encode_orderings(
    orderings: Any, items: Iterable[Any] | None, n_items: int | None, base: int
) -> tuple[np.ndarray, Names, bool]:
    """Return the orderings (rows, L), the items' names, and whether the user named them."""
    if base not in (0, 1):
        raise ValueError(f"base must be 0 or 1, not {base!r}")
    items = None if items is None else _labels(items)
    names = None if items is None else item_names(items)
    if n_items is not None:
        n_items = whole_number("n_items", n_items, 2)
    cells = _table(orderings, "orderings")
    if cells.dtype == object or _are_numeric_labels(items, base):
        if cells.dtype == object and base != 0:
            raise ValueError("base=1 is for numbered items, but these orderings hold labels")
        codes, names = _from_labels(cells, names, padding=base - 1)
    else:
        codes = _from_numbers(cells, base, n_items if names is None else len(names))
    if names is None:
        size = int(codes.max(initial=-1)) + 1 if n_items is None else n_items
        check_item_count(size)
        return codes, tuple(str(i + base) for i in range(size)), False
    if n_items not in (None, len(names)):
        raise ValueError(f"n_items is {n_items}, but {len(names)} are named; list all in items=")
    return codes, names, True


def encode_ranks(ranks: Any, items: Iterable[Any] | None) -> tuple[np.ndarray, Names, bool]:
    """Like `encode_orderings`, for a table with a column for each item."""
    is_frame = isinstance(ranks, pd.DataFrame)
    names = None if items is None else item_names(items)
    if is_frame:
        columns = item_names(ranks.columns)
        if names is None:
            names = columns
        elif set(names) <= set(columns) and len(names) == len(columns):
            ranks = ranks.iloc[:, pd.Index(columns).get_indexer(names)]
        elif _moves_a_name(names, columns) and not isinstance(ranks.columns, pd.RangeIndex):
            raise ValueError(
                "items must reorder all of the frame's columns, spelt as they are, "
                "or rename them all"
            )
    cells = _table(ranks, "ranks", ragged=False)
    size = cells.shape[1]
    named = names is not None
    names = tuple(map(str, range(size))) if names is None else names
    if len(names) != size:
        raise ValueError(f"ranks has {size} columns, but items has {len(names)} names")
    if cells.dtype == object:
        numbers = pd.to_numeric(cells.ravel(), errors="coerce").reshape(cells.shape)
        refuse(
            np.isnan(numbers) & ~pd.isna(cells),
            lambda r, i: f"the rank of {names[i]!r} is {cells[r, i]!r}, not a number",
        )
        cells = numbers
    cells = np.where(np.isnan(cells), 0, cells)
    refuse(
        (cells != np.floor(cells)) | (cells < 0) | (cells > size),
        lambda r, i: (
            f"the rank of {names[i]!r} is {cells[r, i]:g}, not a whole number in 1..{size}"
        ),
    )
    rows, ranked = np.nonzero(cells)
    places = cells[rows, ranked].astype(np.int64) - 1
    codes = np.full((len(cells), places.max(initial=0) + 1), -1, np.int32)
    codes[rows, places] = ranked
    tied = np.zeros(cells.shape, bool)
    tied[rows, ranked] = codes[rows, places] != ranked
    refuse(tied, lambda r, i: f"{names[i]!r} is tied with another item at rank {cells[r, i]:g}")
    return codes, names, named


def check_item_count(n_items: int) -> None:
    """Refuse too few items to rank, or too many to hold."""
    if not 2 <= n_items <= MAX_ITEMS:
        raise ValueError(f"rankings need between 2 and {MAX_ITEMS:,} items, not {n_items:,}")


def check_orderings(orderings: np.ndarray, items: Names) -> None:
    """Refuse zero-based orderings (rows, L) that are not strict, unbroken and in range."""
    if len(orderings) == 0:
        raise ValueError("no data: there are no rows")
    refuse(
        (orderings < -1) | (orderings >= len(items)),
        lambda r, t: f"item {orderings[r, t]} is out of range for {len(items)} items",
    )
    ranked = orderings >= 0
    refuse(
        ranked.sum(1, keepdims=True) == 0, lambda r, t: "the ordering is empty: no item is ranked"
    )
    refuse(
        ~ranked[:, :-1] & ranked[:, 1:],
        lambda r, t: f"there is a gap: rank {t + 1} is empty, but rank {t + 2} is filled",
    )
    ascending = np.sort(orderings, axis=1)
    refuse(
        (ascending[:, 1:] == ascending[:, :-1]) & (ascending[:, 1:] >= 0),
        lambda r, t: f"duplicate item: {items[ascending[r, t]]!r} is ranked more than once",
    )


def encode_counts(counts: Any, n_rows: int) -> np.ndarray:
    """Return the number of rankers behind each row, (rows,)."""
    if counts is None:
        return np.ones(n_rows, np.int64)
    try:
        values = np.array(untensored(counts), np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"counts must be whole numbers: {error}") from error
    if values.shape != (n_rows,):
        raise ValueError(f"counts must have shape ({n_rows},), one a row, not {values.shape}")
    refuse(
        ~((values >= 1) & (values <= MAX_RANKERS) & (values == np.floor(values)))[:, None],
        lambda r, _: f"the count is {values[r]:g}, not a whole number from 1 to {MAX_RANKERS:,}",
    )
    if values.sum() > MAX_RANKERS:
        raise ValueError(f"counts sum to {values.sum():g}; the limit is {MAX_RANKERS:,} rankers")
    return values.astype(np.int64)


def untensored(values: Any) -> Any:
    """Return a tensor, from any device, as an array, and anything else as it is."""
    if not isinstance(values, torch.Tensor):
        return values
    values = values.detach().cpu()
    return (values.double() if values.is_floating_point() else values).numpy()


def _labels(items: Any) -> list[Any]:
    if isinstance(items, str | Set) or not isinstance(items, Iterable):
        raise ValueError(f"items must be a list of names, not a {type(items).__name__}")
    return list(untensored(items))


def _moves_a_name(names: Names, columns: Names) -> bool:
    """Whether renaming by position would give one column the name of another, in any case."""
    new, old = ([name.strip().casefold() for name in each] for each in (names, columns))
    return new != old and not set(new).isdisjoint(old)


def _name(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _are_numeric_labels(items: Any, base: int) -> bool:
    """Whether ``items`` are themselves integers, other than the plain numbering."""
    if items is None or not all(isinstance(item, Integral) for item in items):
        return False
    return items != list(range(base, base + len(items)))


def _table(rows: Any, name: str, ragged: bool = True) -> np.ndarray:
    """Return a 2-D array, numeric where every cell is a number, with NaN or None as padding."""
    rows = rows.to_numpy() if isinstance(rows, pd.DataFrame) else untensored(rows)
    if not isinstance(rows, np.ndarray) or (rows.dtype == object and rows.ndim == 1):
        rows = _pad(rows, name, ragged)
    if rows.shape[:1] == (0,):
        raise ValueError("no data: there are no rows")
    if rows.ndim != 2:
        raise ValueError(f"{name} must have a row for each ranker, but has shape {rows.shape}")
    if rows.dtype.kind in "iuf":
        return rows if rows.dtype.kind == "i" else rows.astype(np.float64)
    cells = rows.astype(object)
    filled = ~pd.isna(cells)
    kinds = set(map(type, cells[filled]))
    if kinds & {bool, np.bool_}:
        raise ValueError(f"{name} must hold numbers or labels, not True and False")
    if all(issubclass(kind, Real) for kind in kinds):
        try:
            return np.where(filled, cells, np.nan).astype(np.float64)
        except OverflowError as error:
            raise ValueError(f"{name} holds a number that is far too large") from error
    return cells


def _pad(rows: Any, name: str, ragged: bool) -> np.ndarray:
    if isinstance(rows, str | bytes | Mapping) or not isinstance(rows, Iterable):
        raise ValueError(f"{name} must be a table or a list of rows, not a {type(rows).__name__}")
    lists = []
    for r, given in enumerate(rows):
        row = given.tolist() if isinstance(given, torch.Tensor | np.ndarray) else given
        if isinstance(row, str | bytes | Set | Mapping) or not isinstance(row, Iterable):
            raise ValueError(f"row {r}: expected a list, in order, not {row!r}")
        lists.append(list(row))
    lengths = np.array([len(row) for row in lists], np.int64)
    width = lengths.max(initial=0)
    if not ragged:
        refuse((lengths < width)[:, None], lambda r, _: f"has {lengths[r]} ranks, not {width}")
    cells = np.full((len(lists), width), None, object)
    flat = (cell for row in lists for cell in row)
    cells[np.arange(width) < lengths[:, None]] = np.fromiter(flat, object, lengths.sum())
    return cells


def _from_numbers(cells: np.ndarray, base: int, n_items: int | None) -> np.ndarray:
    if cells.dtype.kind == "f":
        cells = np.where(np.isnan(cells), base - 1, cells)
        refuse(cells != np.floor(cells), lambda r, t: f"item {cells[r, t]} is not a whole number")
    last = min(n_items or MAX_ITEMS, MAX_ITEMS) - 1 + base
    hint = "; pass base=1 for one-based orderings" if base == 0 and n_items else ""
    refuse(
        (cells < base - 1) | (cells > last),
        lambda r, t: (
            f"item {cells[r, t]:.0f} is out of range: items are {base}..{last}, "
            f"and {base - 1} is padding{hint}"
        ),
    )
    return cells.astype(np.int32) - base


def _from_labels(cells: np.ndarray, names: Names | None, padding: int) -> tuple[np.ndarray, Names]:
    """Look labels up among ``names``, or name the items in order of appearance."""
    try:
        codes, labels = pd.factorize(cells.ravel())
    except TypeError as error:
        nested = np.vectorize(lambda cell: not np.isscalar(cell) and cell is not None)(cells)
        refuse(nested, lambda r, t: f"{cells[r, t]!r} is not one item; ties are not modelled")
        raise ValueError(f"orderings must hold labels: {error}") from error
    codes = codes.reshape(cells.shape)
    found = [
        "" if label == padding and str(padding) not in (names or ()) else _name(label)
        for label in labels
    ]
    # A tuple is a tie, unless the user has listed it as an item.
    tied = [
        isinstance(label, tuple | Set) and name not in (names or ())
        for label, name in zip(labels, found, strict=True)
    ]
    refuse(
        np.array([*tied, False])[codes],
        lambda r, t: f"{cells[r, t]!r} is not one item; ties are not modelled",
    )
    if names is None:
        names = item_names(label for label in found if label)
    position = {"": -1} | {name: i for i, name in enumerate(names)}
    codes = np.array([*(position.get(label, -2) for label in found), -1], np.int32)[codes]
    refuse(codes == -2, lambda r, t: f"{_name(cells[r, t])!r} is not an item ({listing(names)})")
    return codes, names
