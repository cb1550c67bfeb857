"""EM for a batch, accelerated by SQUAREM (Varadhan and Roland 2008)."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchplmix._progress import Progress
from torchplmix.backends.torch.batch import Batch
from torchplmix.backends.torch.state import State, advance
from torchplmix.backends.torch.steps import em_step, floored, normalised

_CYCLES_BETWEEN_READS = 5


class Ascent(NamedTuple):
    """Where each of R starts on each of B datasets stands."""

    weights: Tensor  # (B, R, G)
    supports: Tensor  # (B, R, G, K)
    lengths: Tensor  # (B, R, G, L)
    objective: Tensor  # (B, R)
    log_likelihood: Tensor  # (B, R)
    converged: Tensor  # (B, R)
    longest_step: Tensor  # (B, R)


def climb(
    batch: Batch, prior: State, starts: State, cycles: int, tolerance: float, progress: Progress
) -> Ascent:
    """Run every start until it converges. Datasets that are done leave the batch."""
    unknown = torch.full_like(starts.weights[..., 0], -math.inf)
    ascent = Ascent(*starts, unknown, unknown, unknown > 0, torch.full_like(unknown, 4))
    result = Ascent(*(part.clone() for part in ascent))
    places = torch.arange(len(unknown), device=unknown.device)
    for count in range(cycles + 1):
        is_last = count == cycles
        ascent = cycle(batch, prior, ascent, tolerance, is_last)
        progress(0)  # shows that the work is alive
        if is_last or (count + 1) % _CYCLES_BETWEEN_READS == 0:
            for whole, part in zip(result, ascent, strict=True):
                whole[places] = part
            going = (~ascent.converged.all(1) & (not is_last)).nonzero()[:, 0]
            progress((len(places) - len(going)) / len(unknown))
            if len(going) == 0:
                break
            if len(going) < len(places):
                batch, places = batch.take(going), places[going]
                prior = State(*(part[going] for part in prior))
                ascent = Ascent(*(part[going] for part in ascent))
    return result


def cycle(batch: Batch, prior: State, ascent: Ascent, tolerance: float, is_last: bool) -> Ascent:
    """Take two EM steps, leap on, and take a third; undo the leap if the objective fell."""
    start = State(*ascent[:3])
    one, objective, log_likelihood = _step(batch, prior, start)
    converged = ascent.converged | (objective - ascent.objective < tolerance)
    if is_last:
        return Ascent(*start, objective, log_likelihood, converged, ascent.longest_step)

    two, near_value, _ = _step(batch, prior, one)
    far, step = _extrapolate(start, one, two, ascent.longest_step)
    beyond, far_value, _ = _step(batch, prior, far)
    gained = far_value >= near_value
    grown = torch.where(step == ascent.longest_step, step * 4, ascent.longest_step)
    longest = torch.where(gained, grown, (step / 4).clamp(min=1))
    moved = _choose(converged, start, _choose(gained, beyond, two))
    return Ascent(*moved, objective, log_likelihood, converged, longest)


def _step(batch: Batch, prior: State, state: State) -> tuple[State, Tensor, Tensor]:
    """Return the next state, and the objective and the log-likelihood (B, R) at this one."""
    updated, step = advance(em_step, batch, prior, state)
    log_prior = _total(
        [(a - 1).clamp(min=0) * floored(x).log() for a, x in zip(prior, state, strict=True)]
    )
    return updated, step.log_likelihood + log_prior, step.log_likelihood


def _extrapolate(start: State, one: State, two: State, longest: Tensor) -> tuple[State, Tensor]:
    """Continue two EM steps along a parabola in the log parameters.

    The step length is the ratio of the first difference to the second, each weighted by the
    probability that the parameter stands for: those on their way to 0 would swamp the rest.
    """
    x0, x1, x2 = ([floored(part).log() for part in state] for state in (start, one, two))
    r = [b - a for a, b in zip(x0, x1, strict=True)]
    v = [c - 2 * b + a for a, b, c in zip(x0, x1, x2, strict=True)]
    weights = two.weights[..., None]
    masses = [two.weights + 1e-9, *((weights * part + 1e-9) * (weights > 0) for part in one[1:])]
    speed = _total([mass * x**2 for mass, x in zip(masses, r, strict=True)])
    bend = _total([mass * x**2 for mass, x in zip(masses, v, strict=True)])
    step = (speed / floored(bend)).sqrt().clamp(min=1).minimum(longest)
    far = []
    for origin, first, second, part in zip(x0, r, v, two, strict=True):
        a = _per_start(step, part)
        far.append(normalised((origin + a * (2 * first + a * second)).clamp(max=1).exp(), part > 0))
    return State(*far), step


def _total(parts: list[Tensor]) -> Tensor:
    return torch.stack([part.flatten(2).sum(-1) for part in parts]).sum(0)


def _per_start(values: Tensor, part: Tensor) -> Tensor:
    return values.reshape(*values.shape, *[1] * (part.ndim - 2))


def _choose(condition: Tensor, yes: State, no: State) -> State:
    return State(
        *(torch.where(_per_start(condition, a), a, b) for a, b in zip(yes, no, strict=True))
    )
