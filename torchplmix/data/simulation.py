"""Datasets drawn from a known mixture."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from torchplmix._arguments import generator, probabilities, proportions, real_array, whole_number
from torchplmix._text import listing
from torchplmix.data import tasks
from torchplmix.data.alignment import by_index
from torchplmix.data.columns import encode_covariates
from torchplmix.data.covariates import term_values
from torchplmix.data.encoding import Names, item_names
from torchplmix.data.rankings import Rankings
from torchplmix.data.ranks import by_name
from torchplmix.data.truth import Truth

__all__ = ["simulate"]


def simulate(
    weights: Any,
    supports: Any,
    n_rankers: int = 1000,
    *,
    lengths: Any = None,
    items: Iterable[Any] | None = None,
    ties: Any = None,
    offered: Any = None,
    n_rankings: int = 1,
    covariates: Any = None,
    effects: Mapping[str, Any] | None = None,
    oversampling: Any = None,
    seed: int = 0,
) -> Any:
    """Draw rankings from a mixture of Plackett-Luce models. They carry their ``truth``.

    Parameters
    ----------
    weights : shape (G,) or (B, G)
        The mixture weights; each row sums to 1. With ``effects``, those of a ranker whose
        covariates are at their means.
    supports : shape (G, K) or (B, G, K)
        The components' supports, on any scale. Items of support 0 come last, in random order.
    n_rankers : int
        The number of rankers in each dataset.
    lengths : int, or shape (K - 1,) or (G, K - 1), optional
        How many items a ranker lists: one number for all, or the probabilities of 1, 2, ...,
        K - 1 (a full ordering), for all components or for each. By default, full orderings.
    items : list, optional
        The items' names. They pick the columns of a frame of supports by name.
    ties : float or list of int, optional
        The probability that a place is tied with the next; or the sizes of the groups that a
        ranker reports, best first: [3] approves of three, and [1, 3, 1] is best and worst of five.
    offered : int, or ragged lists or booleans with a row for each ranking, optional
        The number of items on offer, drawn at random for each ranking; or which they are.
    n_rankings : int
        The rankings that each ranker gives. With more than 1, the data are a panel.
    covariates : DataFrame or dict of columns, optional
        A row for each ranker.
    effects : dict of shape (G,), optional
        For terms such as "age" or "region[north]", the change in each component's log odds with
        one unit of the term.
    oversampling : shape (G,), optional
        The relative chance that a member of each component is sampled. The data get its inverse
        as their sample weights, and ``weights`` are the population's.
    seed : int
        Dataset b depends only on the seed, on b and on its own parameters. Without ``covariates``
        or offered sets, the first uses the stream of ``numpy.random.default_rng(seed)``: draw a
        split of its rows, or anything else about them, from another seed.

    Returns
    -------
    Rankings, or a list of B of them
    """
    weights, supports, names = _mixtures(weights, supports, items)
    n_components, n_items = supports.shape[-2:]
    n_rankers, seed = whole_number("n_rankers", n_rankers, 1), whole_number("seed", seed, 0)
    person = np.repeat(np.arange(n_rankers), whole_number("n_rankings", n_rankings, 1))
    task = tasks.Task(
        tasks.length_table(lengths, n_components, n_items),
        tasks.offers(offered, names, items is not None, len(person)),
        tasks.tie_chances(ties, n_items),
    )
    if covariates is not None:
        covariates = encode_covariates(covariates, pd.RangeIndex(n_rankers))
    effects = {
        term: _by_component(f"the effect of {term!r}", values, n_components)
        for term, values in (effects or {}).items()
    }
    odds = _odds(covariates, effects, n_components)
    rates = None if oversampling is None else _rates(oversampling, n_components)
    # The caller may have drawn these from the same seed. Other data keep their released stream.
    is_given_rows = covariates is not None or not isinstance(offered, Integral | None)

    def draw(b: int, weights: np.ndarray, supports: np.ndarray) -> Rankings:
        rng = generator("simulate" * is_given_rows, seed, b)
        if odds is None and rates is None and n_rankings == 1:
            joint = (weights[:, None] * task.lengths).ravel()
            labels, listed = np.divmod(
                rng.choice(joint.size, n_rankers, p=joint), task.lengths.shape[1]
            )
        else:
            shares = weights * (np.ones((n_rankers, 1)) if odds is None else odds)
            sampled = shares if rates is None else shares * rates
            # Given the covariates, these are the expected sample weights in each component.
            weights = proportions("weights", (shares / sampled.sum(1, keepdims=True)).sum(0))
            labels = _categorical(rng, sampled)[person]
            listed = _categorical(rng, task.lengths[labels])
        return Rankings(
            **task.answers(rng, supports, labels, listed + 1),
            items=names,
            named=items is not None,
            rankers=person if n_rankings > 1 else None,
            sample_weights=None if rates is None else 1 / rates[labels],
            covariates=None if covariates is None else covariates.iloc[person],
            truth=Truth(weights, supports, labels, task.shown_lengths(n_items), effects),
        )

    if weights.ndim == 1:
        return draw(0, weights, supports)
    return [draw(b, weights[b], supports[b]) for b in range(len(weights))]


def _mixtures(
    weights: Any, supports: Any, items: Iterable[Any] | None
) -> tuple[np.ndarray, np.ndarray, Names]:
    """Check the weights and supports, and name the items."""
    names = None if items is None else item_names(items)
    if isinstance(supports, pd.DataFrame):
        supports = by_name(supports, names)[0]
        if isinstance(weights, pd.Series):
            weights = by_index("weights", weights, supports.index)
    weights, supports = probabilities("weights", weights), proportions("supports", supports)
    if weights.ndim > 2 or supports.shape[:-1] != weights.shape:
        raise ValueError(
            "weights and supports must have shapes (G,) and (G, K), or (B, G) and (B, G, K), "
            f"not {weights.shape} and {supports.shape}"
        )
    n_items = whole_number("the number of items", supports.shape[-1], 2)
    if names is not None and len(names) != n_items:
        raise ValueError(f"supports has {n_items} items, but {len(names)} are named")
    return weights, supports, names or tuple(map(str, range(n_items)))


def _by_component(name: str, given: Any, n_components: int) -> np.ndarray:
    if isinstance(given, pd.Series):
        given = by_index(name, given, pd.RangeIndex(n_components))
    values = real_array(name, given)
    if values.shape != (n_components,):
        raise ValueError(f"{name} must have a number for each of the {n_components} components")
    return values


def _odds(
    covariates: pd.DataFrame | None, effects: Mapping[str, np.ndarray], n_components: int
) -> np.ndarray | None:
    """Return the factor by which each ranker's covariates multiply each weight, (N, G)."""
    if not effects:
        return None
    if covariates is None:
        raise ValueError(f"the effects of {listing(map(repr, effects))} need covariates=")
    logits = np.zeros((len(covariates), n_components))
    for term, slopes in effects.items():
        values = term_values(covariates, term)
        logits += np.outer(values - values.mean(), slopes)
    return np.exp((logits - logits.max(1, keepdims=True)).clip(-600))


def _rates(oversampling: Any, n_components: int) -> np.ndarray:
    rates = _by_component("oversampling", oversampling, n_components)
    if rates.min() <= 0:
        raise ValueError("oversampling must be positive: no weight makes up for a missing group")
    return rates


def _categorical(rng: np.random.Generator, odds: np.ndarray) -> np.ndarray:
    """Draw a column for each row of unnormalised probabilities."""
    edges = odds.cumsum(1)
    return (rng.random((len(odds), 1)) * edges[:, -1:] >= edges).sum(1)
