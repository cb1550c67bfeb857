"""Values and derivatives of `PlackettLuce.log_prob`, against the definition."""

import itertools
import math
from decimal import Decimal

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

from torchplmix import PlackettLuce

pytestmark = pytest.mark.usefixtures("either_way")

INF = math.inf
DEVICES = ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]


def definition(logits, ordering, offered):
    """The log-probability and its gradient, in decimal arithmetic, which does not overflow."""
    left = {i: Decimal(logits[i]).exp() for i in offered}
    value, gradient = Decimal(0), [Decimal(0)] * len(logits)
    for item in ordering:
        total = sum(left.values())
        for i, support in left.items():
            gradient[i] += (i == item) - support / total
        value += (left.pop(item) / total).ln()
    return float(value), [float(g) for g in gradient]


@st.composite
def cases(draw):
    """Logits in clusters up to 2,000 apart, the items on offer, an ordering and its padding."""
    logit = st.builds(
        lambda level, eighths: level + eighths / 8,
        st.sampled_from(draw(st.sampled_from([[0], [-1000, 1000], [-1000, -90, 0, 20, 1000]]))),
        st.integers(-24, 24),
    )
    n_items = draw(st.integers(1, 30))
    logits = draw(st.lists(logit, min_size=n_items, max_size=n_items))
    offered = draw(st.permutations(range(n_items)))[draw(st.integers(0, n_items - 1)) :]
    if draw(st.booleans()):  # a likely ordering: a huge log-probability would hide errors
        offered.sort(key=lambda i: -round(logits[i] / 10))
    ordering = offered[: len(offered) - draw(st.integers(0, len(offered)))]
    return logits, offered, ordering, [-1] * draw(st.integers(0, n_items - len(ordering)))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-5), (torch.float64, 1e-13)])
@given(case=cases())
def test_value_and_gradient_match_the_definition(case, dtype, tolerance, device):
    logits, offered, ordering, padding = case
    expected = definition(logits, ordering, offered)
    logits = torch.tensor(logits, dtype=dtype, device=device, requires_grad=True)
    available = torch.tensor([i in offered for i in range(len(logits))], device=device)
    value = torch.tensor(ordering + padding, dtype=torch.long, device=device)
    for distribution in (
        PlackettLuce(logits, available=available),
        PlackettLuce(logits.masked_fill(~available, -INF)),
    ):
        log_prob = distribution.log_prob(value)
        (gradient,) = torch.autograd.grad(log_prob, logits)
        assert_close((log_prob.item(), gradient.tolist()), expected, rtol=tolerance, atol=tolerance)


def test_a_long_ordering_does_not_underflow():
    log_prob = PlackettLuce(torch.zeros(2001)).log_prob(torch.arange(2001))
    assert log_prob.item() == pytest.approx(-math.lgamma(2002), rel=1e-6)


def test_the_last_item_may_be_left_out():
    distribution = PlackettLuce(torch.tensor([0.3, -1.0, 2.0, -INF]))
    full = torch.tensor([(*order, 3) for order in itertools.permutations(range(3))])
    assert_close(distribution.log_prob(full[:, :3]), distribution.log_prob(full))


def test_items_of_support_zero_come_last_in_random_order():
    logits = torch.tensor([0, 0, -INF, -INF, -INF], requires_grad=True)
    orderings = torch.tensor([[0, 1, -1, -1], [0, 1, 4, -1], [1, 0, 3, 2], [0, 2, 1, -1]])
    log_prob = PlackettLuce(logits).log_prob(orderings)
    assert_close(log_prob, torch.tensor([1 / 2, 1 / 6, 1 / 12, 0]).log())
    assert_close(torch.autograd.grad(log_prob.sum(), logits)[0], torch.tensor([0.5, -0.5, 0, 0, 0]))


def test_an_unavailable_item_is_impossible_when_validation_is_off():
    logits = torch.zeros(3, requires_grad=True)
    available = torch.tensor([True, True, False])
    distribution = PlackettLuce(logits, available=available, validate_args=False)
    log_prob = distribution.log_prob(torch.tensor([[2, -1, -1], [0, 1, 2]]))
    assert log_prob.tolist() == [-INF, -INF]
    assert torch.autograd.grad(log_prob.sum(), logits)[0].tolist() == [0, 0, 0]


def test_hessian_at_extreme_logits():
    logits = torch.tensor([1000, 1000, -1000, -1000, -INF])
    hessian = torch.func.hessian(lambda x: PlackettLuce(x).log_prob(torch.tensor([0, 1, 2, -1])))
    coin = torch.tensor([[-0.25, 0.25], [0.25, -0.25]])
    assert_close(hessian(logits), torch.block_diag(coin, coin, torch.zeros(1, 1)))


def test_work_is_linear_in_the_number_of_items():
    class CellsWritten(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            result = operation(*args, **(kwargs or {}))
            if isinstance(result, torch.Tensor):
                self.count += result.numel()
            return result

    def work(n_items):
        logits = torch.zeros(n_items, requires_grad=True)
        with CellsWritten() as cells:
            PlackettLuce(logits).log_prob(torch.arange(n_items)).backward()
        return cells.count / n_items

    assert work(2**14 - 1) == pytest.approx(work(2**8 - 1), rel=0.02)


def test_an_item_out_of_range_is_an_error_when_validation_is_off():
    with pytest.raises((IndexError, RuntimeError)):
        PlackettLuce(torch.zeros(3), validate_args=False).log_prob(torch.tensor([0, 7]))


@pytest.mark.parametrize("place", range(3))
def test_a_nan_is_passed_on_when_validation_is_off(place):
    logits = torch.zeros(3).index_fill(0, torch.tensor(place), math.nan)
    assert PlackettLuce(logits, validate_args=False).log_prob(torch.tensor([0, 1])).isnan()
