"""The finding of a fit in plain words, for a reader who knows no statistics."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from torchplmix._text import listing, percent, plural, printable
from torchplmix.backends.blocks import Role
from torchplmix.data.rows import lists_of, ranking_weights
from torchplmix.output.choice import Choice
from torchplmix.output.display import unseen_sentence
from torchplmix.output.trust import Note
from torchplmix.results.estimates import Estimates, pooled
from torchplmix.results.membership import ROUGH_DRAWS, memberships
from torchplmix.results.model import Model, estimates_of
from torchplmix.results.tables import logits_of

_MOST_FAVOURITES = 6
_MOST_EFFECTS = 4
_SURE = 0.975  # of the draws, before a difference is put into words
_LEAST_RATIO = 1.5


class Group(NamedTuple):
    """One component, for its card."""

    title: str
    share: float
    bounds: str  # of the share
    sentences: list[str]
    favourites: pd.Series  # the chance of coming first, by item
    footnote: str


class Finding(NamedTuple):
    """What leads the report."""

    headline: str
    lead: str
    groups: list[Group]
    most_chance: float  # the scale of the bars
    trust: list[Note]


def finding_of(model: Model, choice: Choice, trust: list[Note], objections: list[str]) -> Finding:
    """Put the chosen model into words. With ``objections``, the headline says not to trust it."""
    size, data = model.n_components, model.data
    rankers = plural(data.n_rankers, "ranker")
    was_given = choice.criterion is not None and len(choice.scores) == 1
    if size == 1:
        headline = (
            f"{rankers}, taken as one group"
            if was_given
            else f"No sign of separate groups among {rankers}"
        )
        lead = f"One set of preferences describes how they rank the {data.n_items:,} items."
    else:
        headline = (
            f"{rankers}, divided into {size} groups"
            if was_given
            else f"{rankers} fall into {size} groups"
        )
        lead = f"Each group has its own preferences among the {data.n_items:,} items."
    if objections:
        headline = f"Not to be trusted yet: {headline[0].lower()}{headline[1:]}"
        lead = f"{' '.join(objections)} What follows is provisional. {lead}"
    if data.sample_weights is not None:
        lead += " All shares allow for the sample weights."
    if estimates_of(model).sampled.has_lump:
        lead += f" {unseen_sentence(model)}"
    if cautions := sum(not note.is_good for note in trust):
        lead += f" Before you rely on this, read the caution{'s' * (cautions > 1)} below."
    own = estimates_of(model)
    belonging = memberships(own, data, own.has_sample, ROUGH_DRAWS)
    groups = [_group(model, g, belonging[:, g]) for g in range(size)]
    return Finding(headline, lead, groups, own.point.supports.max(), trust)


def _group(model: Model, g: int, belonging: np.ndarray) -> Group:
    estimates = estimates_of(model)
    share = estimates.point.weights[g]
    chances = pd.Series(estimates.point.supports[g], model.items)
    chances = chances.sort_values(ascending=False, kind="stable")
    title, sentences, bounds, footnote = "Everyone", [_preference(estimates, g)], "", ""
    if model.n_components > 1:
        title = f"Group {g}: {percent(share)} of rankers"
        sentences += [*_contrast(estimates, g), *_members(model, g)]
        if estimates.has_sample:
            low, high = np.quantile(estimates.labelled.weights[..., g], [0.025, 0.975])
            bounds = f"Very likely between {percent(low)} and {percent(high)}"
    if len(rest := chances.iloc[_MOST_FAVOURITES:]):
        footnote = f"{plural(len(rest), 'other item')}: {percent(rest.sum())} in all. "
    footnote += _observed(model, belonging, model.items.index(chances.index[0]))
    return Group(title, share, bounds, sentences, chances.iloc[:_MOST_FAVOURITES], footnote)


def _observed(model: Model, belonging: np.ndarray, item: int) -> str:
    """Say how often a group, with these shares of the rows, in fact puts an item first."""
    data, lists = model.data, lists_of(model.data)
    weights = data.counts * ranking_weights(data) * belonging
    if lists.offered is not None:
        weights *= (lists.offered == item).any(1)
    is_first = ((lists.orderings == item) & (lists.starts == 0)).any(1)
    if not weights.any():
        return ""
    share = percent(np.average(is_first / lists.sizes[:, 0], weights=weights))
    whose = "this group's" if model.n_components > 1 else "the"
    which = " that had it on offer" * (not lists.all_offered)
    name = _quoted(data.items[item])
    return f"In the data, {name} is first in {share} of {whose} rankings{which}."


def _supports(estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights (n, G) and supports (n, G, K) of the draws, or of the MAP as one draw."""
    draws = pooled(estimates.labelled) if estimates.has_sample else estimates.mode_as_draw
    return draws.weights, draws.supports


def _preference(estimates: Estimates, g: int) -> str:
    """Name the favourite, and the runner-up as its equal unless the draws tell them apart."""
    supports = _supports(estimates)[1][:, g]
    first, second = np.argsort(-supports.mean(0), kind="stable")[:2]
    names = _quoted(estimates.data.items[first]), _quoted(estimates.data.items[second])
    if np.mean(supports[:, first] > supports[:, second]) >= _SURE:
        return f"Prefers {names[0]}."
    return "Leans to {}, but not clearly over {}.".format(*names)


def _contrast(estimates: Estimates, g: int) -> Iterator[str]:
    """Name the item that the group is surely keenest on beside the others, and the least keen."""
    weights, supports = _supports(estimates)
    others = np.delete(weights, g, axis=1) + np.finfo(float).tiny
    own = supports[:, g]
    rest = np.einsum("ng,ngk->nk", others / others.sum(1)[:, None], np.delete(supports, g, axis=1))
    for word, more, less in (("Keener", own, rest), ("Less keen", rest, own)):
        is_clear = (more > less).mean(0) >= _SURE
        is_clear &= more.mean(0) > _LEAST_RATIO * less.mean(0)
        if is_clear.any():
            i = np.where(is_clear, (more - less).mean(0), 0).argmax()
            yield (
                f"{word} than the others on {_quoted(estimates.data.items[i])}: "
                f"the model puts its chance of first place at {percent(own[:, i].mean())}, "
                f"against {percent(rest[:, i].mean())}."
            )


def _members(model: Model, g: int) -> Iterator[str]:
    """Say which covariates surely raise or lower the odds of being in the group."""
    estimates = estimates_of(model)
    if (
        g == 0
        or not estimates.has_sample
        or all(b.role is not Role.LOGITS for b in estimates.blocks)
    ):
        return
    effects = model.effects().loc[g].drop("intercept")
    clear = effects[(effects["lower"] > 1) | (effects["upper"] < 1)]
    if traits := [_trait(model, term, ratio > 1) for term, ratio in clear["median"].items()]:
        held = ", other covariates being equal" * (len(estimates.settings.covariates) > 1)
        yield f"Compared with group 0{held}: {listing(traits, _MOST_EFFECTS)}."


def _trait(model: Model, term: str, is_raised: bool) -> str:
    """A numeric covariate's term is its column's name; a category's is like ``area[city]``."""
    assert model.data.covariates is not None
    if term in model.data.covariates:
        return f"{'higher' if is_raised else 'lower'} {_quoted(term)}"
    categories = logits_of(estimates_of(model))[1].categories
    name = max((name for name in categories if term.startswith(f"{name}[")), key=len)
    own, reference = term[len(name) + 1 : -1], (categories[name] or ())[0]
    often = f"{'more' if is_raised else 'less'} often {_quoted(f'{name}: {own}')}"
    return often + f" relative to {_quoted(str(reference))}" * (len(categories[name] or ()) > 2)


def _quoted(name: str) -> str:
    return f"“{printable(name)}”"
