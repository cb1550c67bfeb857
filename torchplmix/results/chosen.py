"""What may be wrong with the choice of G, and with the model that was chosen for each dataset."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import compress

import numpy as np

from torchplmix._text import listing, plural
from torchplmix.postprocessing import anchors
from torchplmix.postprocessing.curvature import weight_error
from torchplmix.results.estimates import Estimates, pooled
from torchplmix.results.identification import room
from torchplmix.results.tables import logits_of

_ENOUGH_EVIDENCE = 5  # in log-likelihood, beyond 1 for each anchor that chance would give
_WIDEST_ODDS = 1e4  # the ratio of the ends of an interval
_MOST_PENALTY = 2  # times the number of parameters
_MOST_ERROR = 0.3  # of a weight


def about_choice(
    chosen: Mapping[Hashable, int], criterion: str, sizes: Sequence[int], n_datasets: int
) -> list[str]:
    """Say where the chosen G lies next to one that was not tried, which may be better."""
    texts = []
    for size, end, beyond in ((sizes[-1], "largest", "larger"), (sizes[0], "smallest", "smaller")):
        keys = [repr(key) for key, own in chosen.items() if own == size > 1]
        if keys and len(sizes) > 1:
            where = f", for {plural(len(keys), 'dataset')} ({listing(keys)})" * (n_datasets > 1)
            texts.append(
                f"{criterion} chooses G = {size}, the {end} that was tried{where}; add {beyond} "
                "numbers to n_components (--components)."
            )
    beside = {g + step for g in chosen.values() for step in (-1, 1)}
    if gaps := sorted(g for g in beside - set(sizes) if sizes[0] < g < sizes[-1]):
        texts.append(
            f"G = {listing(gaps)}, next to what {criterion} chooses, was not tried and may be "
            "better; add it to n_components (--components)."
        )
    return texts


def about_penalty(chosen: Mapping[Hashable, Estimates]) -> list[str]:
    """Say where the criteria that count parameters from the MAP have counted far too many."""

    def overcounts(model: Estimates) -> bool:
        penalty = model.sample.mean_deviance + 2 * model.mode.log_likelihood
        return penalty > _MOST_PENALTY * (model.mixture.n_free + 2)

    return _warning(
        chosen,
        overcounts,
        "The MAP of the chosen model{} fits far better than its draws, as where the prior "
        "outweighs the data. DIC1 and BPIC1 then count too many parameters, and may choose badly; "
        "choose by WAIC (--criterion), or fit with a smaller shape (--shape).",
    )


def about_anchors(chosen: Mapping[Hashable, Estimates]) -> list[str]:
    """Say where the items that join sets of rankers do not tell the components apart."""
    found = []
    for key, model in chosen.items():
        own = anchors.find(model.choices) if model.n_components > 1 else None
        if own and 1 < len(own.items) > own.evidence(model.mode.parameters) - _ENOUGH_EVIDENCE:
            names = listing(repr(model.data.items[item]) for item in own.items)
            found.append(names + f" in dataset {key!r}" * (len(chosen) > 1))
    return [
        f"The rankers fall into sets that share only {listing(found, 3)}, on which two components "
        "hardly differ. Those may be paired wrongly across the sets, whatever the intervals say; "
        "fit each set alone, with data.select and drop_items."
    ] * bool(found)


def about_effects(chosen: Mapping[Hashable, Estimates]) -> list[str]:
    """Name the terms whose effects the data do not bound, as where a category is separated."""
    found = []
    for key, model in chosen.items():
        if not model.settings.covariates or model.n_components == 1:
            continue
        logits, design = pooled(model.labelled)["logits"][..., 1:], model.choices.design
        lower, upper = np.quantile(logits - logits[:, :1], [0.025, 0.975], axis=0)
        steps = [max(np.diff(np.unique(term)).min(), 1) for term in design.T]  # in sds
        is_open = ((upper - lower) * steps > math.log(_WIDEST_ODDS)).any(0)
        terms = compress(logits_of(model)[1].terms, is_open)
        found += [repr(term) + f" in dataset {key!r}" * (len(chosen) > 1) for term in terms]
    return [
        f"The data do not bound the effect of {listing(found)}, as where a component has none of a "
        "rare category. The prior then sets the interval, which may leave out 1 by chance; merge "
        "rare categories, leave the covariate out, or fit fewer components."
    ] * bool(found)


def about_ridges(chosen: Mapping[Hashable, Estimates]) -> list[str]:
    """Say where the likelihood is so flat that the MAP's weights could as well be others."""

    def is_flat(model: Estimates) -> bool:
        if model.n_components == 1 or model.settings.unknown or model.settings.covariates:
            return False
        return weight_error(model.scorer(), model.mode.parameters) > _MOST_ERROR

    return _warning(
        chosen,
        is_flat,
        "The MAP of the chosen model{} lies on a ridge: very different weights fit about as well. "
        "Go by the draws of fit, with posterior=True in assignments; or fit fewer components.",
    )


def about_exact_fits(chosen: Mapping[Hashable, Estimates]) -> list[str]:
    """Say where there are as many equations as unknowns, which may have several solutions.

    With two items they have one: that is a mixture of binomials.
    """
    return _warning(
        chosen,
        lambda m: m.choices.n_items > 2 and 1 < m.n_components == room(m.choices, m.settings),
        "The chosen model{} has as many parameters as the answers have free frequencies, so a very "
        "different mixture may fit as well as the MAP. Go by the intervals of fit with "
        'sampler="tempered", ess=400 (--sampler, --ess).',
    )


def _warning(
    chosen: Mapping[Hashable, Estimates], has_fault: Callable[[Estimates], bool], text: str
) -> list[str]:
    """Return ``text`` if some model has the fault, with a batch's datasets in its ``{}``."""
    keys = [repr(key) for key, model in chosen.items() if has_fault(model)]
    where = f" of {plural(len(keys), 'dataset')} ({listing(keys)})" * (len(chosen) > 1)
    return [text.format(where)] * bool(keys)
