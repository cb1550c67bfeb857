"""How time and memory grow with rankers, datasets, distinct orderings and items.

Each case runs in a process of its own, on one core. Memory is the rise in peak resident size
while fitting, as Linux reports it. Real data come from ../shared/data.
"""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from common import SHARED, machine, seconds, seconds_per_sweep, study_datasets, table, warm_up

import torchplmix as plm


def real(name: str, times: int = 1) -> plm.Rankings:
    data = plm.read(SHARED / "data" / name, unranked="absent" if "nascar" in name else "last")
    return repeated(data, times)


def repeated(data: plm.Rankings, times: int) -> plm.Rankings:
    counts = times * data.counts
    return plm.Rankings.from_orderings(data.to_orderings(), counts=counts, unranked=data.unranked)


def study(count: int, times: int = 1) -> list[plm.Rankings]:
    return [repeated(data, times) for data in study_datasets(count)]


def top_ten(n_rankers: int, n_items: int) -> plm.Rankings:
    supports = np.random.default_rng(0).gamma(1, size=(3, n_items))
    return plm.simulate([0.5, 0.3, 0.2], supports, n_rankers, lengths=10)


def resident(field: str) -> int:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def cost(data: Any, sizes: Any, sweeps: int | None) -> float:
    """Time a sweep of all the models or, without ``sweeps``, a default fit with its EM."""
    if sweeps is None:
        return seconds(plm.fit, data, sizes, progress=False)
    return seconds_per_sweep(data, sizes, sweeps, keep=1000)


def measure(make: Callable[[], Any], sizes: Any, sweeps: int | None) -> tuple[float, float]:
    """Return the least of three timings, in ms, and the memory in MB."""
    torch.set_num_threads(1)
    warm_up()
    data = make()
    seconds(repr, data)  # finds the distinct orderings
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = resident("VmRSS")
    time = min(cost(data, sizes, sweeps) for _ in range(3))
    return 1e3 * time, (resident("VmHWM") - before) / 1e3


def pair(
    name: str, make: Callable[..., Any], small: Any, large: Any, sizes: Any, sweeps: int | None
) -> Any:
    return name, [(partial(make, *arguments), sizes, sweeps) for arguments in (small, large)]


def rankers(name: str, file: str, sizes: Any, sweeps: int | None) -> Any:
    return pair(f"rankers: {name}", real, [file], [file, 10], sizes, sweeps)


CASES = [
    rankers("APA, G = 1..12", "apa.soi", range(1, 13), 3000),
    rankers("Dublin West, G = 1..6", "files/dublin_west_2002.soi", range(1, 7), 1000),
    rankers("Meath, G = 1..6", "files/meath_2002.soi", range(1, 7), 300),
    rankers("Minneapolis, G = 1..6", "files/minneapolis_2009_writeins.soi", range(1, 7), 4000),
    rankers("NASCAR, G = 1..6", "plmix/d_nascar.RData", range(1, 7), 4000),
    rankers("NASCAR, a whole default fit", "plmix/d_nascar.RData", range(1, 7), None),
    pair("rankers: 12 study datasets, G = 1..7", study, [12], [12, 10], range(1, 8), 2000),
    pair("datasets: 12 of the study, G = 1..7", study, [12], [120], range(1, 8), 1000),
    pair("orderings: 100,000 top-10 of 100, G = 3", top_ten, [10**5, 100], [10**6, 100], 3, 20),
    pair("items: 10,000 top-10 of 100, G = 3", top_ten, [10**4, 100], [10**4, 1000], 3, 200),
]


def main() -> None:
    print(machine())
    rows = []
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for name, runs in CASES:
            (t1, m1), (t2, m2) = (pool.submit(measure, *run).result() for run in runs)
            rows.append(
                [name, f"{t1:,.2f}", f"{t2:,.2f}", f"{t2 / t1:.2f}", f"{m1:.0f}", f"{m2:.0f}"]
            )
    print(table(["ten times the", "ms", "after", "ratio", "MB", "after"], rows))


if __name__ == "__main__":
    main()
