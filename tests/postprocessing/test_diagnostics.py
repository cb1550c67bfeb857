import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from torchplmix.postprocessing.diagnostics import ess_bulk, ess_tail, rhat

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:torchplmix")
STATISTICS = [rhat, ess_bulk, ess_tail]


def autoregressive(rng, correlation, *shape):
    return lfilter([1], [1, -correlation], rng.normal(size=shape), axis=1)


@pytest.mark.parametrize("n_chains", [1, 2, 4])
@pytest.mark.parametrize("n_draws", [4, 7, 10, 13, 100, 503])
def test_agrees_with_arviz(n_chains, n_draws):
    az = pytest.importorskip("arviz")
    rng = np.random.default_rng([n_chains, n_draws])
    series = [autoregressive(rng, r, n_chains, n_draws) for r in (-0.9, -0.3, 0, 0.5, 0.99)]
    chain = np.arange(n_chains)[:, None]
    series += [series[2] + chain, series[2] * (1 + chain), np.exp(9 * series[3])]
    series += [np.round(3 * series[3])]
    draws = np.stack(series, -1)
    np.testing.assert_allclose(ess_bulk(draws), [az.ess(x, method="bulk") for x in series])
    expected = [az.ess(x, method="tail", prob=(0.05, 0.95)) for x in series]
    np.testing.assert_allclose(ess_tail(draws), expected)
    if n_chains > 1:
        np.testing.assert_allclose(rhat(draws), [az.rhat(x) for x in series])


def test_ess_of_an_autoregression_is_near_its_theory():
    draws = autoregressive(np.random.default_rng(0), 0.6, 4, 5000, 20)
    assert ess_bulk(draws).mean() == pytest.approx(20_000 * 0.4 / 1.6, rel=0.05)


def test_one_chain_is_compared_with_itself():
    steady = np.random.default_rng(0).normal(size=(1, 2000))
    assert rhat(steady) < 1.01
    assert rhat(steady + np.linspace(0, 2, 2000)) > 1.1
    assert rhat(steady * np.repeat([1, 4], 1000)) > 1.1


def test_a_constant_is_known_exactly():
    draws = np.stack([np.full((2, 50), 0.1), np.random.default_rng(0).random((2, 50))], -1)
    assert [statistic(draws)[0] for statistic in STATISTICS] == [1, 100, 100]


def test_stuck_chains_disagree():
    draws = np.repeat([[0.1], [0.7]], 50, axis=1)
    assert rhat(draws) == np.inf
    assert ess_bulk(draws) < 5


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("n_draws", [0, 1, 3])
def test_too_few_draws_give_nan(statistic, n_draws):
    np.testing.assert_array_equal(statistic(np.ones((2, n_draws, 3))), [np.nan] * 3)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_each_parameter_is_treated_alone(statistic):
    draws = np.random.default_rng(0).normal(size=(2, 1000, 3, 50))
    values = statistic(draws)
    assert values.shape == (3, 50)
    for g, i in [(0, 0), (1, 7), (2, 49)]:
        assert values[g, i] == pytest.approx(statistic(draws[:, :, g, i]))


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(4, 30), st.integers(1, 4))
def test_heavily_tied_draws_give_positive_values(seed, n_chains, n_draws, levels):
    draws = np.random.default_rng(seed).integers(levels, size=(n_chains, n_draws, 5))
    for statistic in STATISTICS:
        assert (statistic(draws) > 0).all()
    np.testing.assert_allclose(ess_bulk(draws), ess_bulk(np.exp(draws)))


@pytest.mark.parametrize("statistic", STATISTICS)
def test_bad_input_is_refused(statistic):
    with pytest.raises(ValueError, match="chain, draw"):
        statistic(np.ones(10))
    with pytest.raises(ValueError, match="finite"):
        statistic(np.full((2, 10), np.nan))
