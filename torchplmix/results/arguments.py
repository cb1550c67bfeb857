"""Arguments of a fit that do nothing, or not what they seem to."""

from collections.abc import Iterator

import numpy as np

from torchplmix.fitting.settings import Settings
from torchplmix.models.prior import Prior
from torchplmix.models.unknown import parts_of


def idle_arguments(settings: Settings) -> Iterator[str]:
    """Name the arguments that were given and change nothing."""
    prior, default, is_single = settings.prior, Prior(), settings.sizes == (1,)
    if prior.length_concentration != default.length_concentration and settings.lengths == "given":
        yield (
            "The prior's length_concentration has no effect on this fit, only on "
            'criteria(include_lengths=True); for a model of length, pass lengths="by_component".'
        )
    if prior.rate not in (default.rate, 0) and prior.shape == default.shape:
        yield (
            "The prior's rate has no effect, as rankings cannot see the supports' scale; its shape "
            "says how alike they are."
        )
    if prior.effect_sd != default.effect_sd and not settings.covariates:
        yield "The prior's effect_sd has no effect without covariates=; name some, or leave it out."
    if prior.concentration != default.concentration and settings.covariates:
        yield "The prior's concentration has no effect with covariates; their prior is effect_sd."
    elif prior.concentration != default.concentration and is_single:
        yield "The prior's concentration has no effect with one component; leave it out."
    for part in parts_of(settings.unknown) if settings.unknown else ():
        for name in part.ignores:
            if getattr(prior, name) != getattr(default, name):
                yield f"The prior's {name} bears only on the MAP of this model, not on its draws."
    if settings.covariates and is_single:
        yield "Covariates explain membership, so they have no effect with one component; fit more."


def no_mode(settings: Settings) -> Iterator[str]:
    """Say what the MAP is under a prior that has none."""
    prior = settings.prior
    if min(map(np.min, (prior.shape, prior.concentration, prior.length_concentration))) < 1:
        yield (
            "The prior has a number below 1, so the posterior has no interior mode. The MAP, which "
            "is the sampler's starting point and the pivot for relabelling, takes that number as 1."
            + " The sampler uses the prior as given."
            * bool(settings.draws)
        )
