"""Carry on sampling a finished fit. A chain's last stored draw is all the state that it needs."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import logsumexp

from torchplmix._arguments import whole_number, whole_numbers
from torchplmix._progress import progress_bar
from torchplmix._text import listing
from torchplmix.data.rankings import Rankings
from torchplmix.fitting import cycles, hardware, rounds, sampling, scheduling
from torchplmix.fitting.chains import Chains, Rounds
from torchplmix.fitting.clock import Clock
from torchplmix.fitting.em import Optimiser, Search
from torchplmix.fitting.pipeline import Request, Task, conclude, tasks_of
from torchplmix.fitting.pooling import Pool
from torchplmix.fitting.records import Result, Sample
from torchplmix.fitting.settings import USUAL_KEEP, Settings, keep_for
from torchplmix.postprocessing.scoring import Scorer


def extend(
    datasets: Mapping[Hashable, Rankings],
    settings: Settings,
    results: Sequence[Sequence[Result]],
    device: torch.device,
    *,
    ess: int | None = None,
    draws: int | None = None,
    max_seconds: float | None = None,
    sampler: str | None = None,
    n_components: Any = None,
    progress: bool | None = None,
) -> tuple[Settings, list[list[Result]]]:
    """Return the settings and results of a longer fit; `Fit.extend` explains the arguments."""
    if not settings.draws:
        raise ValueError("fit_map takes no draws, so there are none to extend; use fit")
    if ess is None and draws is None:
        raise ValueError("say how far to extend: give ess, or draws")
    more = 0 if draws is None else whole_number("draws", draws, 1)
    sizes = [len(result.mode.parameters.weights) for own in results for result in own]
    wanted = set(sizes if n_components is None else whole_numbers("n_components", n_components, 1))
    if missing := wanted - set(sizes):
        raise ValueError(
            f"no model has {listing(sorted(missing))} components; this fit has "
            f"{listing(sorted(set(sizes)), 12)}"
        )
    longer = replace(
        settings,
        ess=ess,
        max_seconds=max_seconds,
        sampler=sampler or settings.sampler,
        draws=settings.draws + more,
        backend=settings.backend if device.type == "cpu" else "torch",
    )
    keep = settings.keep
    if keep == settings.draws:  # it was the number of draws that limited it
        keep = max(keep, min(USUAL_KEEP, longer.draws))
    longer = replace(longer, keep=max(keep, keep_for(longer.ess, settings.chains)))
    for data in datasets.values():
        longer.check(data)
    plan = scheduling.plan(list(datasets.values()), longer, device, hardware.memory_budget(None))
    backend = hardware.make_backend(longer.backend, device, plan.workspace)
    optimiser = Optimiser(backend, settings.max_iterations, settings.tolerance)
    clock, extended = Clock(longer.max_seconds, longer.is_stoppable), [list(own) for own in results]
    every = list(datasets.values())
    with progress_bar("Extending", progress, lambda: clock.status) as advance:
        for batch in plan.batches:
            clock.allot(len(batch) / (len(every) - batch.start))
            chosen = [
                (d, m, task, results[d][m])
                for d in batch
                for m, task in enumerate(tasks_of(Request(every[d]), longer))
                if len(results[d][m].mode.parameters.weights) in wanted
            ]
            models = [_resumed(task, old.sample, longer) for *_, task, old in chosen if old.sample]
            procedures = [(own, _procedure(own, longer, clock, more)) for own in models]
            rounds.drive(
                backend, procedures, longer, clock, lambda done: advance(done / len(plan.batches))
            )
            searches = [
                _search(optimiser, task, old, own, longer)
                for (*_, task, old), own in zip(chosen, models, strict=True)
            ]
            for (d, m, *_), result in zip(
                chosen, conclude(optimiser, searches, models), strict=True
            ):
                extended[d][m] = result
    return longer, extended


def _resumed(task: Task, sample: Sample, settings: Settings) -> Chains:
    """Rebuild chains. The sums behind WAIC are not stored, so the stored draws stand for them."""
    history, (n_chains, keep) = sample.history, sample.deviance.shape
    job = task.job(settings, n_chains, 0)
    entropy = np.random.SeedSequence([job.seed, history.draws, history.burn_in])
    starts = sample.parameters.take((slice(None), -1)).widened()
    chains = Chains(
        job._replace(starts=starts, seed=int(entropy.generate_state(1)[0])), task.mixture
    )
    chains.history = history._replace(stopped="")
    if history.stopped and history.burn_in + history.draws < settings.burn_in:
        return chains  # with no draws, as those were still part of the burn-in
    pooled = sample.parameters.map(lambda value: value.reshape(-1, *value.shape[2:]))
    pointwise = [
        [logsumexp(each, axis=0) - math.log(len(each)), each.mean(0), (each**2).mean(0)]
        for _, each, _ in Scorer(task.choices, job.blocks).chunks(pooled)
    ]
    times, total = np.arange(1, keep + 1) * history.draws // keep, n_chains * history.draws
    chains.pool = Pool(
        history.draws,
        times,
        sample.parameters,
        sample.occupied,
        sample.deviance,
        (sample.deviance * np.diff(times, prepend=0)).cumsum(1),
        sample.mean_deviance,
        sample.deviance_variance * max(total - 1, 1) / total,
        np.concatenate(pointwise, axis=1),
        sample.occupancy,
        history.divergences,
    )
    return chains


def _procedure(chains: Chains, settings: Settings, clock: Clock, more: int) -> Rounds:
    """Take up the sampler that was in use, or the one asked for, and go on."""
    history, keep = chains.history, settings.keep
    if chains.pool is None:
        least = history.draws + more if more else keep
        yield from sampling.procedure(chains, replace(settings, draws=max(least, keep)), clock)
        return
    if not more and sampling.is_done(chains, settings, 0):
        return
    sampler = history.sampler if settings.sampler == "auto" else settings.sampler
    if sampler == "tempered":
        chains.temper()
    if sampler != "gibbs":
        chains.cycle = cycles.cycle_for(
            chains, settings, history.steps or cycles.usual_steps(chains)
        )
    burn_in = yield from sampling.adapt_steps(chains, 60)
    if not clock.is_stoppable:
        yield from chains.run(burn_in, more, keep, adds=True)
        return
    yield from chains.run(burn_in, min(more or keep, keep), keep, adds=True)
    yield from sampling.continuation(
        chains, settings, clock, history.draws + more if more else keep
    )


def _search(
    optimiser: Optimiser, task: Task, old: Result, chains: Chains, settings: Settings
) -> Search:
    """Take up the old mode, unless an unknown number of components now has another likeliest."""
    size = len(old.mode.parameters.weights)
    if not settings.unknown:
        return Search(task.em_job(settings)).adopt(old.mode)
    likeliest = int(chains.sample().occupancy.argmax())
    job = task.given(settings, likeliest).em_job(settings)
    if likeliest == size:
        return Search(job).adopt(old.mode)
    return optimiser.search([job], lambda share: None)[0]
