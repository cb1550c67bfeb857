"""Set the results in a study's folder beside the paper's, and compare each method with BPIC1."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import table

import torchplmix as plm

#: Percent of 100 datasets, from the table of agreement rates in Mollica and Tardella (2017).
PAPER = pd.DataFrame(
    [
        [99, 98, 100, 100, 100, 99, 100],
        [96, 93, 98, 95, 93, 89, 97],
        [91, 89, 94, 92, 91, 88, 93],
        [81, 67, 77, 70, 65, 60, 66],
        [99, 100, 100, 100, 100, 98, 100],
        [97, 93, 97, 98, 95, 89, 95],
        [92, 88, 94, 92, 90, 82, 92],
        [76, 61, 69, 65, 53, 48, 57],
        [97, 98, 98, 100, 100, 100, 100],
        [97, 91, 97, 95, 91, 87, 95],
        [95, 89, 94, 92, 88, 82, 92],
        [72, 62, 67, 64, 48, 46, 55],
    ],
    pd.MultiIndex.from_product([list("ABC"), range(1, 5)]),
    ["DIC1", "DIC2", "BPIC1", "BPIC2", "BICM1", "BICM2", "BIC"],
)


def beside_the_paper(study: plm.Study) -> str:
    """Give ours / the paper's, and in brackets their distance in standard errors."""
    ours, n = study.agreement()[PAPER.columns].to_numpy(), study.choices.replicate.nunique()
    pooled = (n * ours + 100 * PAPER.to_numpy()) / (n + 100)
    errors = np.sqrt(pooled * (100 - pooled) * (1 / n + 1 / 100))
    distances = np.abs(ours - PAPER.to_numpy()) / np.maximum(errors, 1e-9)
    rows = [
        [*scenario, *(f"{a:.0f} / {b} ({z:.1f})" for a, b, z in zip(*cells, strict=True))]
        for scenario, *cells in zip(PAPER.index, ours, PAPER.to_numpy(), distances, strict=True)
    ]
    means = (f"{a:.1f} / {b:.1f}" for a, b in zip(ours.mean(0), PAPER.mean(), strict=True))
    return table(["censoring", "true G", *PAPER.columns], [*rows, ["mean", "", *means]])


def against_bpic1(study: plm.Study) -> str:
    """Errors are over replicates, since the censorings of one replicate share their orderings."""
    choices = study.choices.assign(error=study.choices.chosen - study.choices.true_components)
    right = 100 * (choices.error == 0).groupby([choices.method, choices.replicate]).mean()
    rows = []
    for method, own in choices.groupby("method", sort=False):
        gain, hardest = right[method] - right["BPIC1"], own.error[own.true_components == 4]
        shares = (
            f"{100 * part.mean():.1f}" for part in (hardest == 0, own.error < 0, own.error > 0)
        )
        overall = f"{right[method].mean():.1f} ± {right[method].sem():.1f}"
        rows.append([method, overall, f"{gain.mean():+.1f} ± {gain.sem():.1f}", *shares])
    return table(
        ["method", "right, %", "less BPIC1", "right at G = 4", "too few", "too many"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of a finished study of the twelve scenarios")
    folder = parser.parse_args().folder
    study = plm.Study(*(pd.read_csv(folder / f"{name}.csv") for name in ("criteria", "choices")))
    print(beside_the_paper(study), against_bpic1(study), sep="\n")


if __name__ == "__main__":
    main()
