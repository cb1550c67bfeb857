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
