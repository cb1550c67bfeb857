from itertools import permutations

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchplmix.postprocessing.relabelling import ecr, permute, pivotal, stephens

seeds = st.integers(0, 2**32)


def dirichlet(rng, *shape):
    return torch.from_numpy(rng.dirichlet(np.ones(shape[-1]), shape[:-1]))


def scrambles(rng, *shape):
    return torch.from_numpy(rng.random(shape).argsort())


def all_orders(size):
    return torch.tensor(list(permutations(range(size))))


@pytest.mark.parametrize("size", [1, 2, 5, 12, 30])
def test_pivotal_undoes_a_known_scramble(size):
    rng = np.random.default_rng(size)
    pivot = dirichlet(rng, size), dirichlet(rng, size, 8)
    weights = 0.95 * pivot[0] + 0.05 * dirichlet(rng, 3, 40, size)
    supports = 0.95 * pivot[1] + 0.05 * dirichlet(rng, 3, 40, size, 8)
    scramble = scrambles(rng, 3, 40, size)
    scrambled = permute(weights, scramble), permute(supports, scramble)
    found = pivotal(*scrambled, *pivot)
    assert found.dtype == torch.long
    assert torch.equal(permute(scrambled[0], found), weights)
    assert torch.equal(permute(scrambled[1], found), supports)


@given(seeds, st.integers(1, 5))
def test_pivotal_finds_the_nearest_of_all_permutations(seed, size):
    rng = np.random.default_rng(seed)
    w, p, pivot_w, pivot_p = (dirichlet(rng, *shape) for shape in [(size,), (size, 3)] * 2)
    orders = all_orders(size)
    distances = (w[orders] - pivot_w).square().sum(1) + (p[orders] - pivot_p).square().sum((1, 2))
    assert torch.equal(pivotal(w, p, pivot_w, pivot_p), orders[distances.argmin()])


@pytest.mark.parametrize("size", [1, 3, 12])
def test_ecr_undoes_a_known_scramble(size):
    rng = np.random.default_rng(size)
    pivot = torch.arange(300) % size
    noise = torch.from_numpy(rng.integers(size, size=(2, 20, 300)))
    labels = torch.where(torch.from_numpy(rng.random(noise.shape) < 0.3), noise, pivot)
    scramble = scrambles(rng, 2, 20, size)
    assert torch.equal(ecr(scramble.gather(-1, labels), pivot, size), scramble)


@given(seeds, st.integers(1, 4))
def test_ecr_agrees_for_as_many_rankers_as_any_permutation(seed, size):
    rng = np.random.default_rng(seed)
    labels, pivot = torch.from_numpy(rng.integers(size, size=(2, 9)))
    counts = torch.from_numpy(rng.integers(1, 50, 9))
    most = ((all_orders(size)[:, pivot] == labels) * counts).sum(1).max()
    assert counts[ecr(labels, pivot, size, counts)[pivot] == labels].sum() == most


@pytest.mark.parametrize("size", [1, 3, 12])
@pytest.mark.parametrize("noise", [0, 0.4])
def test_stephens_undoes_a_known_scramble(size, noise):
    rng = np.random.default_rng(size)
    certain = torch.eye(size)[torch.arange(60) % size]
    truth = ((1 - noise) * certain + noise * dirichlet(rng, 2, 25, 60, size)).mT
    scrambled = permute(truth, scrambles(rng, 2, 25, size))
    restored = permute(scrambled, stephens(scrambled.mT))
    assert torch.equal(restored[0, 0], scrambled[0, 0])
    assert torch.equal(restored, truth[:, :, restored[0, 0, :, :size].argmax(1)])


@given(seeds)
def test_stephens_stops_where_no_draw_can_come_closer_to_the_mean(seed):
    rng = np.random.default_rng(seed)
    draws, counts = dirichlet(rng, 12, 5, 3), torch.from_numpy(rng.integers(1, 6, 5))
    found = stephens(draws, counts)
    assert torch.equal(found, stephens(draws.repeat_interleave(counts, dim=1)))
    restored = permute(draws.mT, found)
    options = restored[:, all_orders(3)]
    divergence = (counts * options * (options / restored.mean(0)).log()).sum((2, 3))
    assert (divergence.argmin(1) == 0).all()


def test_permute_takes_new_component_g_from_the_old_one_named():
    values = torch.tensor([[10.0, 11.0, 12.0]])
    assert permute(values, torch.tensor([[2, 0, 1]])).tolist() == [[12, 10, 11]]


W, P = torch.ones(4, 2) / 2, torch.ones(4, 2, 3) / 3


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (pivotal, (W, P[:3], W[0], P[0]), r"not \(4, 2\) and \(3, 2, 3\)"),
        (pivotal, (W, P, W[0], P[0, :, :2]), r"one draw, \(2, 3\), not \(2, 2\)"),
        (pivotal, (W * torch.nan, P, W[0], P[0]), "weights must be finite"),
        (ecr, ([[0, 2]], [0, 1], 2), "labels must be in 0..1, but holds 2"),
        (ecr, ([[0, 1]], [0, 1, 1], 2), "must have shapes"),
        (ecr, ([[0, 1]], [0, 1], 2, [1]), "counts must have shape"),
        (ecr, ([[0, 1]], [0, 1], 2, [1, -1]), "counts must not be negative"),
        (stephens, (P.mT,), "sum to 1"),
        (stephens, (W[0],), "must have shape"),
        (permute, (W, torch.tensor([1, 0])), "must start with"),
        (permute, (W[0], torch.tensor([1, 1])), "each of 0..1 once"),
    ],
)
def test_bad_input_is_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
