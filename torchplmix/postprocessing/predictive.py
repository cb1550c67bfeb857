"""Posterior predictive checks (Mollica and Tardella 2017, "Model assessment" and supplement)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torchplmix._arguments import proportions, whole_number
from torchplmix._compiling import compiled
from torchplmix.data import tallies
from torchplmix.data.rankings import Rankings
from torchplmix.postprocessing.replication import replicate

__all__ = ["CHECKS", "Discrepancies", "discrepancies"]

CHECKS = ("top1", "paired", "top1_by_length", "paired_by_length")

_CELLS_AT_ONCE = 1 << 17
_SMALLEST = 1e-290  # stands in for a support that underflowed to 0


class Discrepancies(NamedTuple):
    """The data and their replicates, one for each draw, measured against the model.

    M is the number of lengths that occur in the data, shortest first. The observed counterparts
    of the frequencies are ``data.first_choices()``, ``data.first_choices_by_length()`` and
    ``data.paired_comparisons()``.
    """

    observed: np.ndarray  # (draws, 4) in the order of CHECKS
    replicated: np.ndarray  # (draws, 4)
    first_choices: np.ndarray  # (draws, K) rankers of each replicate who put each item first
    mean_first_choices_by_length: np.ndarray  # (M, K) over the replicates
    mean_paired_comparisons: np.ndarray  # (K, K) over the replicates; the row's item is preferred

    @property
    def p_values(self) -> np.ndarray:
        """The share of replicates that are at least as discrepant as the data, (4,)."""
        return (self.replicated >= self.observed).mean(0)


def discrepancies(
    data: Rankings,
    weights: np.ndarray,
    supports: np.ndarray,
    lengths: np.ndarray | None = None,
    seed: int | Sequence[int] = 0,
) -> Discrepancies:
    """Measure the paper's four chi-squared discrepancies, for the data and for a replicate a draw.

    Write ``p`` for the supports averaged over components. Of N rankers, ``N p[i]`` are expected to
    put item i first; of T who compare i and j, ``T p[i] / (p[i] + p[j])`` to prefer i. The paired
    discrepancies sum over the cells in which the *later* item is preferred, as the paper's tables
    do, so they depend on the order of the items. Cells with an expected count of 0 are skipped.
    A replicate has as many rankers of each length as the data.

    Parameters
    ----------
    data : Rankings
        Top orderings: ``unranked="last"``.
    weights : shape (draws, G)
    supports : shape (draws, G, K)
        On any scale.
    lengths : shape (draws, G, K - 1), optional
        Each component's probabilities of 1, 2, ..., K - 1 choices. Rankers of each length are then
        replicated, and expected, from the component probabilities given that length; the overall
        checks add up what is expected of each length.
    seed : int, or a sequence of them
        Give each slice of a long chain its own, such as ``(seed, start)``.
    """
    if data.unranked == "absent":
        raise ValueError(
            'predictive checks are not defined for unranked="absent": their expected counts '
            "assume that every ranker was offered every item"
        )
    weights, supports = proportions("weights", weights), proportions("supports", supports)
    if weights.ndim != 2 or supports.shape != (*weights.shape, data.n_items):
        raise ValueError(
            f"weights and supports must have shapes (draws, G) and (draws, G, {data.n_items}), "
            f"not {weights.shape} and {supports.shape}"
        )
    supports = np.maximum(supports, _SMALLEST, order="C")
    seeds = seed if isinstance(seed, Sequence) else [seed]
    rng = np.random.default_rng([whole_number("seed", part, 0) for part in seeds])
    stages, first, paired = _count_by_length(data)
    given_length = _weights_given_length(weights, lengths, stages, data.n_items)

    n_draws = len(weights)
    observed, replicated = np.empty((2, n_draws, len(CHECKS)))
    first_choices = np.empty((n_draws, data.n_items), np.int64)
    first_total, paired_total = np.zeros(first.shape), np.zeros(paired.shape[1:])
    step = max(1, _CELLS_AT_ONCE // paired.size)
    for start in range(0, n_draws, step):
        block = slice(start, start + step)
        mixtures = given_length[block], supports[block]
        new_first, new_paired = replicate(rng, stages, first.sum(1), *mixtures)
        marginal = np.matmul(*mixtures)
        observed[block] = _chi_squared(first[None], paired[None], marginal)
        replicated[block] = _chi_squared(new_first, new_paired, marginal)
        first_choices[block] = new_first.sum(1)
        first_total += new_first.sum(0)
        paired_total += new_paired.sum((0, 1))
    mean_paired = np.zeros((data.n_items, data.n_items))
    mean_paired[_cells(data.n_items)] = paired_total / n_draws
    return Discrepancies(observed, replicated, first_choices, first_total / n_draws, mean_paired)


def _count_by_length(data: Rankings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the lengths that occur (M,), their first choices (M, K) and wins (M, 2, pairs)."""
    orderings, counts, stages, _ = data._distinct
    found = np.unique(stages)
    tallies.check_table_size("predictive checks", len(found), data.n_items, data.n_items)
    groups = [(orderings[stages == m], counts[stages == m], data.n_items) for m in found]
    first = np.array([tallies.first_choices(*group) for group in groups])
    cells = _cells(data.n_items)
    paired = np.array([tallies.paired_comparisons(*group)[cells] for group in groups], np.float64)
    return found, first, paired


def _cells(n_items: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the index that packs a table of wins (K, K) as `replicate` does, (2, pairs)."""
    later, earlier = np.tril_indices(n_items, -1)
    return np.array([later, earlier]), np.array([earlier, later])


def _weights_given_length(
    weights: np.ndarray, lengths: np.ndarray | None, stages: np.ndarray, n_items: int
) -> np.ndarray:
    """Return the probability of each component given each number of stages, (draws, M, G)."""
    if lengths is None:
        return np.repeat(weights[:, None], len(stages), axis=1)
    lengths = proportions("lengths", lengths)
    if lengths.shape != (*weights.shape, n_items - 1):
        raise ValueError(
            f"lengths must have shape {(*weights.shape, n_items - 1)}, not {lengths.shape}"
        )
    joint = np.multiply(weights[:, None], lengths[:, :, stages - 1].swapaxes(1, 2), order="C")
    totals = joint.sum(2, keepdims=True)
    if (totals == 0).any():
        length = stages[np.nonzero(totals == 0)[1][0]]
        raise ValueError(f"lengths gives probability 0 to length {length}, which the data hold")
    return joint / totals


def _chi_squared(first: np.ndarray, paired: np.ndarray, marginal: np.ndarray) -> np.ndarray:
    """Return the four discrepancies, (draws, 4).

    ``marginal`` (draws, M, K) holds the mean supports given each length. The counts, ``first``
    (draws, M, K) and ``paired`` (draws, M, 2, pairs), may be of one dataset for all draws.
    """
    expected = first.sum(2, keepdims=True) * marginal
    top1 = ((first - expected).sum(1) ** 2 / expected.sum(1)).sum(1)
    top1_by_length = ((first - expected) ** 2 / expected).sum((1, 2))
    pairs, pairs_by_length = _paired_chi_squared(paired, marginal)
    return np.column_stack([top1, pairs, top1_by_length, pairs_by_length])


@compiled(fastmath={"reassoc"})
def _paired_chi_squared(paired: np.ndarray, marginal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the paired discrepancy overall and by length, each (draws,)."""
    n_draws, n_lengths, n_items = marginal.shape
    overall, by_length = np.zeros(n_draws), np.zeros(n_draws)
    seen, expected = np.empty(n_items), np.empty(n_items)  # summed over lengths, for one item
    for d in range(n_draws):
        counts = paired[min(d, len(paired) - 1)]
        for i in range(1, n_items):
            start = i * (i - 1) // 2
            seen[:i] = expected[:i] = 0
            for m in range(n_lengths):
                wins, losses, p = counts[m, 0, start:], counts[m, 1, start:], marginal[d, m]
                total = 0.0
                for j in range(i):
                    mean = (wins[j] + losses[j]) * p[i] / (p[i] + p[j])
                    total += _term(wins[j], mean)
                    seen[j] += wins[j]
                    expected[j] += mean
                by_length[d] += total
            total = 0.0
            for j in range(i):
                total += _term(seen[j], expected[j])
            overall[d] += total
    return overall, by_length


@compiled()
def _term(seen: float, expected: float) -> float:
    return (seen - expected) ** 2 / expected if expected > 0 else 0.0
