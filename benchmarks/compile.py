"""Whether `torch.compile` speeds up the torch backend's sweep. Needs a C++ compiler."""

import argparse
from statistics import median

import torch
from common import machine, seconds, study_datasets, table

from torchplmix import functional


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    device = parser.parse_args().device
    print(machine())
    batch = functional.pad(study_datasets(120), device=device)
    state = torch.full((120, 4), 0.25, device=device), torch.rand(120, 4, 6, device=device)
    compiled = torch.compile(functional.gibbs_sweep)
    first = seconds(compiled, batch, *state)
    rounds = [
        [seconds(f, batch, *state) for f in (functional.gibbs_sweep, compiled)] for _ in range(50)
    ]
    eager, fused = (median(side) for side in zip(*rounds, strict=True))
    row = [
        "120 datasets, G = 4",
        f"{eager * 1e3:.1f}",
        f"{fused * 1e3:.1f}",
        f"{eager / fused:.2f}",
        f"{first:.0f}",
    ]
    print(table(["a sweep", "eager, ms", "compiled, ms", "gain", "compiling, s"], [row]))


if __name__ == "__main__":
    main()
