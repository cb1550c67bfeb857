"""Match to the rows a Series that is indexed by rankings, as ``value_counts`` leaves it."""

from typing import Any

import numpy as np
import pandas as pd

from torchplmix.data.indexes import as_text, has_index, looked_up


def levels_like(column: Any, names: Any) -> Any:
    """Put the levels of a Series' index in the order of ``names``, if they are named so."""
    wanted = [str(name).casefold() for name in names]
    own = [str(name).casefold() for name in column.index.names] if has_index(column) else []
    is_named = len(set(own)) > 1 and sorted(own) == sorted(wanted)
    return column.reorder_levels([*map(own.index, wanted)]) if is_named else column


def is_tally(column: Any, rows: Any) -> bool:
    """Whether a Series is indexed by rankings, as ``value_counts`` leaves it."""
    index = column.index
    if column.ndim > 1 or column.empty:
        return False
    if index.nlevels > 1:
        return getattr(rows, "shape", ())[1:] == (index.nlevels,) or column.name == "count"
    return isinstance(index[0], tuple) or (isinstance(index[0], str) and ">" in index[0])


def by_rows(column: Any, rows: Any, has_keys: bool) -> Any:
    """Match to distinct rows an index that holds them, as tuples or in writing; or return None."""
    if column.empty or not isinstance(rows, np.ndarray | list | pd.Index):
        return None
    if isinstance(column.index[0], tuple):
        matched = looked_up(column, list(map(_cells, column.index)), list(map(_cells, rows)))
    elif isinstance(column.index[0], str) and not has_keys:
        matched = looked_up(column, list(map(_letters, column.index)), list(map(_letters, rows)))
    else:
        return None
    return matched if matched is not None and matched.index.is_unique else None


def _cells(row: Any) -> str:
    """Spell a row so that all kinds of empty cell agree, and padding with them is lost."""
    cells = row if isinstance(row, np.ndarray | list | tuple) else [row]
    return "\0".join("" if pd.isna(x) is True else as_text(x) for x in cells).rstrip("\0")


def _letters(row: Any) -> str:
    """Spell a row without its signs, so that ``["a", "b"]`` meets "a > b" and "ab"."""
    plain = row.tolist() if isinstance(row, np.ndarray) else row
    return "".join(filter(str.isalnum, str(plain)))
