"""The cost of a Gibbs sweep against the C yardstick, the gain from two cores, and all the rest.

Needs gcc and ../shared/yardstick. Each figure is the median of five rounds that alternate between
the two things compared.
"""

import importlib
import sys
from collections.abc import Callable
from statistics import median

import torch
from common import SHARED, machine, seconds, seconds_per_sweep, table, warm_up

import torchplmix as plm

SIZES = range(1, 8)


def compare(name: str, first: Callable[[], float], second: Callable[[], float]) -> list[str]:
    """Return a row: two times in microseconds, and their ratio."""
    rounds = [(first(), second()) for _ in range(5)]
    times = (f"{median(side) * 1e6:.1f}" for side in zip(*rounds, strict=True))
    return [name, *times, f"{median(a / b for a, b in rounds):.2f}"]


def main() -> None:
    print(machine())
    sys.path.append(str(SHARED / "yardstick"))
    yardstick = importlib.import_module("yardstick")
    arrays = yardstick.workload(120)
    datasets = [plm.Rankings.from_orderings(array, n_items=6) for array in arrays]
    warm_up()

    def sweep(count: int, sweeps: int, threads: int, backend: str = "numba") -> Callable[[], float]:
        def measure() -> float:
            torch.set_num_threads(threads)
            return seconds_per_sweep(datasets[:count], SIZES, sweeps, backend=backend) / count / 7

        return measure

    def reference() -> float:
        return yardstick.seconds_per_sweep(arrays[:24])

    rows = [
        compare("Numba / yardstick, one core", sweep(24, 2000, 1), reference),
        compare("torch, 120 datasets / yardstick, one core", sweep(120, 40, 1, "torch"), reference),
        compare("Numba, 24 datasets: one core / two", sweep(24, 2000, 1), sweep(24, 2000, 2)),
        compare("Numba, one dataset: one core / two", sweep(1, 20_000, 1), sweep(1, 20_000, 2)),
    ]
    print(table(["per chain-sweep", "first, µs", "second, µs", "ratio"], rows))

    em, whole = seconds(plm.fit_map, datasets[:24], SIZES, progress=False), []
    total = seconds(lambda: whole.append(plm.fit(datasets[:24], SIZES, progress=False)))
    sampling = 22_000 * seconds_per_sweep(datasets[:24], SIZES, 22_000)
    after = seconds(lambda: (whole[0].criteria(), [model.posterior for model in whole[0]]))
    parts = {
        "sampling": sampling,
        "EM": em,
        "relabelling and criteria": after,
        "fit, in all": total,
        "all four checks": seconds(whole[0].check),
    }
    shares = [[name, f"{value:.1f}", f"{value / sampling:.0%}"] for name, value in parts.items()]
    print(table(["24 datasets, default settings, two cores", "s", "of sampling"], shares))


if __name__ == "__main__":
    main()
