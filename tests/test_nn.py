from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close

import torchplmix as plm
from torchplmix.nn import CovariateMixture

DEVICES = ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


@pytest.mark.parametrize("device", DEVICES)
def test_forward_follows_the_formula(device):
    options = {"device": device, "dtype": torch.float64}
    module = CovariateMixture(2, 5, n_ranker_features=3, n_item_features=4, **options)
    x, z = torch.randn(7, 3, **options), torch.randn(7, 5, 4, **options)
    mixture = module(x, z)
    assert (mixture.batch_shape, mixture.event_shape) == ((7,), (5,))
    odds = (module.component_intercepts + torch.einsum("gd,nd->ng", module.ranker_effects, x)).exp()
    assert_close(mixture.weights, odds / odds.sum(-1, keepdim=True))
    effects = torch.einsum("gf,nkf->ngk", module.item_effects, z)
    assert_close(mixture.logits, module.item_intercepts + effects)
    assert_close(module(x, z[0]).logits[3], mixture.logits[0])


def test_training_recovers_simulated_effects():
    n_rankers, n_items = 3000, 5
    ranker_effects, item_effects = (
        torch.tensor([1.5, -1.0]),
        torch.tensor([[-1.0, 0.5], [1.0, 0.0]]),
    )
    intercepts = torch.tensor([[1.0, 0.5, 0, -0.5, -1], [-1, 0, 1, 0, 0]])
    x, z = torch.randn(n_rankers, 2), torch.randn(n_rankers, n_items, 2)
    labels = (0.5 + x @ ranker_effects).sigmoid().bernoulli().long()
    logits = intercepts[labels] + (z * item_effects[labels, None]).sum(-1)
    orderings = (torch.empty_like(logits).exponential_() / logits.exp()).argsort(-1)[:, :3]

    module = CovariateMixture(2, n_items, n_ranker_features=2, n_item_features=2)
    optimiser = torch.optim.LBFGS(module.parameters(), max_iter=80, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        value = -module(x, z).log_prob(orderings).mean()
        value.backward()
        return value.detach()

    optimiser.step(loss)
    order = module.item_effects[:, 0].argsort()
    found = {name: value[order] for name, value in module.state_dict().items()}
    assert_close(found["item_effects"], item_effects, rtol=0, atol=0.1)
    assert_close(found["ranker_effects"].diff(dim=0)[0], ranker_effects, rtol=0, atol=0.25)
    assert found["component_intercepts"].diff().item() == pytest.approx(0.5, abs=0.25)
    centred = found["item_intercepts"] - found["item_intercepts"].mean(-1, keepdim=True)
    assert_close(centred, intercepts, rtol=0, atol=0.2)


def test_without_intercepts_it_ranks_any_number_of_items():
    module = CovariateMixture(2, None, n_item_features=3)
    assert set(module.state_dict()) == {"component_intercepts", "item_effects"}
    z, ordering = torch.randn(9, 3), torch.tensor([2, 0])
    assert_close(
        module(item_features=z, available=torch.arange(9) < 4).log_prob(ordering),
        module(item_features=z[:4], lengths=2).log_prob(ordering),
    )


def test_gradients_are_finite_under_autocast_with_saturated_weights():
    module = CovariateMixture(3, 4, n_ranker_features=2, n_item_features=2)
    with torch.autocast("cpu", torch.bfloat16):
        mixture = module(1000 * torch.randn(200, 2), 1000 * torch.randn(200, 4, 2))
        log_prob = mixture.log_prob(torch.arange(4))
    log_prob.sum().backward()
    assert (mixture.weights == 0).any()
    assert log_prob.dtype == torch.float32 and log_prob.isfinite().all()
    assert all(parameter.grad.isfinite().all() for parameter in module.parameters())


def test_from_fit_starts_at_the_fit():
    data = plm.simulate([0.6, 0.4], [[8, 4, 2, 1], [1, 2, 4, 8]], n_rankers=300)
    model = plm.fit_map(data, n_components=2, backend="torch", n_starts=2).model(2)
    state = torch.get_rng_state()
    module = CovariateMixture.from_fit(
        model, n_ranker_features=2, n_item_features=3, dtype=torch.float64
    )
    assert torch.equal(torch.get_rng_state(), state)
    mixture = module(torch.randn(len(data), 2).double(), torch.randn(4, 3).double())
    log_likelihood = mixture.log_prob(data.to_orderings()).sum().item()
    assert log_likelihood == pytest.approx(float(model.map.log_likelihood), abs=1e-6)
    assert CovariateMixture.from_fit(model).item_intercepts.dtype == torch.float32


def test_from_fit_with_exact_zeros_can_be_trained():
    estimate = SimpleNamespace(
        weights=torch.tensor([1.0, 0.0]).double(),
        supports=torch.tensor([[0.75, 0.25, 0.0], [0.0, 0.0, 1.0]]).double(),
    )
    module = CovariateMixture.from_fit(SimpleNamespace(map=estimate))
    log_prob = module().log_prob(torch.tensor([1, 0, 2]))
    assert log_prob.exp().item() == pytest.approx(0.25)
    (-log_prob).backward()
    torch.optim.SGD(module.parameters(), lr=0.1, weight_decay=0.01).step()
    assert all(parameter.isfinite().all() for parameter in module.parameters())


@pytest.mark.parametrize(
    ("x", "z", "message"),
    [
        (None, (4, 3), r"ranker_features must have shape \(..., 2\), not None"),
        ((7, 3), (4, 3), r"ranker_features must have shape \(..., 2\), not \(7, 3\)"),
        ((7, 2), (1, 3), r"item_features must have shape \(..., 4, 3\), not \(1, 3\)"),
        ((7, 2), (3,), "item_features must have shape"),
    ],
)
def test_features_of_the_wrong_shape(x, z, message):
    module = CovariateMixture(2, 4, n_ranker_features=2, n_item_features=3)
    with pytest.raises(ValueError, match=message):
        module(x and torch.zeros(x), torch.zeros(z))


def test_unused_features_and_empty_models_are_errors():
    with pytest.raises(ValueError, match="n_ranker_features=0"):
        CovariateMixture(2, 4)(torch.zeros(7, 2))
    with pytest.raises(ValueError, match="n_item_features must be at least 1"):
        CovariateMixture(2, None)
    with pytest.raises(ValueError, match="n_components"):
        CovariateMixture(0, 4)
