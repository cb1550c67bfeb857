import numpy as np
import pytest
import torch
from scipy.special import softmax

import torchplmix as plm
from tests import oracle
from torchplmix import functional
from torchplmix.backends.torch import batch as layouts
from torchplmix.backends.torch import em, gibbs


@pytest.fixture(params=["incidence", "stages"])
def problem(request, monkeypatch):
    """Two datasets of unequal N and K, and parameters with a padded component."""
    if request.param == "stages":
        monkeypatch.setattr(layouts, "_MOST_CELLS", 0)
    datasets = [plm.simulate([1.0], [range(1, k + 1)], n, lengths=2) for k, n in ((4, 9), (3, 6))]
    supports = torch.tensor(np.random.default_rng(0).random((2, 3, 4)))
    weights = torch.tensor([[0.5, 0.3, 0.2], [0.6, 0.4, 0]], dtype=torch.float64)
    return datasets, functional.pad(datasets, dtype=torch.float64), weights, supports


def test_values_ignore_padding(problem):
    datasets, batch, weights, supports = problem
    values = functional.log_likelihood(batch, weights, supports)
    memberships = functional.responsibilities(batch, weights, supports)
    for b, data in enumerate(datasets):
        own = weights[b].numpy(), supports[b, :, : data.n_items].numpy()
        assert values[b].item() == pytest.approx(oracle.log_likelihood(data, *own))
        np.testing.assert_allclose(
            memberships[b, : len(data)], softmax(oracle.scores(data, *own), -1)
        )
    assert (memberships[1, 6:] == 0).all()


@pytest.mark.parametrize("method", [functional.em_step, functional.gibbs_sweep])
def test_padding_stays_at_zero_and_makes_no_nan(problem, method):
    _, batch, weights, supports = problem
    concentration = (weights > 0) * 2.0
    for _ in range(20):
        step = method(batch, weights, supports, concentration=concentration)
        weights, supports = step.weights, step.supports
    assert all(part.isfinite().all() for part in step if part is not None)
    assert weights[1, 2] == 0
    assert (supports[1, :, 3] == 0).all()
    torch.testing.assert_close(supports.sum(-1), torch.ones(2, 3, dtype=torch.float64))


def test_an_em_step_is_differentiable(problem):
    _, batch, weights, supports = problem

    def step(weights, supports, shape):
        result = functional.em_step(batch, weights, supports, shape=shape)
        return result.weights, result.supports, result.log_likelihood

    shape = torch.tensor(1.5, dtype=torch.float64)
    inputs = [t.clone().requires_grad_() for t in (weights + 0.1, supports, shape)]
    assert torch.autograd.gradcheck(step, inputs)
    padded = [t.requires_grad_() for t in (weights, supports)]
    total = sum(part.square().sum() for part in step(*padded, 1.0))
    assert all(grad.isfinite().all() for grad in torch.autograd.grad(total, padded))


def test_a_loop_of_ones_own_reaches_the_fit(two_groups):
    batch = functional.pad(two_groups.to_orderings()[None])
    weights, supports = torch.tensor([[0.5, 0.5]]), torch.tensor([[[4.0, 3, 2, 1], [1, 2, 3, 4]]])
    for _ in range(500):
        weights, supports, *_ = functional.em_step(batch, weights, supports)
    expected = plm.fit_map(two_groups, 2).best().map.supports
    torch.testing.assert_close(supports[0].double(), expected, atol=1e-3, rtol=0)


def test_the_backend_runs_the_public_functions():
    assert (em.em_step, gibbs.gibbs_sweep) == (functional.em_step, functional.gibbs_sweep)


def test_wrong_shapes_and_dtypes_are_named(problem):
    datasets, batch, weights, supports = problem
    with pytest.raises(ValueError, match=r"\(2, ..., G, 4\), not \(2, 3\) and \(2, 3, 3\)"):
        functional.em_step(batch, weights, supports[..., :3])
    with pytest.raises(ValueError, match="must be torch.float64"):
        functional.log_likelihood(batch, weights.float(), supports.float())
    with pytest.raises(ValueError, match="list of Rankings"):
        functional.pad(datasets[0])
