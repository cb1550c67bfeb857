"""Fit hundreds of simulated datasets in one call, and see how well their parameters come back."""

import torch

import torchplmix as plm

B, G, K = 200, 2, 5

generator = torch.Generator().manual_seed(0)
weights = torch.tensor([0.7, 0.3]).expand(B, G)
supports = (1.5 * torch.randn(B, G, K, generator=generator)).softmax(-1)
datasets = plm.simulate(weights, supports, n_rankers=500, lengths=[0.1, 0.2, 0.2, 0.5])

fit = plm.fit(datasets, n_components=[1, 2, 3], n_starts=8, draws=1000, burn_in=200, keep=200)
print(fit)

# Put each dataset's draws in the order of its true components, then check the 90% intervals.
draws = fit.stack_posterior(G)  # (B, chain, draw, G, ...)
covered = []
for w, p, true_w, true_p in zip(draws.weights, draws.supports, weights, supports, strict=True):
    aligned = plm.relabelling.permute(p, plm.relabelling.pivotal(w, p, true_w, true_p))
    lower, upper = aligned.flatten(0, 1).quantile(torch.tensor([0.05, 0.95]).double(), dim=0)
    covered.append((lower < true_p) & (true_p < upper))
print(f"\n90% intervals cover {torch.stack(covered).double().mean():.0%} of the true supports.")
