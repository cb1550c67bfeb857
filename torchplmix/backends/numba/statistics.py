"""The pass over the data that EM and Gibbs share: likelihood, labels, wins and visits.

A *pack* is a few models of one dataset side by side, one component in each of its C lanes.
Their parameters form a table ``theta`` (K + L + 1, C): supports, then length probabilities, then
weights. Orderings are taken in blocks of `LANES`. A block's log-probabilities are transposed, so
that normalising over components and drawing labels fill whole vectors too, whatever G is.
"""

from typing import Any, NamedTuple

import numpy as np

from torchplmix.backends.numba.compiling import inline, inner
from torchplmix.backends.numba.elementary import add_to, exp, floored, log, maximum
from torchplmix.backends.numba.program import Program
from torchplmix.backends.numba.simd import LANES, Vector, like, load, store, transpose, where

_NEVER = -1e30  # stands for the logarithm of a weight of 0


class Workspace(NamedTuple):
    """Scratch tables for one pack of M models."""

    logs: np.ndarray  # (rows, C) log support of each item and set
    tallies: np.ndarray  # (rows, C) wins of each item, visits to each set
    entries: np.ndarray  # (L, C) log(weight x probability of the length)
    sizes: np.ndarray  # (L, C) rankers by length
    block: np.ndarray  # (C, LANES) for each component, a value for each ordering of the block
    spare: np.ndarray  # (at least G, LANES)
    totals: np.ndarray  # (M, LANES) float64 log-likelihood, summed over blocks


@inner
def begin_pass(program: Program, theta: np.ndarray, work: Workspace) -> None:
    """Tabulate the logarithms that orderings look up, and clear the tallies."""
    n_items, logs, terms, bounds = program.n_items, work.logs, program.terms, program.term_bounds
    for lane in range(0, theta.shape[1], LANES):
        for item in range(n_items):
            store(logs, item, lane, floored(load(theta, item, lane)))
        for row in range(n_items, len(logs)):
            mass = like(logs, 0)
            for term in range(bounds[row - n_items], bounds[row - n_items + 1]):
                mass += load(logs, terms[term], lane)
            store(logs, row, lane, mass)
        for row in range(len(logs)):
            store(logs, row, lane, log(load(logs, row, lane)))
            store(work.tallies, row, lane, 0)
        weight = load(theta, len(theta) - 1, lane)
        log_weight = where(weight > 0, log(floored(weight)), _NEVER)
        for length in range(len(work.entries)):
            chance = floored(load(theta, n_items + length, lane))
            store(work.entries, length, lane, log_weight + log(chance))
            store(work.sizes, length, lane, 0)
    for model in range(len(work.totals)):
        store(work.totals, model, 0, 0)


@inline
def _length_class(begin: int, end: int, work: Workspace) -> int:
    stages: Any = np.int64(end - begin)
    return max(min(stages, len(work.entries)) - 1, 0)


@inline
def score_block(program: Program, first: int, work: Workspace) -> None:
    """Fill the block with log(weight x probability) of the orderings from ``first`` on."""
    items, sets, logs = program.stage_items, program.stage_sets, work.logs
    for lane in range(0, logs.shape[1], LANES):
        for u in range(LANES):
            begin, end = program.stage_bounds[first + u], program.stage_bounds[first + u + 1]
            score = load(work.entries, _length_class(begin, end, work), lane)
            for stage in range(begin, end):
                score += load(logs, items[stage], lane) - load(logs, sets[stage], lane)
            store(work.block, lane + u, 0, score)
        transpose(work.block, lane, 0)


@inline
def mix_block(block: np.ndarray, low: int, high: int) -> tuple[Vector, Vector]:
    """Turn one model's scores into odds; return their sum, and the mixture's log-probability."""
    peak = load(block, low, 0)
    if high == low + 1:
        store(block, low, 0, 1)
        return like(block, 1), peak
    for g in range(low + 1, high):
        peak = maximum(peak, load(block, g, 0))
    total = like(block, 0)
    for g in range(low, high):
        odds = exp(load(block, g, 0) - peak)
        store(block, g, 0, odds)
        total += odds
    return total, peak + log(total)


@inline
def tally_block(program: Program, first: int, work: Workspace) -> None:
    """Add the block, now the rankers in each component, to the sizes, wins and visits."""
    items, sets, tallies = program.stage_items, program.stage_sets, work.tallies
    for lane in range(0, tallies.shape[1], LANES):
        transpose(work.block, lane, 0)
        for u in range(LANES):
            begin, end = program.stage_bounds[first + u], program.stage_bounds[first + u + 1]
            rankers = load(work.block, lane + u, 0)
            add_to(work.sizes, _length_class(begin, end, work), lane, rankers)
            for stage in range(begin, end):
                add_to(tallies, items[stage], lane, rankers)
                add_to(tallies, sets[stage], lane, rankers)


@inner
def sum_over_sets(program: Program, table: np.ndarray, lane: int) -> None:
    """Given a value in each set's row, leave in each item's row the sum over its sets."""
    n_items, terms, bounds = program.n_items, program.terms, program.term_bounds
    for row in range(2 * n_items - 1):
        store(table, row, lane, 0)
    for row in range(len(table) - 1, n_items - 1, -1):
        value = load(table, row, lane)
        for term in range(bounds[row - n_items], bounds[row - n_items + 1]):
            add_to(table, terms[term], lane, value)


@inline
def per_support(work: Workspace, row: int, lane: int, value: Vector) -> None:
    """Replace a set's log support by ``value`` divided by its support."""
    store(work.logs, row, lane, value * exp(0 - load(work.logs, row, lane)))


@inner
def normalise(theta: np.ndarray, n_items: int, edges: np.ndarray) -> None:
    """Make supports, length probabilities and each model's weights sum to 1."""
    last = len(theta) - 1
    for lane in range(0, theta.shape[1], LANES):
        for low, high in ((0, n_items), (n_items, last)):
            total = like(theta, 0)
            for row in range(low, high):
                total += floored(load(theta, row, lane))
            for row in range(low, high):
                store(theta, row, lane, floored(floored(load(theta, row, lane)) / total))
    for model in range(len(edges) - 1):
        weight = 0.0
        for g in range(edges[model], edges[model + 1]):
            weight += theta[last, g]
        for g in range(edges[model], edges[model + 1]):
            theta[last, g] /= weight
