"""EM for packs of models, accelerated by SQUAREM (Varadhan and Roland 2008)."""

from typing import NamedTuple

import numpy as np

from torchplmix.backends.numba import statistics
from torchplmix.backends.numba.compiling import inner, kernel
from torchplmix.backends.numba.elementary import add_to, exp, floored, log, minimum
from torchplmix.backends.numba.program import Program
from torchplmix.backends.numba.simd import LANES, lane_sum, like, load, store
from torchplmix.backends.numba.statistics import Workspace

# The rows of a pack's ``status`` (6, M).
OBJECTIVE, LOG_LIKELIHOOD, CYCLES_LEFT, CONVERGED, LONGEST_STEP, RUNNING = range(6)


class Scratch(NamedTuple):
    """What a cycle needs beside the workspace."""

    points: np.ndarray  # (4, K + L + 1, C) after one step, after two, extrapolated, and one on
    by_lane: np.ndarray  # (3, C) float64
    by_model: np.ndarray  # (2, M) float64 objectives


@inner
def _step(
    program: Program,
    edges: np.ndarray,
    prior: np.ndarray,
    theta: np.ndarray,
    updated: np.ndarray,
    objective: np.ndarray,
    work: Workspace,
    by_lane: np.ndarray,
) -> None:
    """Write one EM step from ``theta`` to ``updated``, and the objective at ``theta``."""
    n_items, n_models, last = program.n_items, len(edges) - 1, len(theta) - 1
    statistics.begin_pass(program, theta, work)
    for first in range(0, program.counts.shape[1], LANES):
        counts = load(program.counts, 0, first)
        statistics.score_block(program, first, work)
        for model in range(n_models):
            total, log_prob = statistics.mix_block(work.block, edges[model], edges[model + 1])
            add_to(work.totals, model, 0, counts * like(counts, log_prob))
            share = like(total, counts) / total
            for g in range(edges[model], edges[model + 1]):
                store(work.block, g, 0, load(work.block, g, 0) * share)
        for g in range(edges[n_models], len(work.block)):
            store(work.block, g, 0, 0)
        statistics.tally_block(program, first, work)

    for lane in range(0, theta.shape[1], LANES):
        for row in range(2 * n_items - 1, len(work.logs)):
            statistics.per_support(work, row, lane, load(work.tallies, row, lane))
        statistics.sum_over_sets(program, work.logs, lane)
        rate, size, log_prior = like(theta, 0), like(theta, 0), like(by_lane, 0)
        for item in range(n_items):
            rate += load(prior, item, lane) - 1
        for item in range(n_items):
            wins = load(prior, item, lane) - 1 + load(work.tallies, item, lane)
            store(updated, item, lane, wins / floored(rate + load(work.logs, item, lane)))
        for row in range(n_items, last):
            rankers = load(work.sizes, row - n_items, lane)
            store(updated, row, lane, load(prior, row, lane) - 1 + rankers)
            size += rankers
        store(updated, last, lane, floored(load(prior, last, lane) - 1 + size))
        for row in range(len(theta)):
            term = (load(prior, row, lane) - 1) * log(floored(load(theta, row, lane)))
            log_prior += like(by_lane, term)
        store(by_lane, 0, lane, log_prior)
    statistics.normalise(updated, n_items, edges)
    for model in range(n_models):
        objective[model] = lane_sum(load(work.totals, model, 0))
        for g in range(edges[model], edges[model + 1]):
            objective[model] += by_lane[0, g]


@inner
def _extrapolate(
    edges: np.ndarray, theta: np.ndarray, longest: np.ndarray, scratch: Scratch
) -> None:
    """Continue two EM steps along a parabola in the log parameters.

    The step length is the ratio of the first difference to the second, each weighted by the
    probability that the parameter stands for: those on their way to 0 would swamp the rest.
    """
    one, two, far = scratch.points[0], scratch.points[1], scratch.points[2]
    second, by_lane, last = scratch.points[3], scratch.by_lane, len(theta) - 1
    for lane in range(0, theta.shape[1], LANES):
        speed, bend, weight = like(theta, 0), like(theta, 0), load(two, last, lane)
        for row in range(len(theta)):
            middle = floored(load(one, row, lane))
            r = log(middle / floored(load(theta, row, lane)))
            v = log(floored(load(two, row, lane)) / middle) - r
            store(far, row, lane, r)
            store(second, row, lane, v)
            mass = 1e-9 + (weight if row == last else weight * middle)
            speed, bend = speed + mass * r * r, bend + mass * v * v
        store(by_lane, 0, lane, like(by_lane, speed))
        store(by_lane, 1, lane, like(by_lane, bend))
    for model in range(len(edges) - 1):
        speeds, bends = 0.0, 1e-300
        for g in range(edges[model], edges[model + 1]):
            speeds, bends = speeds + by_lane[0, g], bends + by_lane[1, g]
        for g in range(edges[model], edges[model + 1]):
            by_lane[2, g] = min(max(np.sqrt(speeds / bends), 1.0), longest[model])
    for lane in range(0, theta.shape[1], LANES):
        step = like(theta, load(by_lane, 2, lane))
        for row in range(len(theta)):
            move = step * (2 * load(far, row, lane) + step * load(second, row, lane))
            start = log(floored(load(theta, row, lane)))
            store(far, row, lane, exp(minimum(start + move, 1)))


@inner
def _cycle(
    program: Program,
    edges: np.ndarray,
    prior: np.ndarray,
    theta: np.ndarray,
    status: np.ndarray,
    tolerance: float,
    work: Workspace,
    scratch: Scratch,
) -> bool:
    """Advance the pack's running models by one cycle; return whether there were any."""
    one, two, far, beyond = (
        scratch.points[0],
        scratch.points[1],
        scratch.points[2],
        scratch.points[3],
    )
    near_value, far_value, by_lane = scratch.by_model[0], scratch.by_model[1], scratch.by_lane
    _step(program, edges, prior, theta, one, near_value, work, by_lane)
    any_running = False
    for model in range(len(edges) - 1):
        if status[RUNNING, model]:
            converged = near_value[model] - status[OBJECTIVE, model] < tolerance
            status[OBJECTIVE, model] = near_value[model]
            status[LOG_LIKELIHOOD, model] = lane_sum(load(work.totals, model, 0))
            status[CONVERGED, model] = converged
            status[RUNNING, model] = not converged and status[CYCLES_LEFT, model] > 0
            status[CYCLES_LEFT, model] -= 1
            any_running |= status[RUNNING, model] > 0
    if not any_running:
        return False

    _step(program, edges, prior, one, two, near_value, work, by_lane)
    _extrapolate(edges, theta, status[LONGEST_STEP], scratch)
    statistics.normalise(far, program.n_items, edges)
    _step(program, edges, prior, far, beyond, far_value, work, by_lane)
    for model in range(len(edges) - 1):
        if status[RUNNING, model]:
            gained, step = far_value[model] >= near_value[model], by_lane[2, edges[model]]
            if not gained:
                status[LONGEST_STEP, model] = max(step / 4, 1.0)
            elif step == status[LONGEST_STEP, model]:
                status[LONGEST_STEP, model] = step * 4
            for row in range(len(theta)):
                for g in range(edges[model], edges[model + 1]):
                    theta[row, g] = beyond[row, g] if gained else two[row, g]
    return True


@kernel
def climb(
    program: Program,
    edges: np.ndarray,
    n_models: np.ndarray,
    priors: np.ndarray,
    thetas: np.ndarray,
    statuses: np.ndarray,
    tolerance: float,
    pack: int,
    budget: int,
    work: Workspace,
    scratch: Scratch,
) -> int:
    """Spend up to ``budget`` cycles on the packs from ``pack`` on; return the first unfinished.

    Model m of pack p has the lanes from ``edges[p, m]`` up to ``edges[p, m + 1]``.
    """
    for _ in range(budget):
        if pack == len(thetas):
            break
        own = edges[pack][: n_models[pack] + 1]
        if not _cycle(
            program, own, priors[pack], thetas[pack], statuses[pack], tolerance, work, scratch
        ):
            pack += 1
    return pack
