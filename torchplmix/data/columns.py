"""What goes with each row: counts, ids, sample weights, rankers and covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from torchplmix.data.encoding import MAX_RANKERS, refuse, untensored


def encode_counts(counts: Any, n_rows: int) -> np.ndarray:
    """Return the number of rankers behind each row, (rows,)."""
    if counts is None:
        return np.ones(n_rows, np.int64)
    values = _numbers("counts", counts, n_rows, "whole numbers")
    is_whole = values == np.floor(values)
    advice = "; survey weights go in sample_weights=" * bool((~is_whole & (values > 0)).any())
    refuse(
        ~((values >= 1) & (values <= MAX_RANKERS) & is_whole)[:, None],
        lambda r, _: (
            f"the count is {values[r]:g}, not a whole number from 1 to {MAX_RANKERS:,}{advice}"
        ),
    )
    if values.sum() > MAX_RANKERS:
        raise ValueError(f"counts sum to {values.sum():g}; the limit is {MAX_RANKERS:,} rankers")
    return values.astype(np.int64)


def encode_ids(ids: Any, n_rows: int) -> np.ndarray:
    """Return each row's identifier, (rows,)."""
    return _one_a_row("ids", np.array(untensored(ids)), n_rows)


def encode_rankers(rankers: Any, n_rows: int) -> np.ndarray:
    """Return the key of each row's person, (rows,)."""
    if isinstance(rankers, Mapping):
        raise ValueError("rankers must be a list with a key for each row, or a Series, not a dict")
    try:
        keys = pd.Index(untensored(rankers), tupleize_cols=False)
        codes, distinct = pd.factorize(keys)
        missing = np.array([*(isinstance(x, str) and not x.strip() for x in distinct), True])[codes]
    except (TypeError, ValueError) as error:
        raise ValueError("rankers must be a list with a name or number for each row") from error
    values = _one_a_row("rankers", keys.to_numpy(copy=True), n_rows)
    refuse(missing[:, None], lambda r, _: "the ranker is missing; give the row a key of its own")
    return values


def encode_weights(weights: Any, n_rows: int, rankers: np.ndarray | None) -> np.ndarray:
    """Return each row's sample weight, in the user's unit, (rows,)."""
    values = _numbers("sample_weights", weights, n_rows, "numbers")
    refuse(
        ~((values > 0) & np.isfinite(values))[:, None],
        lambda r, _: (
            f"the sample weight is {values[r]:g}, not a positive number; leave out the rows that "
            "should not count"
        ),
    )
    if rankers is not None:
        check_one_a_person("the sample weight", values, rankers)
    return values


def encode_covariates(covariates: Any, index: pd.Index) -> pd.DataFrame:
    """Return a copy of the covariates, with text for names and the given index."""
    if isinstance(covariates, pd.Series) and covariates.name is not None:
        covariates = covariates.to_frame()
    if isinstance(covariates, Mapping):
        covariates = pd.DataFrame({name: untensored(column) for name, column in covariates.items()})
    if not isinstance(covariates, pd.DataFrame):
        raise ValueError(
            "covariates must be a DataFrame or a dict of columns, so that each has a name, "
            f"not a {type(covariates).__name__}"
        )
    if len(covariates) != len(index):
        raise ValueError(f"covariates must have {len(index):,} rows, not {len(covariates):,}")
    names = pd.Index([str(name) for name in covariates.columns])
    if names.has_duplicates:
        raise ValueError(f"two covariates are called {names[names.duplicated()][0]!r}")
    return covariates.copy().set_axis(index).set_axis(names, axis=1)


def first_rows(rankers: np.ndarray) -> np.ndarray:
    """Return the first row of each row's person, (rows,)."""
    person = pd.factorize(rankers)[0]
    return np.unique(person, return_index=True)[1][person]


def check_one_a_person(what: str, values: np.ndarray, rankers: np.ndarray) -> None:
    """Refuse values (rows,) that differ between the rows of one person."""
    first = first_rows(rankers)
    refuse(
        (values != values[first])[:, None],
        lambda r, _: (
            f"{what} differs from that of row {first[r]}, but both rows are ranker "
            f"{rankers[[r]].tolist()[0]!r}, and it must be the same for all of a person's rows"
        ),
    )


def _numbers(name: str, given: Any, n_rows: int, kind: str) -> np.ndarray:
    try:
        values = np.array(untensored(given), np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be {kind}: {error}") from error
    return _one_a_row(name, values, n_rows)


def _one_a_row(name: str, values: np.ndarray, n_rows: int) -> np.ndarray:
    if values.shape != (n_rows,):
        raise ValueError(f"{name} must have shape ({n_rows},), one a row, not {values.shape}")
    return values
