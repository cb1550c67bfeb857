"""Judge chains by quantities that ignore labels and still see the components.

An item's overall chance of coming first would not do: the data pin it, so it looks converged when
nothing else is.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from torchplmix.fitting.pooling import Pool
from torchplmix.fitting.records import Sample
from torchplmix.postprocessing import diagnostics

Draws = Sample | Pool

#: What ``ess=`` asks of R-hat.
MOST_RHAT = 1.01

# In deviance. A mode 6 worse has 5% of the density, far less than one chain's share of the draws.
_CLEARLY, _FAR = 6.0, 10.0
_FEWEST_TO_COMPARE = 20


class Verdict(NamedTuple):
    """The worst over the label-free quantities. With too few draws to tell, 0 and infinity."""

    ess: float
    r_hat: float


def label_free(sample: Draws) -> np.ndarray:
    """Return the deviance, the sorted weights in use, and some spreads: (chain, draw, n).

    A spread is the variance between the components of an item's support, a term's logit, or the
    like. With one component, where that is 0, the supports stand in. Any block that is a single
    number follows.
    """
    weights, spreads = sample.parameters.weights, [sample.parameters.supports[:, :, 0]]
    if weights.shape[-1] > 1:
        tables = [value for value in sample.parameters.values() if value.ndim == 4]
        spreads = [mean_over(weights, (x - mean_over(weights, x)[:, :, None]) ** 2) for x in tables]
    largest = np.sort(weights)[..., -int(np.median((weights > 0).sum(-1))) :]
    numbers = [value[..., None] for value in sample.parameters.values() if value.ndim == 2]
    return np.concatenate([sample.deviance[..., None], largest, *spreads, *numbers], -1)


def mean_over(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Average a table (..., G, n) over the components, by their weights (..., G)."""
    return np.einsum("...g,...gk->...k", weights, table)


def judge(sample: Draws) -> Verdict:
    """Return the least bulk ESS and the largest R-hat of the stored draws."""
    return Verdict(least_ess(sample), largest_rhat(sample))


def least_ess(sample: Draws) -> float:
    """Return the least bulk ESS, or 0 with too few draws to tell."""
    return float(np.nan_to_num(diagnostics.ess_bulk(label_free(sample)).min()))


def largest_rhat(sample: Draws) -> float:
    """Return the largest R-hat, or infinity with too few draws to tell."""
    return float(
        np.nan_to_num(diagnostics.rhat(label_free(sample)).max(), nan=np.inf, posinf=np.inf)
    )


def autocorrelation(sample: Draws) -> float:
    """Return the largest correlation between one stored draw and the next.

    It is taken within chains, and on ranks. It is quick, and steady on few draws.
    """
    values = label_free(sample)
    ranks = rankdata(values[..., np.ptp(values, axis=1).any(0)], axis=1)
    return float(
        1 - ((np.diff(ranks, axis=1) ** 2).mean((0, 1)) / (2 * ranks.var((0, 1)))).min(initial=1)
    )


def shortfalls(energy: np.ndarray) -> np.ndarray:
    """Return by how much each chain (C,) is stuck in a poorer mode than the best, or 0.

    ``energy`` (C, draws) is the deviance less twice the log prior. A chain is stuck if every
    quarter of it is clearly worse than every quarter of the best chain, or if one is far worse.
    """
    if energy.shape[1] < _FEWEST_TO_COMPARE:
        return np.zeros(len(energy))
    quarters = np.array([part.mean(1) for part in np.array_split(energy, 4, axis=1)])
    best = quarters.max(0).argmin()
    excess, spread = quarters - quarters[:, best].max(), energy[best].std()
    is_stuck = (excess.min(0) > max(_CLEARLY, spread)) | (excess.max(0) > _FAR + 3 * spread)
    return np.where(is_stuck, energy.mean(1) - energy[best].mean(), 0).clip(min=0)
