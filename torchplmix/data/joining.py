"""Join a table of people to the rows by its column of ids, with the Series taken from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from torchplmix._warnings import DataWarning, warn
from torchplmix.data.alignment import aligned
from torchplmix.data.indexes import column_called, looked_up, names_people, resembles

_PLACE = "\0place"  # a column that follows the covariates' rows while they are matched


def joined(rows: Any, **columns: Any) -> dict[str, Any]:
    """Return the constructor's arguments in the order of ``rows``."""
    frame = columns["covariates"]
    if not isinstance(frame, pd.DataFrame) or frame.columns.nlevels > 1:
        found = aligned(rows, **columns)
    else:
        found = aligned(
            rows, **columns | {"covariates": frame.assign(**{_PLACE: range(len(frame))})}
        )
        table = _by_key_column(found)
        places = table[_PLACE].to_numpy()
        found["covariates"] = frame.iloc[places]
        for name in ("counts", "sample_weights"):
            if isinstance(own := columns[name], pd.Series) and own.index.equals(frame.index):
                found[name] = _with_frame(name, own, found[name], frame, places, rows)
    _question_other_keys(found)
    return found


def _by_key_column(found: dict[str, Any]) -> pd.DataFrame:
    """Order the covariates by a column that is named as the ids or the rankers are."""
    table = found["covariates"]
    for name, title in (("ids", "id"), ("rankers", "ranker")):
        own = column_called(table, getattr(found[name], "name", None) or title)
        if found[name] is not None and own is not None and resembles(own, found[name]):
            matched = looked_up(table, own, found[name])
            table = table if matched is None else matched
    return table


def _with_frame(
    name: str, given: pd.Series, matched: pd.Series, frame: pd.DataFrame, places: Any, rows: Any
) -> pd.Series:
    """Let a Series that is indexed like the covariates follow them, if it was taken from them."""
    following, index = given.iloc[places], getattr(rows, "index", None)
    if following.index.equals(matched.index) or given.index.is_(index):
        return matched
    if given.index.is_(frame.index) or given.equals(frame.get(given.name)):
        return following
    warn(
        f"The covariates were put in the order of the ids, but {name}, which has their index, was "
        "not. If it goes with them, make it one of their columns, and pass that; if it goes with "
        "the rows, pass its .to_numpy().",
        DataWarning,
    )
    return matched


def _question_other_keys(found: dict[str, Any]) -> None:
    """Warn of a covariate that holds the ids or the rankers, but in other rows."""
    table = found["covariates"]
    for name in ("ids", "rankers") if isinstance(table, pd.DataFrame | Mapping) else ():
        for title, column in table.items() if found[name] is not None else ():
            is_key = names_people(title) or title == getattr(found[name], "name", None)
            if is_key and np.ndim(column) == 1 and resembles(column, found[name]):
                warn(
                    f"The covariate {title!r} is like the {name}, but disagrees with them. To "
                    "match the rows by it, give a frame in which it is called 'id' and has just "
                    "their labels, of the same type; if it names somebody else, rename it.",
                    DataWarning,
                )
                return
