"""One fitted mixture of one dataset: the questions that users can put to it."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy.special import entr
from torch import Tensor

from torchplmix._arguments import one_of, whole_number
from torchplmix._warnings import ConvergenceWarning, warn
from torchplmix.backends.blocks import Parameters
from torchplmix.data.rankings import Rankings
from torchplmix.data.rows import people, shares
from torchplmix.distributions import PlackettLuceMixture
from torchplmix.postprocessing import labelling, predictive
from torchplmix.postprocessing.partition import dahl_partition, numbered_like
from torchplmix.results import new_data, predictions, tables
from torchplmix.results.criteria import leave_one_out
from torchplmix.results.estimates import Estimates, MapEstimate, Posterior, storage_device
from torchplmix.results.membership import ROUGH_DRAWS, conflict, memberships

__all__ = ["Model", "estimates_of"]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """All of `torchplmix.Model` but how it prints and exports itself."""

    dataset: Hashable
    device: torch.device
    _estimates: Estimates

    @property
    def data(self) -> Rankings:
        """The data that were fitted."""
        return self._estimates.data

    @property
    def n_components(self) -> int:
        """G; where it was unknown, the likeliest number of occupied components."""
        return self._estimates.n_components

    @property
    def items(self) -> tuple[str, ...]:
        """The items' names, in the order of the supports."""
        return self.data.items

    @cached_property
    def map(self) -> MapEstimate:
        """The posterior mode: with the default prior, the maximum-likelihood estimate."""
        mode = self._estimates.mode
        weights, supports, lengths = self._tensors(mode.parameters)
        return MapEstimate(weights, supports, mode.log_likelihood, mode.converged, lengths)

    @cached_property
    def posterior(self) -> Posterior:
        """The stored draws. Where G was unknown, those with `n_components`, as one chain."""
        weights, supports, lengths = self._tensors(self._estimates.labelled)
        return Posterior(weights, supports, self._tensor(self._estimates.deviance), lengths)

    def summary(self, interval: float = 0.95, *, reference: str | None = None) -> pd.DataFrame:
        """Tabulate the weights, the supports and any other parameters.

        Parameters
        ----------
        interval : float
            The probability of the equal-tailed credible interval.
        reference : str, optional
            An item. The ``support`` rows then hold the log of each support over that item's.

        Returns
        -------
        DataFrame
            Indexed (parameter, component, item). The columns are ``map``; with a sample, ``mean``,
            ``sd``, ``lower`` and ``upper``; and with four stored draws or more in a chain,
            ``ess_bulk``, ``ess_tail`` and ``r_hat``. A parameter of the whole mixture has the
            component -1, and one that only the sampler estimates has NaN for its ``map``.
        """
        return tables.summary(self._estimates, interval, reference)

    def effects(self, interval: float = 0.95, *, reference: int = 0) -> pd.DataFrame:
        """Tabulate how the covariates change the odds of belonging to each component.

        Parameters
        ----------
        interval : float
            The probability of the equal-tailed credible interval.
        reference : int
            The component against which the odds of the others are taken; by default the heaviest.

        Returns
        -------
        DataFrame
            Odds ratios, indexed (component, term): for one more unit of a number, or for a category
            against the first. ``intercept`` is the odds where all terms are 0. The columns are
            ``map`` and, with a sample, ``median``, ``lower``, ``upper``, and the ESS and R-hat.
        """
        return tables.effects(self._estimates, interval, reference)

    def modal_orderings(self) -> list[tuple[str, ...]]:
        """Order the items of each component by posterior mean support, or else by the MAP.

        Returns
        -------
        list of tuple of str
        """
        orders = np.argsort(-self._estimates.point.supports, kind="stable")
        return [tuple(self.items[item] for item in order) for order in orders]

    def membership(
        self, data: Any = None, *, posterior: bool = False, covariates: Any = None
    ) -> Tensor:
        """Return the probability that each row comes from each component.

        Parameters
        ----------
        data : Rankings, or rows of names or of positions from 0, optional
            By default, the fitted data.
        posterior : bool
            Take the mean over the draws, in place of the value at the MAP.
        covariates : dict or DataFrame, optional
            For a model with covariates: one value of each for all rows, or a row for each row,
            matched by index to the ids or to the frame that gave the rows. By default, those that
            the data carry.

        Returns
        -------
        Tensor, shape (rows, G)
            In a panel, all of a person's rows have the probabilities given all of them.
        """
        data = new_data.rankings(self._estimates, data, covariates)
        return self._tensor(memberships(self._estimates, data, posterior))

    def assignments(
        self, data: Any = None, *, posterior: bool = False, covariates: Any = None
    ) -> pd.DataFrame:
        """Tabulate the likeliest component of each ranker.

        Parameters
        ----------
        data, posterior, covariates
            As in `membership`. A warning says if the MAP and the draws place many differently.

        Returns
        -------
        DataFrame
            A row for each row of the data, by id if it has ids, or else indexed like the frame that
            gave the rows; in a panel, for each person. The columns are ``component``, its
            ``probability``, then ``probability_0``, and so on.
        """
        data = new_data.rankings(self._estimates, data, covariates)
        if not posterior and (text := conflict(self._estimates)):
            remedy = "pass posterior=True for components that agree with the summary"
            warn(f"These assignments are at the MAP, but {text}; {remedy}.", ConvergenceWarning)
        rows, index = new_data.ranker_rows(data)
        chances = memberships(self._estimates, data, posterior)[rows]
        columns = {"component": chances.argmax(1), "probability": chances.max(1)}
        columns |= {f"probability_{g}": chance for g, chance in enumerate(chances.T)}
        return pd.DataFrame(columns, index)

    def entropy(self) -> float:
        """Return the classification entropy, which says how much the components overlap.

        Returns
        -------
        float
            The mean entropy of the rankers' memberships at the MAP, over log G. It is 0 if every
            ranker's component is certain, and 1 if all components are equally likely for all.
        """
        if self.n_components == 1:
            return 0.0
        by_row = entr(memberships(self._estimates, self.data, posterior=False)).sum(1)
        return float(np.average(by_row, weights=shares(self.data))) / math.log(self.n_components)

    def partition(self, *, seed: int = 0) -> Tensor:
        """Return Dahl's (2006) least-squares clustering of the rankers.

        Parameters
        ----------
        seed : int
            For the sampled labels that are among the candidates.

        Returns
        -------
        Tensor, shape (rows,)
            Each cluster has the number of the component that it matches in the draws. Where G was
            unknown there can be further clusters, from G on.
        """
        own, rng = self._estimates, np.random.default_rng(whole_number("seed", seed, 0))
        scorer = own.scorer(posterior=True)
        clusters = dahl_partition(scorer, own.draws, rng)[scorer.data.of_row]
        if text := conflict(own):
            remedy = "pass posterior=True to membership() and assignments() to agree with it"
            warn(f"The partition follows the draws, but {text}; {remedy}.", ConvergenceWarning)
        rankers = memberships(own, self.data, True, ROUGH_DRAWS) * shares(self.data)[:, None]
        return self._tensor(numbered_like(clusters, rankers))

    def log_prob(
        self, data: Any = None, *, posterior: bool = False, covariates: Any = None
    ) -> Tensor:
        """Return the log-probability of each row, for one ranker.

        With ``lengths="by_component"`` it includes the probability of the ordering's length.

        Parameters
        ----------
        data, covariates
            As in `membership`.
        posterior : bool
            Give the posterior predictive probability, in place of that at the MAP.

        Returns
        -------
        Tensor, shape (rows,)
            A panel has one for each person, of all their rows, in the order of `assignments`.
        """
        own = self._estimates
        data = new_data.rankings(own, data, covariates)
        scorer = own.scorer(data, posterior=posterior)
        log_probs = scorer.log_probs(own.draws if posterior else own.mode_as_draw)
        return self._tensor(log_probs[scorer.data.of_row[people(data) > 0]])

    def loo(self) -> pd.DataFrame:
        """Leave out one ranker at a time, by PSIS on the stored draws.

        Returns
        -------
        DataFrame
            With the rows of `assignments`: the ``count`` of rankers (with sample weights, their
            effective number), the log predictive probability ``elpd`` of one of them, and
            ``pareto_k``, above 0.7 where that estimate is not to be trusted.
        """
        rows, index = new_data.ranker_rows(self.data)
        elpd, pareto_k = np.array(leave_one_out(self._estimates))[:, self._estimates.choices.of_row]
        columns = {"count": shares(self.data), "elpd": elpd, "pareto_k": pareto_k}
        return pd.DataFrame({name: values[rows] for name, values in columns.items()}, index)

    def check(self, *, seed: int = 0) -> pd.Series:
        """Return the posterior predictive p-values. Below 0.05, the model does not fit.

        A p-value above 0.95 is no sign of a good fit either. The paper's paired forms can give one
        to a mixture that does not fit, since they expect the counts of its averaged supports.

        Parameters
        ----------
        seed : int
            For the replicated data.

        Returns
        -------
        Series
            The paper's ``top1``, ``paired``, ``top1_by_length`` and ``paired_by_length``, and then
            ``paired_mixture``, which expects the mixture's own pair probabilities.
        """
        return pd.Series(self.discrepancies(seed=seed).p_values, predictive.CHECKS, name="p")

    def discrepancies(self, *, seed: int = 0) -> predictive.Discrepancies:
        """Return the observed and replicated discrepancies behind `check`, one for each draw.

        Parameters
        ----------
        seed : int
            For the replicated data.

        Returns
        -------
        Discrepancies
            ``observed`` and ``replicated`` (draws, checks), and the replicates' frequencies.
        """
        mixture, draws = self._estimates.sampled, self._estimates.draws
        return predictive.discrepancies(self.data, mixture, mixture.report(draws), seed)

    def top_k(
        self,
        k: int = 1,
        *,
        among: Sequence[str] | None = None,
        interval: float = 0.95,
        covariates: Any = None,
    ) -> pd.DataFrame:
        """Tabulate the probability that each item is among a new ranker's ``k`` best.

        Parameters
        ----------
        k : int
        among : list of str, optional
            The items on offer. By default, all, and the `unseen` ones if the model has them.
        interval : float
            The probability of the equal-tailed credible interval.
        covariates : dict or DataFrame, optional
            For a model with covariates: one ranker's, or a row for each of several, whose index
            then leads the table's. By default, the mean over the fitted rankers.

        Returns
        -------
        DataFrame
            By item: ``map`` and, with a sample, ``mean``, ``sd``, ``lower`` and ``upper``.
        """
        return predictions.top_k(self._estimates, k, among, interval, covariates)

    def beats(self, *, interval: float = 0.95, covariates: Any = None) -> pd.DataFrame:
        """Tabulate the probability that a new ranker prefers one item to another.

        Parameters
        ----------
        interval, covariates
            As in `top_k`.

        Returns
        -------
        DataFrame
            Indexed (item, other), with the columns of `top_k`.
        """
        return predictions.beats(self._estimates, interval, covariates)

    def next_item(
        self, prefix: Sequence[Any], *, interval: float = 0.95, covariates: Any = None
    ) -> pd.DataFrame:
        """Tabulate the probability that each item comes next, for a ranker who lists another.

        The prefix tells of the ranker's component; with a model of length, so does going on.

        Parameters
        ----------
        prefix : list of names or of positions from 0
            The items listed so far, best first.
        interval, covariates
            As in `top_k`.

        Returns
        -------
        DataFrame
            A row for each item that is not in the prefix, with the columns of `top_k`.
        """
        return predictions.next_item(self._estimates, prefix, interval, covariates)

    def unseen(self) -> float:
        """Return the chance that a new ranker's first choice is an item that nobody has listed.

        Returns
        -------
        float
            The posterior mean, over all stored draws. It needs ``Unknown("bnpplm")``.
        """
        if not self._estimates.sampled.has_lump:
            raise ValueError(
                "this model gives no chance to items that the data do not name; "
                'fit n_components=torchplmix.Unknown("bnpplm")'
            )
        draws = self._estimates.draws
        return float((draws.weights * draws.supports[..., -1]).sum(-1).mean())

    def distribution(self) -> PlackettLuceMixture:
        """Return the mixture of orderings at the MAP.

        Returns
        -------
        PlackettLuceMixture
            It has no model of length, and with covariates its weights are the fitted rankers' mean.
        """
        return PlackettLuceMixture(self.map.weights, self.map.supports.log())

    def relabel(self, method: str | None = None, *, to: "Model | None" = None) -> Self:
        """Return the model with its draws, or its components, numbered in another way.

        Parameters
        ----------
        method : {"auto", "pivotal", "ecr", "stephens", "none"}, optional
            How the components of each draw are matched to the MAP's.
        to : Model, optional
            Give each component the number of the one of this model that has the nearest supports,
            on the items that both have. Components that are left over come last.

        Returns
        -------
        Model
        """
        own = self._estimates
        if method is not None or to is None:
            one_of("method", method, labelling.METHODS)
            _ = own.sample
            own = replace(own, relabelling=str(method))
        if to is not None:
            if not isinstance(to, Model):
                raise ValueError(
                    f"to must be a Model, such as fit.best(), not a {type(to).__name__}"
                )
            own = own.numbered_like(estimates_of(to))
        return replace(self, _estimates=own)

    def to(self, device: Any) -> Self:
        """Return the model with its tensors on another device.

        Parameters
        ----------
        device : str or torch.device

        Returns
        -------
        Model
        """
        return replace(self, device=storage_device(device))

    def _tensor(self, array: np.ndarray) -> Tensor:
        with torch.inference_mode(False):  # a cached inference tensor would be of no use later
            return torch.tensor(array, device=self.device)

    def _tensors(self, parameters: Parameters) -> tuple[Tensor, Tensor, Tensor | None]:
        tensors = {name: self._tensor(value) for name, value in parameters.items()}
        return tensors["weights"], tensors["supports"], tensors.get("lengths")


def estimates_of(model: Model) -> Estimates:
    """Return the arrays behind a model, for the package's own tables and plots."""
    return model._estimates
