"""Calls that share a seed, as all do by default, draw independently of each other."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

import torchplmix as plm

MIXTURE = [0.5, 0.5], [[8, 4, 2, 1], [1, 2, 4, 8]], 2000


def p_of_independence(data, values):
    return chi2_contingency(pd.crosstab(np.asarray(data.truth.labels), values)).pvalue


@pytest.mark.parametrize("seed", range(3))
def test_censoring_does_not_follow_the_simulated_components(seed):
    data = plm.simulate(*MIXTURE, seed=seed).censor([0.5, 0, 0.5], seed=seed)
    assert p_of_independence(data, (data.to_ranks() > 0).sum(1).numpy()) > 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_nor_do_components_follow_what_the_caller_drew(seed):
    coin = np.random.default_rng(seed).random(2000) < 0.5
    offered = np.c_[np.ones((2000, 3), bool), coin]
    for given in ({"covariates": {"coin": coin}}, {"offered": offered}):
        assert p_of_independence(plm.simulate(*MIXTURE, seed=seed, **given), coin) > 1e-4


def test_a_seed_completes_as_it_did_in_the_first_release():
    rows = [["a"], ["b", "c"], ["d"], ["c"]]
    data = plm.Rankings.from_orderings(rows, items=list("abcde"), counts=[1, 1, 2, 1])
    released = [[1, 3, 4, 5, 2], [5, 1, 2, 3, 4], [4, 2, 3, 1, 5], [5, 3, 2, 1, 4], [3, 5, 1, 4, 2]]
    assert data.complete(seed=1).to_ranks().tolist() == released


@pytest.mark.parametrize("lengths", [[1, 0, 0], [0, 1, 0], [0.4, 0.4, 0.2]])
def test_completing_does_not_follow_the_simulated_components(lengths):
    weights, supports = [0.5, 0.5], np.ones((2, 4))  # only the streams could tell them apart
    data = plm.simulate(weights, supports, 20_000, lengths=lengths).complete()
    assert p_of_independence(data, data.to_ranks().numpy() @ 5 ** np.arange(4)) > 1e-4
