import itertools
import math
from fractions import Fraction

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from torchplmix.postprocessing import prediction
from torchplmix.postprocessing.prediction import beats, next_item, top_k

DEVICES = ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]
ONE = torch.ones(1, dtype=torch.float64)


@st.composite
def mixtures(draw):
    """Weights (G,) and supports (G, K), the latter in clusters as far down as 1e-280."""
    n_components, n_items = draw(st.integers(1, 3)), draw(st.integers(2, 5))
    generator = torch.Generator().manual_seed(draw(st.integers(0, 2**16)))
    levels = torch.tensor(draw(st.sampled_from([[0], [0, -2, -5], [0, -7, -13], [0, -150, -278]])))
    exponents = levels[torch.randint(len(levels), (n_components, n_items), generator=generator)]
    supports = 10 ** (exponents - 2 * torch.rand(exponents.shape, generator=generator).double())
    weights = torch.rand(n_components, generator=generator).double() + 0.01
    return weights / weights.sum(), supports


def random_draws(*shape):
    generator = torch.Generator().manual_seed(0)
    supports = (2 * torch.randn(shape, generator=generator, dtype=torch.float64)).softmax(-1)
    return torch.randn(shape[:-1], generator=generator, dtype=torch.float64).softmax(-1), supports


def enumerated(weights, supports):
    """Map every full ordering to its probability, in exact arithmetic."""
    components = [[Fraction(p) for p in row] for row in supports.tolist()]
    return {
        order: sum(
            Fraction(w)
            * math.prod(p[i] / sum(p[j] for j in order[t:]) for t, i in enumerate(order))
            for w, p in zip(weights.tolist(), components, strict=True)
        )
        for order in itertools.permutations(range(supports.shape[-1]))
    }


def over_subsets(supports, k):
    """P(i in top k) from the probability of each set of first items."""
    items, sets = range(len(supports)), {frozenset(): 1.0}
    for _ in range(k):
        larger = {}
        for taken, probability in sets.items():
            left = sum(supports[i] for i in items if i not in taken)
            for i in set(items) - taken:
                larger[taken | {i}] = larger.get(taken | {i}, 0) + probability * supports[i] / left
        sets = larger
    return double([sum(p for taken, p in sets.items() if i in taken) for i in items])


def double(values):
    return torch.tensor(values, dtype=torch.float64)


@given(mixtures())
def test_predictions_match_enumeration(mixture):
    table, items = enumerated(*mixture), range(mixture[1].shape[-1])
    rounded = [(order, float(p)) for order, p in table.items()]
    for k in range(1, len(items) + 1):
        expected = [sum(p for order, p in rounded if i in order[:k]) for i in items]
        assert_close(top_k(*mixture, k), double(expected), rtol=0, atol=1e-7)

    expected = [
        [sum(p for order, p in rounded if order.index(i) < order.index(j)) for j in items]
        for i in items
    ]
    assert_close(beats(*mixture), double(expected), rtol=0, atol=1e-12)

    for length in items:
        prefix = tuple(reversed(items))[:length]
        joint = [
            sum(p for order, p in table.items() if order[: length + 1] == (*prefix, i))
            for i in items
        ]
        expected = [float(p / sum(joint)) for p in joint]
        assert_close(next_item(*mixture, prefix), double(expected), rtol=0, atol=1e-11)


@pytest.mark.parametrize("k", [3, 7, 13])
@pytest.mark.parametrize("power", [0, 1, 10])
def test_top_k_of_14_matches_a_recursion_over_subsets(k, power):
    supports = random_draws(1, 14)[1] ** power
    assert_close(top_k(ONE, supports, k), over_subsets(supports[0].tolist(), k), rtol=0, atol=1e-7)


@pytest.mark.parametrize("k", [2, 3, 30, 200])
def test_top_k_of_379(k):
    equal = torch.ones(1, 379, dtype=torch.float64)
    assert_close(top_k(ONE, equal, k), equal[0] * k / 379, rtol=0, atol=1e-7)
    assert top_k(*random_draws(2, 379), k).sum().item() == pytest.approx(k, abs=1e-6)


def test_top_2_at_every_strength_of_a_favourite():
    favourite = torch.logspace(-3, 8, 500, dtype=torch.float64)
    supports = torch.stack([favourite, favourite**0, favourite**0], -1)[:, None]
    last = 2 / (favourite + 2) / (favourite + 1)
    assert_close(top_k(ONE, supports, 2)[:, 0], 1 - last, rtol=0, atol=1e-7)


def test_top_k_keeps_the_relative_accuracy_of_tiny_probabilities():
    supports = [1, 0.5, 0.1, 1e-30, 1e-280]
    assert_close(top_k(ONE, double([supports]), 3), over_subsets(supports, 3), rtol=1e-6, atol=0)


def test_top_k_does_not_depend_on_the_chunks(monkeypatch):
    draws = random_draws(5, 3, 6)
    whole = top_k(*draws, 3)
    monkeypatch.setattr(prediction, "_CELLS_AT_ONCE", 5000)
    assert_close(top_k(*draws, 3), whole)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    ("predict", "arguments"), [(top_k, [1]), (top_k, [3]), (beats, []), (next_item, [[4, 0]])]
)
def test_leading_axes_are_draws(predict, arguments, dtype, device):
    weights, supports = random_draws(2, 3, 4, 5)
    one_by_one = [
        predict(w, p, *arguments)
        for w, p in zip(weights.flatten(0, 1), supports.flatten(0, 1), strict=True)
    ]
    assert_close(
        predict(weights.to(device, dtype), supports.to(device, dtype), *arguments),
        torch.stack(one_by_one).unflatten(0, (2, 3)).to(device, dtype),
    )


def test_a_component_of_weight_zero_is_ignored():
    _, supports = random_draws(2, 5)
    for predict, arguments in [(top_k, [2]), (beats, []), (next_item, [[1]])]:
        assert_close(
            predict(double([1, 0]), supports, *arguments), predict(ONE, supports[:1], *arguments)
        )


def test_a_prefix_may_be_padded():
    draws = random_draws(2, 4)
    assert_close(next_item(*draws, torch.tensor([2, -1, -1])), next_item(*draws, [2]))


@pytest.mark.parametrize(
    ("predict", "argument", "message"),
    [
        (top_k, 0, "at least 1"),
        (top_k, 1.5, "whole number"),
        (top_k, 4, "only 3 items"),
        (next_item, [0, 0], "twice"),
        (next_item, [3], "from -1 to 2"),
        (next_item, [0, 1, 2], "every item"),
        (next_item, [[0]], "one ordering"),
    ],
)
def test_bad_arguments(predict, argument, message):
    with pytest.raises(ValueError, match=message):
        predict(*random_draws(2, 3), argument)
