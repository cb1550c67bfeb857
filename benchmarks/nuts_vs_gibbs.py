"""Effective samples per second of Pyro's NUTS and of the Gibbs sampler, on CARCONF with G = 2.

Both sample the same posterior with one chain, from the MAP. Times include warm-up and, for Gibbs,
the search for the MAP; they leave out the one-off compilation of the Numba kernels. Effective sizes
are ArviZ's bulk ones, over the weights and supports relabelled to the MAP.
"""

import argparse
import time
from pathlib import Path

import arviz
import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.infer import MCMC, NUTS
from pyro.infer.autoguide import init_to_value

import torchplmix as plm

CARCONF = Path(__file__).resolve().parents[2] / "shared" / "data" / "carconf.soi"


def model(orderings, counts, n_items):
    ones = torch.ones(2, n_items, dtype=torch.float64)
    weights = pyro.sample("weights", dist.Dirichlet(ones[:, 0]))
    supports = pyro.sample("supports", dist.Dirichlet(ones).to_event(1))
    with pyro.plate("rows", len(counts)), pyro.poutine.scale(scale=counts):
        pyro.sample("orderings", plm.PlackettLuceMixture(weights, supports.log()), obs=orderings)


def nuts(data, start, draws, warm_up):
    values = {"weights": start.weights, "supports": start.supports}
    kernel = NUTS(
        model,
        init_strategy=init_to_value(values=values),
        jit_compile=True,
        ignore_jit_warnings=True,
    )
    mcmc = MCMC(kernel, draws, warm_up, disable_progbar=True)
    mcmc.run(data.to_orderings(), torch.tensor(data.counts).double(), data.n_items)
    samples = mcmc.get_samples()
    return samples["weights"], samples["supports"]


def gibbs(data, backend, draws, warm_up):
    fit = plm.fit(
        data, 2, draws=draws, burn_in=warm_up, keep=draws, backend=backend, progress=False
    )
    posterior = fit.model(2).posterior
    return posterior.weights[0], posterior.supports[0]


def relabelled(weights, supports, pivot):
    """Return the first weight and all supports (draws, 1 + 2 K), in the order nearer the pivot."""

    def distance(weights, supports):
        squares = (weights - pivot.weights) ** 2 + ((supports - pivot.supports) ** 2).sum(-1)
        return squares.sum(-1, keepdim=True)

    swap = distance(weights.flip(1), supports.flip(1)) < distance(weights, supports)
    weights = weights.flip(1).where(swap, weights)
    supports = supports.flip(1).where(swap[..., None], supports)
    return torch.cat([weights[:, :1], supports.flatten(1)], 1).numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", type=Path, default=CARCONF, help="a PrefLib file")
    parser.add_argument("--nuts-draws", type=int, default=300)
    arguments = parser.parse_args()
    pyro.set_rng_seed(0)
    data = plm.read(arguments.path)
    pivot = plm.fit_map(data, n_components=2).model(2).map
    gibbs(data, "numba", 10, 10)

    samplers = {
        "NUTS, Pyro": lambda: nuts(data, pivot, arguments.nuts_draws, 150),
        "Gibbs, torch": lambda: gibbs(data, "torch", 5_000, 500),
        "Gibbs, numba": lambda: gibbs(data, "numba", 100_000, 2_000),
    }
    print("| sampler | draws | seconds | least ESS | least ESS/s | median ESS/s | major weight |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, sampler in samplers.items():
        start = time.perf_counter()
        samples = sampler()
        seconds = time.perf_counter() - start
        draws = relabelled(*samples, pivot)
        sizes = np.array([arviz.ess(column) for column in draws.T])
        print(
            f"| {name} | {len(draws):,} | {seconds:.1f} | {sizes.min():,.0f} "
            f"| {sizes.min() / seconds:,.1f} | {np.median(sizes) / seconds:,.1f} "
            f"| {draws[:, 0].mean():.3f} ± {arviz.mcse(draws[:, 0]).item():.3f} |"
        )


if __name__ == "__main__":
    main()
