"""The entry point: check what a study is asked to do, and run it."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from torchplmix import api
from torchplmix._arguments import one_of, whole_number
from torchplmix._warnings import ConvergenceWarning, DataWarning, warn
from torchplmix.data.rankings import Rankings
from torchplmix.distributed import find_team
from torchplmix.fitting import hardware
from torchplmix.fitting.settings import Settings
from torchplmix.models.prior import Prior
from torchplmix.models.unknown import Unknown
from torchplmix.results.identification import data_warning, design_warning
from torchplmix.simulation_study.batches import finish
from torchplmix.simulation_study.design import CENSORING, Design
from torchplmix.simulation_study.folder import Folder
from torchplmix.simulation_study.job import EXTRAS, Job
from torchplmix.simulation_study.outcome import Study, shortcomings
from torchplmix.simulation_study.scenarios import Scenarios, digest

__all__ = ["study"]

_BATCH_SIZES = {("numba", "cpu"): 24, ("torch", "cpu"): 120}
_ACCELERATOR_BATCH_SIZE = 600
_CPU_MEMORY = "1GB"


def study(
    folder: str | os.PathLike[str],
    *,
    scenarios: Mapping[Any, Callable[[int], Rankings]] | None = None,
    true_components: int | Iterable[int] = range(1, 5),
    censoring: Iterable[str] | Mapping[str, Any] = tuple(CENSORING),
    n_datasets: int = 100,
    n_rankers: int = 1000,
    n_items: int = 6,
    beta: tuple[float, float] = (0.3, 0.3),
    n_components: int | Iterable[int] | Unknown = range(1, 8),
    extras: Iterable[str] = (),
    prior: Prior = api.PAPER_PRIOR,
    lengths: str = "given",
    covariates: Iterable[str] | None = None,
    n_starts: int = api.N_STARTS,
    max_iterations: int = api.MAX_ITERATIONS,
    tolerance: float = api.TOLERANCE,
    sampler: str | None = None,
    ess: int | None = None,
    max_seconds: float | None = None,
    draws: int = api.DRAWS,
    burn_in: int = 2_000,
    chains: int = api.CHAINS,
    keep: int = api.KEEP,
    seed: int = 0,
    device: Any = "cpu",
    backend: str = "auto",
    dtype: Any = "auto",
    batch_size: int | None = None,
    memory: int | str | None = None,
    distributed: bool = True,
    progress: bool | None = None,
) -> Study:
    """Simulate datasets, fit each with several G, and compare the results with the truth.

    The defaults are the study of Mollica and Tardella (2017). Run it again to resume it, or with
    more datasets or scenarios to add to it. Under ``torchrun`` the ranks share the batches, only
    the first needs the folder, and all get the result.

    The other parameters are those of `fit`.

    Parameters
    ----------
    folder : path
        Where finished batches go, and then the tables as CSV.
    scenarios : dict, optional
        Your own design: names, and functions that take a seed and return one simulated dataset.
        Replicate r gets the seed ``1_000_000 * seed + r``.
    true_components : int or iterable of int
        In the paper's design, the true G of each scenario. The weights are equal.
    censoring : names, or a dict
        The paper's "A", "B" and "C", or your own names with their probabilities of listing
        1, ..., K - 1 items. Every censoring is applied to the same complete orderings.
    n_datasets : int
        The datasets in each scenario.
    n_rankers, n_items : int
        In the paper's design, N and K.
    beta : (float, float)
        In the paper's design, the Beta distribution of the true supports.
    extras : names
        Methods to add to the paper's criteria and WAIC, at extra cost: "LOO", and an `Unknown`
        number by its process in capitals: the posterior mode of "MFM" or "DP", or as in the paper
        the clusters in Dahl's partition of "BNPPLM".
    sampler : str, optional
        By default "gibbs" in the paper's design, and "auto" with scenarios.
    max_seconds : float, optional
        The limit for each batch.
    batch_size : int, optional
        The datasets fitted and written together: by default 24 with Numba, 120 with torch on a
        CPU, and 600 on a GPU.
    memory : int or str, optional
        The budget of each process for one batch, beyond what Python and PyTorch take. By default
        1GB on a CPU, and on a GPU what `fit` would take of the host's and the device's.

    Returns
    -------
    Study
    """
    paper = {
        "true_components": true_components,
        "censoring": censoring,
        "n_rankers": n_rankers,
        "n_items": n_items,
        "beta": beta,
    }
    design = _design(scenarios, paper, n_datasets, seed)
    extras = sorted({extras} if isinstance(extras, str) else set(extras))
    for name in extras:
        one_of("extras", name, EXTRAS)
    if isinstance(n_components, Unknown) and (scenarios is None or extras):
        raise ValueError('n_components must be numbers; extras=["MFM"] adds an unknown G')
    draws, chains, keep = api.lengths_of_run(ess, draws, chains, keep)
    team = find_team(distributed)
    device = hardware.find_device(device)
    settings = Settings(
        n_components=n_components,  # type: ignore[arg-type]
        prior=prior,
        lengths=lengths,
        covariates=() if covariates is None else covariates,  # type: ignore[arg-type]
        n_starts=n_starts,
        max_iterations=max_iterations,
        tolerance=tolerance,
        sampler=("gibbs" if scenarios is None else "auto") if sampler is None else sampler,
        ess=ess,
        max_seconds=max_seconds,
        draws=draws,
        burn_in=burn_in,
        chains=chains,
        keep=keep,
        seed=seed,
        backend=hardware.backend_name(backend, device),
        dtype=str(dtype).removeprefix("torch."),
    )
    usual_size = _BATCH_SIZES.get((settings.backend, device.type), _ACCELERATOR_BATCH_SIZE)
    size = whole_number("batch_size", usual_size if batch_size is None else batch_size, 1)
    memory = _CPU_MEMORY if memory is None and device.type == "cpu" else memory
    job = Job(design, settings, extras, device, hardware.memory_budget(memory))
    manifest = design.to_json() | settings.to_json() | {"extras": extras}
    if settings.backend == "torch":
        manifest["device"] = device.type

    cases = design.cases()
    job.datasets(cases[:size])  # refuses what could not run, before the folder is touched
    firsts = {case: job.datasets([case])[case] for case in cases if case.replicate == 0}
    team.agree(json.dumps([manifest, cases, size, list(map(digest, firsts.values()))]))
    # The paper's Beta supports make extreme datasets on purpose, so only its design is judged.
    about = data_warning if scenarios else design_warning
    if text := about({case[0]: data for case, data in firsts.items()}, settings):
        warn(text, DataWarning)
    result = finish(job, size, Folder(folder), manifest, team, progress)
    if text := shortcomings(result, settings):
        warn(text, ConvergenceWarning)
    return result


def _design(
    scenarios: Any, paper: dict[str, Any], n_datasets: int, seed: int
) -> Design | Scenarios:
    if scenarios is None:
        return Design.of(**paper, n_datasets=n_datasets, seed=seed)
    for name, value in paper.items():
        if repr(value) != repr((study.__kwdefaults__ or {})[name]):
            raise ValueError(
                f"{name} belongs to the paper's design; with scenarios, set it in their functions"
            )
    return Scenarios.of(scenarios, n_datasets, seed)
