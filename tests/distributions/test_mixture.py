"""What is particular to `PlackettLuceMixture`."""

import itertools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from torchplmix import PlackettLuce, PlackettLuceMixture
from torchplmix.distributions import mixture

pytestmark = pytest.mark.usefixtures("either_way")

INF = math.inf


@given(st.integers(1, 4), st.integers(2, 6), st.integers(0, 2**16))
def test_probabilities_match_the_definition(n_components, n_items, seed):
    generator = torch.Generator().manual_seed(seed)
    weights = torch.rand(n_components, generator=generator, dtype=torch.float64)
    supports = torch.rand(n_components, n_items, generator=generator, dtype=torch.float64)
    order = torch.randperm(n_items, generator=generator)
    distribution = PlackettLuceMixture(weights, supports.log())
    joint = weights / weights.sum()
    for t in range(n_items):
        joint = joint * supports[:, order[t]] / supports[:, order[t:]].sum(-1)
        assert_close(distribution.log_prob(order[: t + 1]), joint.sum().log(), rtol=0, atol=1e-12)


def test_a_weight_of_zero_has_its_true_derivative():
    weights = torch.tensor([1.0, 0.0], requires_grad=True)
    logits = torch.tensor([[0.2, 0.8], [0.6, 0.4]]).log().requires_grad_()
    log_prob = PlackettLuceMixture(weights, logits).log_prob(torch.tensor([0, 1]))
    log_prob.backward()
    assert_close(log_prob.item(), math.log(0.2), rtol=1e-6, atol=0)
    assert_close(weights.grad, torch.tensor([0, 0.6 / 0.2 - 1]))
    assert_close(logits.grad, torch.tensor([[0.8, -0.8], [0, 0]]))


def test_an_empty_component_that_fits_far_better_changes_nothing():
    scores = torch.tensor([0.0, -1000.0], requires_grad=True)
    logits = torch.tensor([[-1000.0, 1000.0], [1000.0, -1000.0]], requires_grad=True)
    log_prob = PlackettLuceMixture(scores.softmax(-1), logits).log_prob(torch.zeros(500, 1).long())
    log_prob.sum().backward()
    assert (log_prob == -2000).all()
    assert scores.grad.tolist() == [0, 0]
    assert logits.grad.tolist() == [[500, -500], [0, 0]]


def test_a_tiny_weight_counts_where_its_component_alone_fits():
    logits = torch.tensor([[-INF, 0], [0, -INF]], dtype=torch.float64)
    distribution = PlackettLuceMixture(torch.tensor([1, 1e-280], dtype=torch.float64), logits)
    assert distribution.log_prob(torch.tensor([0])).item() == pytest.approx(math.log(1e-280))


def test_the_mode_need_not_be_that_of_a_component():
    logits = torch.tensor([[5.0, 4.0, 1.0], [1.0, 4.0, 5.0]]).log()
    assert PlackettLuce(logits, lengths=1).mode[:, 0].tolist() == [0, 2]
    assert PlackettLuceMixture(torch.ones(2), logits, lengths=1).mode.tolist() == [1, -1, -1]


def test_the_mode_is_found_across_chunks(monkeypatch):
    monkeypatch.setattr(mixture, "_CELLS_AT_ONCE", 1000)
    orders = torch.tensor(list(itertools.permutations(range(4))))
    logits = -orders.argsort(-1).float()
    assert torch.equal(PlackettLuceMixture(torch.ones(1), logits[:, None]).mode, orders)


def test_the_mode_of_many_items_needs_short_orderings():
    logits = torch.arange(30.0).expand(2, 30)
    assert PlackettLuceMixture(torch.ones(2), logits, lengths=2).mode[:3].tolist() == [29, 28, -1]
    with pytest.raises(NotImplementedError, match="too many"):
        _ = PlackettLuceMixture(torch.ones(2), logits).mode


@pytest.mark.parametrize("weights", [[0.0, 0.0], [-1.0, 2.0], [-1.0, -1.0], [math.nan, 1.0]])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="parameter weights"):
        PlackettLuceMixture(torch.tensor(weights), torch.zeros(2, 3))


@pytest.mark.parametrize(
    ("weights", "logits"), [((3,), (2, 4)), ((1,), (2, 4)), ((4,), (4,)), ((5, 2), (3, 2, 4))]
)
def test_bad_shapes_are_both_shown(weights, logits):
    with pytest.raises(ValueError, match="expected shapes") as error:
        PlackettLuceMixture(torch.ones(weights), torch.zeros(logits))
    assert f"weights {weights}, logits {logits}" in str(error.value)
