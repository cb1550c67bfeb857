"""The Numba backend's own elementary functions and random variates, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from scipy import stats

from torchplmix.backends.numba import elementary, variates
from torchplmix.backends.numba.simd import LANES, load, store, transpose

pytestmark = pytest.mark.parametrize("dtype", [np.float32, np.float64])

ROWS = 100_000
LEAST_P = 1e-5


@numba.njit
def apply(which, x):
    out = np.empty_like(x)
    for row in range(len(x)):
        v = load(x, row, 0)
        if which == 0:
            store(out, row, 0, elementary.log(v))
        elif which == 1:
            store(out, row, 0, elementary.exp(v))
        elif which == 2:
            store(out, row, 0, elementary.sine(v))
        else:
            store(out, row, 0, elementary.log_complement(v))
    return out


@numba.njit
def draw(is_gamma, streams, numbers, out):
    for row in range(len(out)):
        first, p = load(numbers, 0, 0), load(numbers, 1, 0)
        if is_gamma:
            store(out, row, 0, variates.gamma(streams, 0, first))
        else:
            store(out, row, 0, variates.binomial(streams, 0, first, 3 * p, 3 * (1 - p)))
    return out


def sample(is_gamma, dtype, first, second=(0,) * LANES):
    streams = np.random.SeedSequence(0).generate_state(4 * LANES).reshape(4, LANES)
    return draw(is_gamma, streams, np.array([first, second], dtype), np.empty((ROWS, LANES), dtype))


def test_elementary_functions_are_accurate(dtype):
    size = 1000 * LANES
    cases = [
        (np.log, np.geomspace(1e-28, 1e28, size)),
        (np.exp, np.linspace(-64, 64, size)),
        (np.sin, np.linspace(-np.pi / 2, np.pi / 2, size)),
        (lambda p: np.log1p(-p), np.geomspace(1e-20, 0.5, size)),
    ]
    for which, (function, points) in enumerate(cases):
        x = points.astype(dtype).reshape(-1, LANES)
        np.testing.assert_allclose(
            apply(which, x), function(x.astype(float)), 4 * np.finfo(dtype).eps
        )


def test_transposing_a_block(dtype):
    table = np.arange(2 * LANES * LANES, dtype=dtype).reshape(-1, LANES)
    expected = np.vstack([table[:LANES], table[LANES:].T])
    numba.njit(lambda array: transpose(array, LANES, 0))(table)
    np.testing.assert_array_equal(table, expected)


def test_gamma_draws_have_the_gamma_distribution(dtype):
    shapes = [0, 0.2, 0.5, 0.99, 1, 1.01, 1.5, 2, 3, 7, 30, 123, 1e3, 1e4, 1e5, 2e6]
    draws = sample(True, dtype, shapes).astype(float)
    assert (draws[:, 0] == 0).all()
    for shape, column in zip(shapes[1:], draws.T[1:], strict=True):
        assert stats.kstest(column, stats.gamma(shape).cdf).pvalue > LEAST_P, shape


def test_a_lane_does_not_depend_on_its_neighbours(dtype):
    alone = sample(True, dtype, [2.5, 1, 0.4] + [0] * 13)
    beside = sample(True, dtype, [2.5, 1, 0.4] + [0.3, 1.1] * 6 + [50])
    np.testing.assert_array_equal(alone[:, :3], beside[:, :3])


def test_binomial_draws_have_the_binomial_distribution(dtype):
    trials = [0, 9, 9, 1, 2, 10, 33, 60, 61, 100, 1000, 1000, 15_000, 2e6, 2e6, 2e6]
    chances = [0.5, 0, 1, 0.3, 0.9, 0.5, 0.02, 0.5, 0.5, 0.68, 0.029, 0.4, 0.95, 0.5, 1e-6, 1e-4]
    draws = sample(False, dtype, trials, chances).astype(float)
    assert (draws[:, :3] == [0, 0, 9]).all()
    jitter = np.random.default_rng(0).random(len(draws))
    for n, p, k in zip(trials[3:], chances[3:], draws.T[3:], strict=True):
        values, index = np.unique(k, return_inverse=True)
        law = stats.binom(int(n), p)
        uniform = law.cdf(values)[index] - jitter * law.pmf(values)[index]
        assert stats.kstest(uniform, "uniform").pvalue > LEAST_P, (n, p)
