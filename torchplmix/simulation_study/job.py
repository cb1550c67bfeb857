"""Simulate and fit one batch of a study's datasets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import torch

from torchplmix._progress import Progress, part_of
from torchplmix.data.rankings import Rankings
from torchplmix.fitting import scheduling
from torchplmix.fitting.clock import Clock
from torchplmix.fitting.pipeline import Request
from torchplmix.fitting.settings import Settings
from torchplmix.models import PROCESSES
from torchplmix.models.unknown import Unknown, parts_of
from torchplmix.postprocessing.criteria import PAPER
from torchplmix.results import recovery
from torchplmix.results.estimates import Estimates
from torchplmix.results.fit import Fit, default_criterion
from torchplmix.results.model import estimates_of
from torchplmix.simulation_study.design import Design
from torchplmix.simulation_study.folder import Tables
from torchplmix.simulation_study.scenarios import Scenarios, digest

EXTRAS = ("LOO", *(process.upper() for process in PROCESSES))

_INTERVAL = 0.95


class Job(NamedTuple):
    """What to do with each batch."""

    design: Design | Scenarios
    settings: Settings
    extras: Sequence[str]
    device: torch.device
    memory: int

    @property
    def runs(self) -> list[Settings]:
        """The fits that each dataset gets."""
        most = max(16, 2 * max(self.settings.sizes))
        processes = [name for name in PROCESSES if name.upper() in self.extras]
        unknown = [replace(self.settings, n_components=Unknown(name, most)) for name in processes]
        return [self.settings, *unknown]

    def datasets(self, cases: Sequence[Any]) -> dict[Any, Rankings]:
        """Simulate datasets, and refuse those that could not be fitted."""
        datasets = {case: self.design.dataset(case) for case in cases}
        for settings in self.runs:
            for case, data in datasets.items():
                try:
                    settings.check(data)
                except ValueError as error:
                    name = ", ".join(f"{field} {value!r}" for field, value in named(case).items())
                    raise ValueError(f"{name}: {error}") from None
            try:
                scheduling.plan(list(datasets.values()), settings, self.device, self.memory)
            except MemoryError as error:
                raise MemoryError(f"{error}, or batch_size") from None
        return datasets

    def run(self, cases: Sequence[Any], progress: Progress) -> Tables:
        """Fit a batch, and return its rows."""
        datasets, advance = (
            list(self.datasets(cases).values()),
            part_of(progress, 1 / len(self.runs)),
        )
        fits = [self._fit(datasets, own, advance) for own in self.runs]
        main = fits[0]
        table = main.criteria(loo="LOO" in self.extras)
        table["converged"] = [estimates_of(model).mode.converged for model in main]
        table["ess"], table["r_hat"] = zip(*(estimates_of(m).verdict for m in main), strict=True)
        if self.settings.max_seconds is not None:
            late = {
                m.dataset for fit in fits for m in fit if estimates_of(m).sample.history.stopped
            }
            table["stopped"] = [model.dataset in late for model in main]
        chosen = {}
        if not self.settings.unknown:
            criteria = table.filter([*PAPER, "WAIC", "LOO"])
            chosen = {name: values.unstack().idxmin(axis=1) for name, values in criteria.items()}
        ess = {
            name: [table["ess"][key] for key in enumerate(sizes)] for name, sizes in chosen.items()
        }
        for fit, own in zip(fits, self.runs, strict=True):
            if own.unknown:
                name = own.unknown.process.upper()
                chosen[name] = _counted(fit, own.unknown)
                ess[name] = [estimates_of(model).verdict.ess for model in fit]
        tables: Tables = {}
        if isinstance(self.design, Scenarios):
            sizes = main.select() if self.settings.unknown else chosen[default_criterion(main)]
            tables = _recovered(main, sizes.tolist())
        tables["criteria"] = table.reset_index().to_dict("records")
        tables["choices"] = [
            {
                "dataset": index,
                "method": name,
                "chosen": int(numbers[index]),
                "ess": ess[name][index],
            }
            for index in range(len(cases))
            for name, numbers in chosen.items()
        ]
        names = [
            named(case) | {"true_components": len(data.truth.weights)}  # type: ignore[union-attr]
            for case, data in zip(cases, datasets, strict=True)
        ]
        return {
            name: [names[row.pop("dataset")] | row for row in rows] for name, rows in tables.items()
        }

    def _fit(
        self, datasets: Sequence[Rankings], settings: Settings, progress: Progress
    ) -> Fit[Any]:
        requests = [Request(data) for data in datasets]
        clock = Clock(settings.max_seconds, settings.is_stoppable)
        results = scheduling.run(requests, settings, self.device, self.memory, progress, clock)
        if clock.is_interrupted:
            raise KeyboardInterrupt  # a fit keeps its draws so far, but a study must redo them
        return Fit(dict(enumerate(datasets)), settings, results, self.device)


def named(case: Any) -> dict[str, Any]:
    """Return the fields that name a dataset."""
    return dict(zip(type(case).__match_args__, case, strict=True))


def _counted(fit: Fit[Any], unknown: Unknown) -> list[int]:
    """Return each dataset's number of components, by the rule that goes with the process."""
    if parts_of(unknown)[0].counts_by_partition:
        return [len(model.partition().unique()) for model in fit]
    return fit.select().tolist()


def _recovered(fit: Fit[Any], chosen: Sequence[int]) -> Tables:
    models = {key: list[Estimates]() for key in fit.datasets}
    for model in fit:
        models[model.dataset].append(estimates_of(model))
    parameters, datasets = recovery.compare(models, chosen, _INTERVAL)
    for row in datasets:
        row["digest"] = digest(fit.datasets[row["dataset"]])
    return {"parameters": parameters, "datasets": datasets}
