"""Tables of a model's parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from torchplmix._text import listing
from torchplmix.backends.blocks import Block, Parameters, Role
from torchplmix.data.covariates import Coding
from torchplmix.fitting.convergence import label_free
from torchplmix.postprocessing import diagnostics
from torchplmix.results.estimates import Estimates, describe


def summary(estimates: Estimates, interval: float, reference: Any) -> pd.DataFrame:
    """Return a row for each parameter of each block. Logits have their own table, `effects`."""
    mixture = estimates.sampled if estimates.has_sample else estimates.mixture
    blocks = [block for block in mixture.reported_blocks if block.role is not Role.LOGITS]
    rows = [_rows(block, estimates.n_components) for block in blocks]
    base = None if reference is None else positions([reference], estimates.data.items)

    def flat(parameters: Parameters) -> np.ndarray:
        leading, parts = parameters.weights.shape[:-1], []
        for block, own in zip(blocks, rows, strict=True):
            value = parameters.get(block.name, np.full((*leading, len(own)), np.nan))
            if block.role is Role.SUPPORTS and base is not None:
                value = np.log(value) - np.log(value[..., base])
            parts.append(value.reshape(*leading, -1))
        return np.concatenate(parts, -1)

    columns = {"map": flat(estimates.mode.parameters)}
    if estimates.has_sample:
        values = flat(estimates.labelled)
        values = values.reshape(-1, values.shape[-1])
        columns |= describe(values, interval) | _mixing(values, estimates.is_labelled)
    levels = zip(*(row for own in rows for row in own), strict=True)
    names = "parameter", "component", "item"
    index = ordered_index([pd.Index(v, name=n) for v, n in zip(levels, names, strict=True)])
    return pd.DataFrame(columns, index)


def _rows(block: Block, n_components: int) -> list[tuple[str, int, str]]:
    """Name a block's parameters. Those that belong to no component have the component -1."""
    components = range(n_components) if block.has_components else [-1]
    return [(block.singular, g, label) for g in components for label in block.labels or [""]]


def _mixing(values: np.ndarray, is_kept: np.ndarray) -> dict[str, np.ndarray]:
    """Diagnose values (n, parameters) that are those marked in (chain, draw), chain by chain.

    Where G was unknown the chains are of unequal length, and are thinned to the shortest. A chain
    that has hardly any of the values disagrees with the others: R-hat is then infinite.
    """
    sizes = is_kept.sum(1)
    starts, is_long = sizes.cumsum() - sizes, sizes >= diagnostics.MIN_DRAWS
    if not is_long.any():
        return {}
    least = sizes[is_long].min()
    chains = values[starts[is_long, None] + np.arange(least) * sizes[is_long, None] // least]
    return {
        "ess_bulk": diagnostics.ess_bulk(chains),
        "ess_tail": diagnostics.ess_tail(chains),
        "r_hat": diagnostics.rhat(chains) if is_long.all() else np.full(values.shape[1], np.inf),
    }


def effects(estimates: Estimates, interval: float, reference: int) -> pd.DataFrame:
    """Return the odds of each component against the reference, in the covariates' own units."""
    block, coding = logits_of(estimates)
    others = [g for g in range(estimates.n_components) if g != reference]
    if len(others) == estimates.n_components:
        raise ValueError(f"reference must be a component, 0..{len(others) - 1}, not {reference!r}")

    def log_odds(parameters: Parameters) -> np.ndarray:
        logits = parameters[block.name]
        contrasts = logits[..., others, :] - logits[..., [reference], :]
        contrasts[..., 1:] /= coding.scale
        contrasts[..., 0] -= contrasts[..., 1:] @ coding.centre
        return contrasts.reshape(parameters.weights[..., 0].size, len(others) * len(block.labels))

    columns = {"map": log_odds(estimates.mode.parameters)[0]}
    mixing = {}
    if estimates.has_sample:
        draws = log_odds(estimates.labelled)
        bounds = describe(draws, interval)
        columns |= {
            "median": np.median(draws, 0),
            "lower": bounds["lower"],
            "upper": bounds["upper"],
        }
        mixing = _mixing(draws, estimates.is_labelled) if others else {}
    index = pd.MultiIndex.from_product([others, block.labels], names=["component", "term"])
    with np.errstate(over="ignore"):  # the intercept, where a covariate lies far from 0
        return np.exp(pd.DataFrame(columns, index)).assign(**mixing)


def convergence(estimates: Estimates) -> dict[str, Any]:
    """Return how EM ended, how well the chains mixed, and how they were run."""
    mode, sample = estimates.result
    row: dict[str, Any] = {"converged": mode.converged, "times_found": mode.times_found}
    if sample is None:
        return row
    if sample.deviance.shape[1] >= diagnostics.MIN_DRAWS:
        row |= {"r_hat": estimates.verdict.r_hat, "ess_bulk": estimates.verdict.ess}
        row["ess_tail"] = diagnostics.ess_tail(label_free(sample)).min()
    names = "sampler", "draws", "divergences", "restarts"
    return row | {name: getattr(sample.history, name) for name in names}


def logits_of(estimates: Estimates) -> tuple[Block, Coding]:
    """Return the block through which covariates set the weights, and how they are coded."""
    for block in estimates.blocks:
        if block.role is Role.LOGITS:
            return block, Coding.of(estimates.data, estimates.settings.covariates)
    raise ValueError("this model has no covariates; name them in fit(..., covariates=[...])")


def positions(names: Sequence[Any], items: tuple[str, ...]) -> list[int]:
    """Return where the named items are among a model's. A number is a name too."""
    places = {item: place for place, item in enumerate(items)}
    if unknown := [repr(name) for name in names if str(name) not in places]:
        raise ValueError(
            f"the model does not know {listing(unknown)}; its items are {listing(items)}"
        )
    return [places[str(name)] for name in names]


def ordered_index(levels: Sequence[pd.Index]) -> pd.MultiIndex:
    """Join levels in order of appearance: the index is then sorted, and pandas can slice it."""
    codes, values = zip(*(level.factorize() for level in levels), strict=True)
    return pd.MultiIndex(values, codes, names=[level.name for level in levels])
