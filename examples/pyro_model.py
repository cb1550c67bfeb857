"""Fit a mixture written in Pyro by SVI, with each ranker's component label enumerated."""

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from pyro.infer import SVI, TraceEnum_ELBO, config_enumerate, infer_discrete
from pyro.infer.autoguide import AutoNormal

import torchplmix as plm

pyro.set_rng_seed(0)
torch.set_printoptions(precision=2, sci_mode=False)

true_weights = torch.tensor([0.7, 0.3])
true_supports = torch.tensor([[0.50, 0.25, 0.15, 0.07, 0.03], [0.03, 0.07, 0.15, 0.25, 0.50]])
true_labels = dist.Categorical(true_weights).sample((1000,))
lengths = torch.randint(2, 6, (1000,))
orderings = plm.PlackettLuce(true_supports[true_labels].log(), lengths=lengths).sample()


@config_enumerate
def model(orderings, n_components=2):
    n_rankers, n_items = orderings.shape
    weights = pyro.sample("weights", dist.Dirichlet(torch.ones(n_components)))
    with pyro.plate("components", n_components):
        supports = pyro.sample("supports", dist.Dirichlet(torch.ones(n_items)))
    with pyro.plate("rankers", n_rankers):
        labels = pyro.sample("labels", dist.Categorical(weights))
        pyro.sample("orderings", plm.PlackettLuce(supports[labels].log()), obs=orderings)
    return labels


guide = AutoNormal(poutine.block(model, hide=["labels"]))
optimiser = pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.985})
svi = SVI(model, guide, optimiser, TraceEnum_ELBO(max_plate_nesting=1))
for _ in range(150):
    svi.step(orderings)

estimate = guide.median()
order = estimate["weights"].argsort(descending=True)
print("weights", estimate["weights"][order], "true", true_weights, sep="\n")
print("supports", estimate["supports"][order], "true", true_supports, sep="\n")

classify = infer_discrete(poutine.condition(model, estimate), first_available_dim=-2, temperature=0)
correct = classify(orderings) == order[true_labels]
print(f"rankers assigned to their own component: {correct.float().mean():.0%}")
