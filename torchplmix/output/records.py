"""A fit as plain values, for JSON."""

import math
import warnings
from typing import Any

import pandas as pd

from torchplmix.backends.blocks import Role
from torchplmix.output.choice import choice_of
from torchplmix.results.fit import Fit, only
from torchplmix.results.model import estimates_of


def as_record(fit: Fit[Any], criterion: str | None, with_checks: bool) -> dict[str, Any]:
    """Return the settings, the warnings, and each dataset's criteria and chosen model."""
    with warnings.catch_warnings(record=True) as caught:  # about this criterion's choice
        warnings.simplefilter("always")
        fit.select(criterion)
    texts = (*fit.warnings, *(str(each.message) for each in caught))
    datasets = {str(key): _dataset(only(fit, key), criterion, with_checks) for key in fit.datasets}
    return {"settings": fit.settings, "warnings": texts, "datasets": datasets}


def _dataset(fit: Fit[Any], criterion: str | None, with_checks: bool) -> dict[str, Any]:
    choice = choice_of(fit, criterion)
    model = fit.model(choice.size)
    estimates = estimates_of(model)
    record = {
        "items": model.items,
        "n_rankers": model.data.n_rankers,
        "criteria": _rows(fit.criteria(loo=criterion == "LOO").droplevel("dataset")),
        "diagnostics": _rows(fit.diagnostics().droplevel("dataset")),
        "n_components": model.n_components,
        "close_to": sorted([*choice.unresolved, *choice.close]),
        "weights": estimates.point.weights.tolist(),
        "supports": estimates.point.supports.tolist(),
        "modal_orderings": model.modal_orderings(),
        "entropy": model.entropy(),
        "summary": _rows(model.summary()),
    }
    if any(block.role is Role.LOGITS for block in estimates.blocks):
        record["effects"] = _rows(model.effects())
    if estimates.sampled.has_lump:
        record["unseen"] = model.unseen()
    if choice.criterion is None:
        record["component_probabilities"] = fit.component_probabilities().iloc[0].tolist()
    if with_checks:
        record["checks"] = _rows(fit.check().droplevel("dataset"))
    return record


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """JSON has neither infinity, which R-hat and Pareto k can be, nor NaN: they become null."""
    return [
        {
            name: None if isinstance(v, float) and not math.isfinite(v) else v
            for name, v in row.items()
        }
        for row in table.reset_index().to_dict("records")
    ]
