"""Train a mixture in which age predicts a shopper's type, and each type reacts to prices."""

import torch

import torchplmix as plm
from torchplmix.nn import CovariateMixture

torch.manual_seed(0)

# 3,000 shoppers see five brands, at prices of their own, and list their top three.
age = torch.randn(3000, 1)
prices = torch.randn(3000, 5, 1)
loyal = (1.5 * age).sigmoid().bernoulli().bool()
brands = torch.tensor([2.0, 1.0, 0.0, -1.0, -2.0])
logits = torch.where(loyal, brands - 0.3 * prices[..., 0], -2.0 * prices[..., 0])
orderings = plm.PlackettLuce(logits, lengths=3).sample()

module = CovariateMixture(n_components=2, n_items=5, n_ranker_features=1, n_item_features=1)
optimiser = torch.optim.Adam(module.parameters(), lr=0.1)
schedule = torch.optim.lr_scheduler.ExponentialLR(optimiser, gamma=0.93)

for epoch in range(1, 41):
    for rows in torch.randperm(len(orderings)).split(500):
        loss = -module(age[rows], prices[rows]).log_prob(orderings[rows]).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    schedule.step()
    if epoch % 10 == 0:
        print(f"epoch {epoch}: loss {loss.item():.3f}")

price_effects = module.item_effects.detach()[:, 0]
age_effects = module.ranker_effects.detach()[:, 0]
thrifty_type, loyal_type = price_effects.argsort()
age_effect = age_effects[loyal_type] - age_effects[thrifty_type]
print(f"price effect, thrifty: {price_effects[thrifty_type]:.2f} (true -2.0)")
print(f"price effect, loyal:   {price_effects[loyal_type]:.2f} (true -0.3)")
print(f"age effect on loyalty: {age_effect:.2f} (true 1.5)")
