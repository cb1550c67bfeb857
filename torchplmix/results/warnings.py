"""What may be wrong with the results of a fit, in one message however many models it has."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from torchplmix._text import listing, plural
from torchplmix.fitting.convergence import mean_over
from torchplmix.fitting.settings import Settings
from torchplmix.results.estimates import Estimates
from torchplmix.results.identification import most_components

LEAST_ESS = 100
MOST_RHAT = 1.05
MORE_TIME = "raise max_seconds (--max-seconds)"
_MOST_SPLIT_RHAT, _FEWEST_TO_SPLIT = 1.1, 500  # the halves of one chain are a noisier test
_MOST_RISK, _MOST_GAP, _MOST_INFLATION = 0.01, 0.05, 1.5
# For each draw, and in all. Steps are jittered near their limit, so a few diverge on any posterior.
_MOST_DIVERGENCES, _FEW_DIVERGENCES = 0.05, 5
_MOST_BEYOND = 0.25  # of the draws
_ADVISED_ESS = 400
_STOPS = {
    "max_seconds": "max_seconds ran out",
    "interrupt": "Sampling was interrupted",
    "limit": "Sampling reached its limit of draws",
}


class _Group(NamedTuple):
    """The models that share a fault."""

    names: str
    models: list[Estimates]

    @property
    def reached(self) -> str:
        ess = min(model.verdict.ess for model in self.models)
        r_hat = max(model.verdict.r_hat for model in self.models)
        if not ess:
            return "too few draws to judge"
        return f"least ESS {int(ess):,}, largest R-hat {r_hat:.3f}"


_Finder = Callable[[Callable[[Estimates], object]], _Group | None]


def about_models(models: Mapping[Hashable, Sequence[Estimates]], settings: Settings) -> list[str]:
    """Say which models may not have converged, and what to do about it."""

    def find(test: Callable[[Estimates], object]) -> _Group | None:
        faulty = {key: found for key, own in models.items() if (found := [*filter(test, own)])}
        group = [model for own in faulty.values() for model in own]
        return _Group(_named(faulty, len(models), settings), group) if group else None

    texts = []
    if group := find(lambda model: not model.mode.converged):
        texts.append(f"EM did not converge for {group.names}; raise {_both('max_iterations')}.")
    if group := find(lambda m: m.mode.times_found == 1 < min(m.n_components, settings.n_starts)):
        texts.append(
            f"The best optimum was found only once for {group.names}, so a better one may exist; "
            f"raise {_both('n_starts')}."
        )
    is_alone = settings.n_starts == 1 and not settings.unknown
    if is_alone and (group := find(lambda model: model.n_components > 1)):
        texts.append(
            f"One start cannot show a better mode for {group.names}; raise {_both('n_starts')}."
        )
    if settings.draws:
        texts += [*_too_short(find, settings), *_troubled(find, settings)]
    return texts


def _too_short(find: _Finder, settings: Settings) -> Iterator[str]:
    """Give each model at most one reason for which its draws are too few."""
    target = max(settings.ess or 0, _ADVISED_ESS)
    for reason, text in _STOPS.items():
        if group := find(lambda model, reason=reason: model.sample.history.stopped == reason):  # type: ignore[misc]
            draws = plural(min(model.sample.history.draws for model in group.models), "draw")
            short = f"ess={settings.ess}" if settings.ess else f"draws={settings.draws}"
            remedy = f"fit.extend(ess={settings.ess or target}) goes on from there"
            if reason == "max_seconds":
                remedy = f"To finish, {MORE_TIME}; or {remedy}, with no time limit"
            yield (
                f"{text} for {group.names}, short of {short}: {group.reached}, after {draws} in "
                f"each chain. {remedy}."
            )

    def finished(test: Callable[[Estimates], object]) -> _Group | None:
        return find(lambda model: not model.sample.history.stopped and test(model))

    if group := finished(lambda model: _n_draws(model) < LEAST_ESS):
        draws = plural(min(map(_n_draws, group.models)), "draw")
        yield f"Criteria and intervals from {draws} are unreliable; raise {_both('draws')}."
    if group := finished(lambda model: model.is_labelled.sum() < LEAST_ESS <= _n_draws(model)):
        draws = plural(int(min(model.is_labelled.sum() for model in group.models)), "stored draw")
        which = " with the likeliest number of components" * bool(settings.unknown)
        limit = f"{_both('draws')} and " * (settings.keep >= settings.draws) + _both("keep")
        yield f"Means and intervals rest on {draws}{which}, and are unreliable; raise {limit}."
    if group := finished(lambda m: m.sample.deviance.size >= LEAST_ESS and _mixes_badly(m)):
        disagree = [*map(_disagrees, group.models)]
        parts = "Chains" if settings.chains > 1 else "The two halves of the chain"
        fault = f"{parts} disagree" if any(disagree) else "There are too few effective draws"
        fault += ", or have too few effective draws," * (any(disagree) and not all(disagree))
        yield (
            f"{fault} for {group.names} ({group.reached}), so means, intervals and criteria are "
            f"rough; fit with ess={target} (--ess), or call fit.extend(ess={target})."
        )


def _troubled(find: _Finder, settings: Settings) -> Iterator[str]:
    if group := find(lambda model: model.sample.history.restarts):
        histories = [model.sample.history for model in group.models]
        yield (
            f"{plural(sum(h.restarts for h in histories), 'chain')} stuck in a poorer mode (worse "
            f"in deviance by up to {max(h.gap for h in histories):,.0f}) had to be restarted from "
            f"the best, for {group.names}. That is mended: the results leave the mode out."
        )
    if group := find(_has_transient):
        yield (
            f"The first draws were still on their way to the posterior for {group.names}, which "
            f"spoils the criteria; raise {_both('burn_in')}."
        )
    if group := find(_is_far_from_mode):
        yield (
            f"No draw has weights and first choices like the MAP's for {group.names}. The chains "
            'may have missed the MAP\'s mode: fit with sampler="tempered" (--sampler) and ess to '
            "find out. If this stays, the MAP is a narrow peak: go by the draws, with "
            "posterior=True, and by WAIC."
        )
    if group := find(_diverges_often):
        count = sum(model.sample.history.divergences for model in group.models)
        remedy = 'use sampler="gibbs" (--sampler), which takes no steps'
        if not all(model.sampled.is_conjugate(model.choices) for model in group.models):
            how, name = ("smaller", "effect_sd") if settings.covariates else ("larger", "shape")
            remedy = f"smooth it with a {how} {_both(name)} in the prior"
        yield (
            f"{count:,} Hamiltonian trajectories diverged for {group.names}: the steps are too "
            f"long for some part of the posterior, which may have been missed; {remedy}."
        )
    if group := find(_exceeds_the_data):
        most = min(most_components(m.choices, settings) for m in group.models)
        yield (
            f"The possible answers identify no more than {plural(most, 'component')}, but much of "
            f"the posterior lies beyond that for {group.names}, where the prior alone decides. "
            f"Fit n_components (--components) of at most {most}, and choose by a criterion."
        )
    if group := find(lambda model: _is_cramped(model) and not _exceeds_the_data(model)):
        remedy = f"raise {_both('most')}"
        yield f"The number of components comes near its limit for {group.names}; {remedy}."


def _both(name: str) -> str:
    """Name an argument, and its flag."""
    return f"{name} (--{name.replace('_', '-')})"


def _named(faulty: Mapping[Hashable, list[Estimates]], n_datasets: int, settings: Settings) -> str:
    """Name the faulty models by dataset and G, as far as those vary."""
    sizes = {key: listing((m.n_components for m in own), 12) for key, own in faulty.items()}
    if n_datasets == 1:
        return "this fit" if settings.unknown else f"G = {next(iter(sizes.values()))}"
    has_sizes = len(settings.sizes) > 1
    names = [repr(key) + f" at G = {text}" * has_sizes for key, text in sizes.items()]
    most = 3 if has_sizes else 10
    more = "; fit.diagnostics() shows all" * (len(names) > most)
    shown = "; ".join(listing([name]) for name in names[:most])
    return f"{len(faulty):,} of {plural(n_datasets, 'dataset')} ({shown}{more})"


def _n_draws(model: Estimates) -> int:
    return len(model.sample.deviance) * model.sample.history.draws


def _mixes_badly(model: Estimates) -> bool:
    return model.verdict.ess < LEAST_ESS or _disagrees(model)


def _disagrees(model: Estimates) -> bool:
    n_chains, n_stored = model.sample.deviance.shape
    if n_chains == 1:
        return n_stored >= _FEWEST_TO_SPLIT and model.verdict.r_hat > _MOST_SPLIT_RHAT
    return model.verdict.r_hat > MOST_RHAT


def _has_transient(model: Estimates) -> bool:
    """Whether the deviance varies far more over all draws than over those stored, but the first.

    A few wild draws are enough for that, and the ranks behind ESS and R-hat hardly see them.
    """
    stored = model.sample.deviance
    later = stored[:, 1 + stored.shape[1] // 20 :]
    if model.verdict.ess < LEAST_ESS or not later.size:
        return False
    allowed = max(_MOST_INFLATION, 1 + 10 / math.sqrt(later.size))
    return model.sample.deviance_variance > allowed * later.var()


def _is_far_from_mode(model: Estimates) -> bool:
    """Whether the chains seem to have mixed, though far from the MAP whatever the labels."""
    if model.settings.unknown or model.verdict.ess < LEAST_ESS:
        return False
    best, drawn = (
        np.concatenate([np.sort(own.weights), mean_over(own.weights, own.supports)], -1)
        for own in (model.mode.parameters, model.sample.parameters)
    )
    return np.maximum(best - drawn.max((0, 1)), drawn.min((0, 1)) - best).max() > _MOST_GAP


def _diverges_often(model: Estimates) -> bool:
    allowed = max(_MOST_DIVERGENCES * _n_draws(model), _FEW_DIVERGENCES)
    return model.sample.history.divergences > allowed


def _exceeds_the_data(model: Estimates) -> bool:
    """Whether an unknown number of components is often more than could be told apart."""
    if not model.settings.unknown:
        return False
    occupancy = model.sample.occupancy
    most = most_components(model.choices, model.settings)
    return occupancy[most + 1 :].sum() > _MOST_BEYOND * occupancy.sum()


def _is_cramped(model: Estimates) -> bool:
    """Whether the empty components often leave too little room for new ones."""
    return any(part.risk(model.sample.occupancy) > _MOST_RISK for part in model.sampled.parts)
