import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from torchplmix.postprocessing.assignment import best_matches


@given(st.integers(0, 2**32), st.integers(1, 25), st.booleans())
def test_scores_as_much_as_scipy(seed, size, tied):
    scores = np.random.default_rng(seed).normal(size=(10, size, size))
    scores = scores.round() if tied else scores
    for score, match in zip(scores, best_matches(scores), strict=True):
        assert sorted(match) == list(range(size))
        best = score[linear_sum_assignment(score, maximize=True)].sum()
        np.testing.assert_allclose(score[match, range(size)].sum(), best)


def test_scores_that_overflowed_still_give_permutations():
    scores = np.random.default_rng(0).choice([np.inf, -np.inf, np.nan, 1], (200, 4, 4))
    assert (np.sort(best_matches(scores)) == np.arange(4)).all()
