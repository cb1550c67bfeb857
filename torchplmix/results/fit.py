"""All the models of one call: choose among them, compare them, save them."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchplmix._arguments import one_of
from torchplmix._progress import progress_bar
from torchplmix._text import listing
from torchplmix._threads import run_tasks, thread_count
from torchplmix._warnings import ConvergenceWarning, DataWarning, warn
from torchplmix.data.rankings import Rankings
from torchplmix.fitting import extension
from torchplmix.fitting.records import Result
from torchplmix.fitting.settings import Settings
from torchplmix.postprocessing.criteria import PAPER
from torchplmix.results import chosen, criteria, new_data, recovery, saved, tables, warnings
from torchplmix.results.estimates import Estimates, MapEstimate, Posterior, storage_device
from torchplmix.results.identification import data_warning, stacking_warning
from torchplmix.results.model import Model, estimates_of

__all__ = ["Fit", "convergence_warning", "default_criterion", "only", "rivals", "settings_of"]

_MOST_PARETO_K = 0.7

M = TypeVar("M", bound=Model)


class Fit(Generic[M]):
    """All of `torchplmix.Fit` but how it prints and reports itself."""

    _model_type: type[Any] = Model

    def __init__(
        self,
        datasets: Mapping[Any, Rankings],
        settings: Settings,
        results: Sequence[Sequence[Result]],
        device: torch.device,
    ) -> None:
        self.datasets, self.device = MappingProxyType(dict(datasets)), device
        self._settings, self._results = settings, results
        self._models: dict[Hashable, list[M]] = {
            key: [self._model_type(key, device, Estimates(data, settings, r)) for r in own]
            for (key, data), own in zip(datasets.items(), results, strict=True)
        }

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that shaped the results, as plain values."""
        return self._settings.to_json()

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that fitting gave."""
        texts = data_warning(self.datasets, self._settings), convergence_warning(self)
        return tuple(filter(None, texts))

    def criteria(
        self, *, loo: bool = False, include_lengths: bool = False, errors: bool = False
    ) -> pd.DataFrame:
        """Tabulate the criteria for the number of components. Less is better.

        DIC1, DIC2, BPIC1, BPIC2, BICM1, BICM2 and WAIC use all draws, stored or not. `fit_map`
        gives only BIC, and an unknown G only WAIC.

        Parameters
        ----------
        loo : bool
            Add ``LOO``, from the stored draws; ``LOO_se``, its standard error over samples of
            rankers; and ``pareto_k``, the largest over the rankers.
        include_lengths : bool
            Count the probability of each ordering's length, under one distribution for all
            rankers. This puts a plain fit on the scale of one with ``lengths="by_component"``.
        errors : bool
            Add each criterion's Monte Carlo standard error, as ``DIC1_mcse`` and so on.

        Returns
        -------
        DataFrame
            Indexed (dataset, n_components).
        """

        def row(model: Model) -> dict[str, float]:
            return criteria.criteria(estimates_of(model), loo, include_lengths, errors)

        return self._tabulate(row, "Criteria") if loo or errors else self._frame([*map(row, self)])

    def select(self, criterion: str | None = None) -> pd.Series:
        """Return the number of components that a criterion chooses for each dataset.

        Parameters
        ----------
        criterion : str, optional
            By default BPIC1; BIC after `fit_map`; and the posterior mode where G was unknown.

        Returns
        -------
        Series
            By dataset.
        """
        if self._settings.unknown:
            if criterion is not None:
                raise ValueError("G was unknown, so its posterior mode chooses: pass no criterion")
            modes = [model.n_components for model in self]
            return pd.Series(modes, _keys(self.datasets), name="n_components")
        default, sizes = default_criterion(self), self._settings.sizes
        criterion = default if criterion is None else criterion
        one_of("criterion", criterion, (*PAPER, "WAIC", "LOO"))
        if criterion != "BIC" and not self._settings.draws:
            raise ValueError(f"{criterion} needs posterior draws: use fit, or choose by BIC")
        table = self.criteria(loo=criterion == "LOO")
        if criterion == "LOO" and table["pareto_k"].max() > _MOST_PARETO_K:
            text = f"LOO is unreliable: a Pareto k is above {_MOST_PARETO_K}; see Model.loo."
            warn(text, ConvergenceWarning)
        own, usual = (
            np.array(sizes)[table[name].to_numpy().reshape(-1, len(sizes)).argmin(1)]
            for name in (criterion, default)
        )
        # Fitting has already said where the default's choice is at an end.
        other = {key: g for key, g, h in zip(self.datasets, own, usual, strict=True) if g != h}
        if texts := chosen.about_choice(other, criterion, sizes, len(self.datasets)):
            warn(" ".join(texts), ConvergenceWarning)
        return pd.Series(own, _keys(self.datasets), name="n_components")

    def best(self, criterion: str | None = None, *, dataset: Hashable = None) -> M:
        """Return the model that `select` chooses.

        Parameters
        ----------
        criterion : str, optional
            As in `select`.
        dataset : hashable, optional
            The dataset's key, if there are several.

        Returns
        -------
        Model
        """
        return self.model(only(self, dataset).select(criterion).iloc[0], dataset=dataset)

    def model(self, n_components: int, *, dataset: Hashable = None) -> M:
        """Return the model with a given number of components.

        Parameters
        ----------
        n_components : int
        dataset : hashable, optional
            The dataset's key, if there are several.

        Returns
        -------
        Model
        """
        models = {model.n_components: model for model in self._models[_key(self, dataset)]}
        if n_components not in models:
            raise ValueError(
                f"no model has {n_components!r} components; this fit has {listing(models, 12)}"
            )
        return models[n_components]

    def component_probabilities(self) -> pd.DataFrame:
        """Tabulate the posterior of the number of occupied components, where G was unknown.

        Returns
        -------
        DataFrame
            A row for each dataset, and a column for each number.
        """
        if not self._settings.unknown:
            raise ValueError("this needs a fit with n_components=torchplmix.Unknown()")
        counts = np.array([estimates_of(model).sample.occupancy[1:] for model in self])
        columns = pd.RangeIndex(1, counts.shape[1] + 1, name="n_components")
        return pd.DataFrame(counts / counts.sum(1, keepdims=True), _keys(self.datasets), columns)

    def summary(self, interval: float = 0.95, *, reference: str | None = None) -> pd.DataFrame:
        """Tabulate `Model.summary` for every model.

        Parameters
        ----------
        interval, reference
            As in `Model.summary`.

        Returns
        -------
        DataFrame
            Indexed (dataset, n_components, parameter, component, item).
        """
        each = [model.summary(interval, reference=reference) for model in self]
        table, models = pd.concat(each), self._index.repeat([len(own) for own in each])
        levels = [i.get_level_values(name) for i in (models, table.index) for name in i.names]
        return table.set_axis(tables.ordered_index(levels))

    def check(self, *, seed: int = 0) -> pd.DataFrame:
        """Tabulate `Model.check` for every model.

        Parameters
        ----------
        seed : int
            For the replicated data.

        Returns
        -------
        DataFrame
            Indexed (dataset, n_components).
        """
        return self._tabulate(lambda model: model.check(seed=seed).to_dict(), "Checking")

    def diagnostics(self) -> pd.DataFrame:
        """Tabulate how EM ended and how well the chains mixed.

        Returns
        -------
        DataFrame
            Indexed (dataset, n_components). EM gives ``converged`` and ``times_found``. With four
            stored draws or more there are ``r_hat``, ``ess_bulk`` and ``ess_tail``, the worst over
            quantities that ignore labels. A sample has its ``sampler``, the ``draws`` in each
            chain, its ``divergences``, and the ``restarts`` of stuck chains.
        """
        return self._tabulate(lambda model: tables.convergence(estimates_of(model)), "Diagnosing")

    def extend(
        self,
        *,
        ess: int | None = None,
        draws: int | None = None,
        n_components: int | Iterable[int] | None = None,
        max_seconds: float | None = None,
        sampler: str | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Sample on from where the chains ended. This fit, loaded or not, stays as it is.

        Parameters
        ----------
        ess : int, optional
            Go on until every quantity that ignores labels has this ESS, and an R-hat under 1.01.
        draws : int, optional
            Add this many draws to each chain; with ``ess``, at least this many.
        n_components : int or iterable of int, optional
            The models to extend. By default, all.
        max_seconds, progress
            As in `fit`.
        sampler : {"auto", "gibbs", "hmc", "tempered"}, optional
            By default, the fit's own.

        Returns
        -------
        Fit
            With all the models, extended or not.
        """
        settings, results = extension.extend(
            self.datasets,
            self._settings,
            self._results,
            self.device,
            ess=ess,
            draws=draws,
            max_seconds=max_seconds,
            sampler=sampler,
            n_components=n_components,
            progress=progress,
        )
        longer = type(self)(self.datasets, settings, results, self.device)
        if text := convergence_warning(longer):
            warn(text, ConvergenceWarning)
        return longer

    def held_out(self, data: Rankings | Sequence[Rankings] | Mapping[Any, Rankings]) -> pd.Series:
        """Return each model's log-likelihood of new data. More is better.

        Parameters
        ----------
        data : Rankings, or a list or dict of them
            One serves all datasets; a list or dict gives each its own.

        Returns
        -------
        Series
            Indexed (dataset, n_components): posterior predictive, or at the MAP after `fit_map`.
        """
        if isinstance(data, Rankings):
            data = dict.fromkeys(self.datasets, data)
        tests: Mapping[Any, Rankings] = data if isinstance(data, Mapping) else dict(enumerate(data))
        if tests.keys() != self.datasets.keys():
            raise ValueError(f"data must have the fit's keys: {listing(map(repr, self.datasets))}")

        def row(model: Model) -> dict[str, float]:
            own, is_sampled = estimates_of(model), bool(self._settings.draws)
            scorer = own.scorer(new_data.rankings(own, tests[model.dataset]), posterior=is_sampled)
            log_probs = scorer.log_probs(own.draws if is_sampled else own.mode_as_draw)
            return {"log_likelihood": scorer.data.counts @ log_probs}

        return self._tabulate(row, "Scoring")["log_likelihood"]

    def recovery(
        self, criterion: str | None = None, *, interval: float = 0.95
    ) -> recovery.Recovery:
        """Compare the fits of simulated datasets with their truth.

        Parameters are those of the model with the true G, whether or not it is chosen. The
        assignments of rankers are those of the chosen model.

        Parameters
        ----------
        criterion : str, optional
            What chooses G, as in `select`.
        interval : float
            The probability of the equal-tailed credible intervals.

        Returns
        -------
        Recovery
            With the frames ``parameters`` and ``datasets``, and their ``summary()``.
        """
        models = {key: list(map(estimates_of, own)) for key, own in self._models.items()}
        rows = recovery.compare(models, self.select(criterion).tolist(), interval)
        return recovery.tabulate(*rows, ["dataset"])

    def stack_map(self, n_components: int) -> MapEstimate:
        """Stack the datasets' `Model.map` on a first axis, B.

        Parameters
        ----------
        n_components : int

        Returns
        -------
        MapEstimate
            Items go by position, and a dataset with fewer is padded with support 0.
        """
        return MapEstimate(*self._stack(n_components, "map"))

    def stack_posterior(self, n_components: int) -> Posterior:
        """Stack the datasets' `Model.posterior` on a first axis, B.

        Parameters
        ----------
        n_components : int

        Returns
        -------
        Posterior
            Items go by position, and a dataset with fewer is padded with support 0.
        """
        models = (self.model(n_components, dataset=key) for key in self.datasets)
        if self._settings.unknown:
            raise ValueError("G was unknown, so the datasets have unequal numbers of draws")
        if len({estimates_of(model).sample.deviance.shape for model in models}) > 1:
            raise ValueError(
                "sampling stopped early, so the datasets have unequal numbers of stored draws; "
                "finish it with fit.extend"
            )
        return Posterior(*self._stack(n_components, "posterior"))

    def to(self, device: Any) -> Self:
        """Return the fit with its tensors on another device.

        Parameters
        ----------
        device : str or torch.device

        Returns
        -------
        Fit
        """
        return type(self)(self.datasets, self._settings, self._results, storage_device(device))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, settings and results to one file, atomically. `load` reads it.

        Parameters
        ----------
        path : str or path
        """
        saved.write(path, self.datasets, self._settings, self._results)

    def __iter__(self) -> Iterator[M]:
        return (model for own in self._models.values() for model in own)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self.datasets), self._settings, self._results, self.device)

    @property
    def _index(self) -> pd.MultiIndex:
        sizes = pd.Index([model.n_components for model in self], name="n_components")
        return pd.MultiIndex.from_arrays([_keys(model.dataset for model in self), sizes])

    def _frame(self, records: Sequence[dict[str, Any]]) -> pd.DataFrame:
        return pd.DataFrame(records, self._index)

    def _tabulate(self, row: Callable[[Model], dict[str, Any]], label: str) -> pd.DataFrame:
        """Compute a row for each model, on all cores."""
        records: dict[Model, dict[str, Any]] = {}

        def task(model: Model) -> Iterator[float]:
            records[model] = row(model)
            yield 1.0

        with progress_bar(label, None) as progress:
            run_tasks([partial(task, model) for model in self], thread_count(), progress)
        return self._frame([records[model] for model in self])

    def _stack(self, n_components: int, name: str) -> list[Any]:
        each = [getattr(self.model(n_components, dataset=key), name) for key in self.datasets]
        if text := stacking_warning(self.datasets):
            warn(text, DataWarning)
        fields = zip(*each, strict=True)
        return [None if parts[0] is None else _padded(parts, self.device) for parts in fields]


def settings_of(fit: Fit[Any]) -> Settings:
    """Return a fit's settings as a record, for the package's own use."""
    return fit._settings


def default_criterion(fit: Fit[Any]) -> str:
    """Return the criterion that chooses among fixed numbers of components unless one is named."""
    return "BPIC1" if settings_of(fit).draws else "BIC"


def only(fit: Fit[M], dataset: Hashable) -> Fit[M]:
    """Return the part of a fit that concerns one dataset; None will do if it has no other."""
    key = _key(fit, dataset)
    if len(fit.datasets) == 1:
        return fit
    results = [[estimates_of(model).result for model in fit._models[key]]]
    return type(fit)({key: fit.datasets[key]}, settings_of(fit), results, fit.device)


def rivals(fit: Fit[Any], criterion: str | None = None, dataset: Hashable = None) -> list[int]:
    """Return the other G that Monte Carlo error alone may have kept from being chosen."""
    own = [estimates_of(model) for model in only(fit, dataset)]
    return criteria.rivals(own, criterion or default_criterion(fit))


def convergence_warning(fit: Fit[Any]) -> str:
    """Say what may be wrong with the results; an empty string if nothing."""
    settings, models = settings_of(fit), {key: list[Estimates]() for key in fit.datasets}
    for model in fit:
        models[model.dataset].append(estimates_of(model))
    texts = warnings.about_models(models, settings)
    best = {key: own[0] for key, own in models.items()}
    if len(settings.sizes) > 1:
        sizes = dict(zip(models, fit.select(), strict=True))
        texts += chosen.about_choice(sizes, default_criterion(fit), settings.sizes, len(models))
        best = {key: estimates_of(fit.model(g, dataset=key)) for key, g in sizes.items()}
        if settings.draws:
            texts += chosen.about_penalty(best)
    if settings.draws:
        texts += chosen.about_effects(best)
    texts += chosen.about_anchors(best) + chosen.about_ridges(best) + chosen.about_exact_fits(best)
    return " ".join(texts)


def _key(fit: Fit[Any], dataset: Hashable) -> Hashable:
    if dataset is None and len(fit.datasets) == 1:
        return next(iter(fit.datasets))
    if dataset not in fit.datasets:
        keys = listing(map(repr, fit.datasets))
        raise ValueError(f"dataset must be one of this fit's keys ({keys}), not {dataset!r}")
    return dataset


def _keys(keys: Any) -> pd.Index:
    return pd.Index(list(keys), name="dataset", tupleize_cols=False)


def _padded(parts: Sequence[Any], device: torch.device) -> Tensor:
    if not isinstance(parts[0], Tensor):
        return torch.tensor(np.array(parts), device=device)
    width = max(part.shape[-1] for part in parts)
    return torch.stack([torch.nn.functional.pad(p, (0, width - p.shape[-1])) for p in parts])
