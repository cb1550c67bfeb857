"""What the labels of a pandas argument are, and how to look entries up by them."""

import re
from typing import Any

import pandas as pd

from torchplmix._text import PEOPLE
from torchplmix.data.encoding import untensored

_PEOPLE = {*PEOPLE, "id", "pid", "uid", "name", "email"}


def column_called(frame: Any, title: Any) -> pd.Series | None:
    """Return the column of this name, in any letter case."""
    columns = frame.items() if frame.ndim == 2 else ()
    return next((own for name, own in columns if str(name).lower() == str(title).lower()), None)


def looked_up(column: Any, labels: Any, wanted: Any) -> Any:
    """Return the entries that have the wanted labels, in that order; None unless each has one."""
    try:
        labels, wanted = (pd.Index(untensored(x), tupleize_cols=False) for x in (labels, wanted))
        positions = labels.get_indexer(wanted) if labels.is_unique else None
    except (TypeError, ValueError):  # they are no labels; the constructor says so
        return None
    return None if positions is None or (positions < 0).any() else column.iloc[positions]


def has_index(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def is_default(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def is_shuffled(index: pd.Index) -> bool:
    """Whether an index holds 0, 1, 2, ... in another order."""
    return index.dtype.kind in "iu" and not is_default(index) and is_default(index.sort_values())


def resembles(labels: Any, key: Any) -> bool:
    """Whether labels hold most of a key's, in any type, but not in the key's order."""
    labels, key = (pd.Index(untensored(x), tupleize_cols=False).map(as_text) for x in (labels, key))
    return not labels.equals(key) and bool(key.isin(labels).mean() >= 0.5)


def as_text(label: Any) -> str:
    return str(label).removesuffix(".0")


def names_people(title: Any) -> bool:
    """Whether a name such as ``respondent`` or ``UserID`` says who ranked."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(title)).lower())
    return bool(_PEOPLE.intersection(words[-1:]))


def repeated_people(index: pd.Index) -> Any:
    """Return the name of a level that says who ranked and repeats labels; or None."""
    levels = map(index.get_level_values, range(index.nlevels))
    return next((x.name for x in levels if names_people(x.name) and not x.is_unique), None)
