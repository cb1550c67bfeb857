"""Time every backend on every device that is present, over batch sizes: a table and a plot."""

import argparse
from pathlib import Path

import torch
from common import machine, seconds_per_sweep, study_datasets, table, warm_up
from matplotlib.figure import Figure

import torchplmix as plm

SIZES = range(1, 8)
SECONDS_PER_RUN = 3


def engines() -> dict[str, dict[str, str]]:
    """Return the keywords of `plm.fit` for each pair of backend and device, by name."""
    found = {f"{name}, CPU": {"backend": name} for name in ("numba", "torch")}
    for index in range(torch.cuda.device_count()):
        name = f"torch, cuda:{index} ({torch.cuda.get_device_name(index)})"
        found[name] = {"backend": "torch", "device": f"cuda:{index}"}
    return found


def throughput(datasets: list[plm.Rankings], engine: dict[str, str]) -> float:
    """Return chain-sweeps per second, from runs that are lengthened until they take long enough."""
    sweeps = 10
    while (
        each := seconds_per_sweep(datasets, SIZES, sweeps, **engine)
    ) * sweeps < SECONDS_PER_RUN / 2:
        sweeps *= 4
    return len(datasets) * len(SIZES) / each


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, nargs="+", default=[1, 12, 120], metavar="B")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the files")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    # One scenario, so that a larger batch holds more datasets and not harder ones.
    datasets = study_datasets(max(args.datasets), censoring="B", true_components=[3])
    figure, rows = Figure(layout="constrained"), []
    ax = figure.subplots()
    for name, engine in engines().items():
        warm_up(**engine)
        speeds = [throughput(datasets[:count], engine) for count in args.datasets]
        ax.loglog(args.datasets, speeds, "o-", label=name)
        rows.append([name, *(f"{speed:,.0f}" for speed in speeds)])
    ax.set(
        xlabel="datasets in the batch (N = 1,000, K = 6, G = 1..7)", ylabel="chain-sweeps a second"
    )
    ax.legend()
    figure.savefig(args.out / "cpu_vs_gpu.png", dpi=150)

    header = ["chain-sweeps a second", *(f"B = {count}" for count in args.datasets)]
    text = f"{machine()}\n{table(header, rows)}"
    (args.out / "cpu_vs_gpu.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
