"""The columns that a layout leaves over, which are kept as covariates."""

import numpy as np
import pandas as pd

from torchplmix._warnings import WARNING
from torchplmix.io.ballots import Ballots, tell_apart
from torchplmix.io.cells import is_missing, number, unprotect
from torchplmix.io.options import Options, option
from torchplmix.io.tables.names import (
    CATEGORY,
    COVARIATE,
)
from torchplmix.io.tables.roles import is_constant
from torchplmix.io.tables.table import Table

__all__ = ["UNASKED", "add_covariates", "named_covariates"]

UNASKED = "kept unasked"  # in a frame's attrs: nobody named these columns as covariates


def named_covariates(table: Table, options: Options) -> list[int]:
    """Return the columns that the user called covariates, or that `write` did."""
    wanted = dict.fromkeys(options.covariates or (), "covariates")
    wanted |= {name: "categorical" for name in options.categorical or () if name not in wanted}
    if wanted or options.covariates is not None:
        return [_column(table, name, keyword) for name, keyword in wanted.items()]
    return [c for c, name in enumerate(table.names) if name.startswith((COVARIATE, CATEGORY))]


def add_covariates(
    ballots: Ballots, table: Table, spare: list[int], options: Options, first: slice | np.ndarray
) -> None:
    """Keep the named columns; if there are none, every spare one that has one value a ballot."""
    columns = named = named_covariates(table, options)
    if options.covariates is None:
        spare = [c for c in spare if c not in named]
        fitting = [c for c in spare if is_constant(ballots, table, c, first)]
        columns = sorted(named + [c for c in fitting if table.body.codes[:, c].any()])
    for column in named:
        if not is_constant(ballots, table, column, first):
            raise ValueError(
                f"the covariate {table.show([column])} differs between the rows of one ballot, so "
                f"it does not describe the ranker. Leave it out of {option('covariates')}"
            )
    if unused := [c for c in spare if c not in columns]:
        ballots.notes.append(f"not used: {table.show(unused, 3)}")
    if not columns:
        return
    spelt = {_column(table, name, "covariates"): name for name in options.covariates or ()}
    names = [spelt.get(c) or _plain(table.names[c]) for c in columns]
    categorical = {_column(table, name, "categorical") for name in options.categorical or ()}
    values = [_values(table, c, first, c in categorical) for c in columns]
    for column, own in zip(columns, values, strict=True):
        is_written = table.names[column].startswith(CATEGORY)
        if column in named and table.values is None and not is_written:
            ballots.notes += [
                f"{WARNING}{x!r} is read as a category of {table.show([column])}. If it means "
                "missing, empty those cells"
                for x in own.unique()
                if isinstance(x, str) and is_missing(x) and x.casefold() != "none"
            ]
    distinct = tell_apart(names, (c + 1 for c in columns), ballots.notes)
    ballots.covariates = pd.DataFrame(dict(zip(distinct, values, strict=True)))
    ballots.covariates.attrs[UNASKED] = not named
    kept = "kept as covariates" if named else "not used, but kept as possible covariates"
    ballots.notes.append(f"{kept}: {table.show(columns, 3)}")


def _column(table: Table, name: str, keyword: str) -> int:
    plain = [_plain(own) for own in table.names]
    is_written = name in plain and name not in table.names
    return plain.index(name) if is_written else table.column(name, keyword)


def _plain(name: str) -> str:
    """Undo what `write` does to a covariate's name."""
    return unprotect(name).split(": ", 1)[1] if name.startswith((COVARIATE, CATEGORY)) else name


def _values(table: Table, column: int, first: slice | np.ndarray, categorical: bool) -> pd.Series:
    """Return a column as it was typed; from text, as numbers if all its cells are."""
    typed = None if table.values is None else table.values.iloc[first, column]
    codes, texts = table.body.take_columns([column])
    is_text = table.names[column].startswith(CATEGORY) or table.thousands([column])
    if typed is not None and (typed.dtype != object or typed.map(pd.api.types.is_scalar).all()):
        values = typed.reset_index(drop=True)
    elif is_text or (numbers := _numbers(table, texts)) is None:
        values = pd.Series(np.array([None, *map(unprotect, texts[1:])], object)[codes[first, 0]])
    else:
        values = pd.Series(numbers[codes[first, 0]])
        if (values == values.round()).all() and values.abs().max() < 2**53:
            values = values.astype(np.int64)
    if categorical and values.dtype.kind == "f" and (values.dropna() % 1 == 0).all():
        values = values.astype("Int64")
    return values.astype("category") if categorical else values


def _numbers(table: Table, texts: list[str]) -> np.ndarray | None:
    numbers = []
    for text in texts:
        value = number(text) if table.decimal_comma or "," not in text else None
        if value is None and text and not is_missing(text):
            return None
        numbers.append(value)
    return np.array(numbers, float)
