"""Read the rankings and covariates that a fitted model is asked about."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from torchplmix._text import listing
from torchplmix._warnings import DataWarning, warn
from torchplmix.data.columns import check_one_a_person
from torchplmix.data.rankings import Rankings
from torchplmix.data.rows import arguments, by_row, is_named, lists_of, on_items, people, rebuilt
from torchplmix.results.estimates import Estimates


def rankings(estimates: Estimates, data: Any, covariates: Any = None) -> Rankings:
    """Return the data on the model's items, with the covariates that it needs; None is its own."""
    data = estimates.data if data is None else _on_items(data, estimates.data)
    if covariates is not None:
        frame, is_one = covariate_frame(estimates, covariates)
        if is_one:
            frame = frame.iloc[np.zeros(len(data), int)]
        elif frame is covariates or any(isinstance(c, pd.Series) for _, c in covariates.items()):
            frame = by_row(data, "covariates", frame)
        data = rebuilt(data, covariates=frame)
    if names := estimates.settings.covariates:
        if data.covariates is None:
            raise ValueError(
                f"this model's weights depend on {listing(map(repr, names))}, which these data "
                "lack; give them as covariates="
            )
        if data.rankers is not None:
            for name, column in data.covariates.filter(names).items():
                check_one_a_person(f"covariate {name!r}", pd.factorize(column)[0], data.rankers)
    return data


def covariate_frame(estimates: Estimates, covariates: Any) -> tuple[pd.DataFrame, bool]:
    """Return covariates as a frame, and whether they were given as those of a single ranker."""
    if not estimates.settings.covariates:
        raise ValueError(
            "this model has no covariates, so covariates= would change nothing; name them in "
            "fit(..., covariates=[...])"
        )
    if isinstance(covariates, pd.DataFrame):
        return covariates, False
    if not isinstance(covariates, Mapping | pd.Series):
        raise ValueError(
            "covariates must be a dict of one ranker's values, or a DataFrame with a row for each "
            f"ranker, not a {type(covariates).__name__}"
        )
    values = dict(covariates)
    unused = [name for name in values if name not in estimates.settings.covariates]
    if unused and isinstance(covariates, Mapping):
        warn(
            f"This model does not use {listing(map(repr, unused))}, so no value changes the "
            "answer; name it in fit(..., covariates=[...]), or leave it out.",
            DataWarning,
        )
    is_one = all(np.ndim(value) == 0 for value in values.values())
    return pd.DataFrame([values] if is_one else values), is_one


def prefix_items(prefix: Any, fitted: Rankings) -> list[int]:
    """Return the positions of the items that begin an ordering."""
    if not len(prefix):
        return []
    lists = lists_of(_plain_rows(prefix[None] if isinstance(prefix, Tensor) else [prefix], fitted))
    if lists.has_ties:
        raise ValueError("a prefix cannot hold a tie; give its items in order")
    return lists.orderings[0].tolist()


def ranker_rows(data: Rankings) -> tuple[np.ndarray, pd.Index]:
    """Return a row for each ranker, and their names: all rows, or a panel's first of each."""
    rows = np.flatnonzero(people(data))
    of_frame = arguments(data)["index"]
    for name, labels in (("ranker", data.rankers), ("id", data.ids), ("row", of_frame)):
        if labels is not None:
            return rows, pd.Index(labels[rows], name=name, tupleize_cols=False)
    return rows, pd.RangeIndex(len(data), name="row")


def _on_items(data: Any, fitted: Rankings) -> Rankings:
    if isinstance(data, Rankings):
        restated = on_items(data, fitted.items)
        if data.n_items < fitted.n_items and lists_of(restated).all_offered:
            own = data.items if is_named(data) else fitted.items[: data.n_items]
            lacking = pd.Index(fitted.items).difference(own, sort=False)
            warn(
                f"These data lack {listing(map(repr, lacking))}, which every row is taken to rank "
                "last. Build them with items=model.items if that is so; if not, say what was on "
                'offer with offered= or unranked="absent".',
                DataWarning,
            )
        return restated
    if isinstance(data, pd.DataFrame):
        raise ValueError(
            "a frame can hold ranks or orderings: say which, with Rankings.from_ranks or "
            "Rankings.from_orderings"
        )
    if fitted.unranked == "last" and not lists_of(fitted).all_offered:
        warn(
            "The fitted rows had offered sets, but plain rows are taken to choose among all items. "
            "Build them with Rankings.from_orderings, and its offered= or unranked=.",
            DataWarning,
        )
    return _plain_rows(data, fitted)


def _plain_rows(data: Any, fitted: Rankings) -> Rankings:
    if _could_be_names_or_positions(data, fitted.items):
        raise ValueError(
            f"this model's items are named by numbers ({listing(fitted.items)}), so numbers "
            "could be names or positions: pass names as strings, or a tensor of positions"
        )
    return Rankings.from_orderings(data, items=fitted.items, base=0, unranked=fitted.unranked)


def _could_be_names_or_positions(rows: Any, items: tuple[str, ...]) -> bool:
    """Whether plain rows of numbers are ambiguous. A tensor always holds positions."""
    is_renumbered = all(map(str.isdecimal, items)) and items != tuple(map(str, range(len(items))))
    if isinstance(rows, Tensor) or not is_renumbered:
        return False
    cells = pd.Series(pd.DataFrame(rows).to_numpy().ravel()).explode()  # a cell may be a tie
    return not any(isinstance(cell, str) for cell in cells)
