import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import torchplmix as plm
from torchplmix.postprocessing.predictive import CHECKS, discrepancies

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:torchplmix")


def naive(data, weights, supports, lengths=None):
    """The supplement's formulas, ranker by ranker."""
    size = data.n_items
    first, prefer = np.zeros((size - 1, size)), np.zeros((size - 1, size, size))
    for row, count in zip(data.to_orderings().tolist(), data.counts, strict=True):
        listed = [item for item in row if item >= 0][: size - 1]
        first[len(listed) - 1, listed[0]] += count
        for t, winner in enumerate(listed):
            for loser in set(range(size)) - set(listed[: t + 1]):
                prefer[len(listed) - 1, winner, loser] += count
    joint = weights * (np.ones((size - 1, 1)) if lengths is None else lengths.T)
    p = joint / joint.sum(1, keepdims=True) @ supports
    first_expected = first.sum(1, keepdims=True) * p
    prefer_expected = (prefer + prefer.mT) * p[:, :, None] / (p[:, :, None] + p[:, None, :])
    tables = [(first, first_expected), (np.tril(prefer), np.tril(prefer_expected))]
    tables = [(seen.sum(0), expected.sum(0)) for seen, expected in tables] + tables
    return [((s[e > 0] - e[e > 0]) ** 2 / e[e > 0]).sum() for s, e in tables]


def repeated(n_draws, *parameters):
    return [np.repeat(np.array(value, float)[None], n_draws, axis=0) for value in parameters]


@given(st.integers(0, 2**32), st.integers(2, 20), st.integers(1, 3), st.booleans())
def test_observed_discrepancies_follow_the_formulas(seed, n_items, n_components, by_component):
    rng = np.random.default_rng(seed)
    rows = [rng.permutation(n_items)[: rng.integers(1, n_items + 1)] for _ in range(8)]
    data = plm.Rankings.from_orderings(rows, n_items=n_items, counts=rng.integers(1, 9, 8))
    draws = [rng.dirichlet(np.ones(n_components), 3)]
    draws += [
        rng.dirichlet(np.ones(n_items - k), (3, n_components)) for k in range(1 + by_component)
    ]
    expected = [naive(data, *draw) for draw in zip(*draws, strict=True)]
    np.testing.assert_allclose(discrepancies(data, *draws).observed, expected)


def test_replicated_discrepancies_follow_the_enumeration():
    weights, supports = np.array([0.6, 0.4]), np.array([[0.6, 0.3, 0.1], [0.1, 0.2, 0.7]])
    lengths = np.array([[0.9, 0.1], [0.2, 0.8]])
    joint = weights[:, None] * lengths
    short, long = (joint / joint.sum(0)).T
    values, chances = [], []
    for a, b, c in np.ndindex(3, 3, 3):
        if b != c:
            replicate = plm.Rankings.from_orderings([[a], [b, c]], n_items=3)
            values.append(naive(replicate, weights, supports, lengths))
            second = supports[:, b] * supports[:, c] / (1 - supports[:, b])
            chances.append((short @ supports[:, a]) * (long @ second))
    data = plm.Rankings.from_orderings([[0], [1, 2]])
    result = discrepancies(data, *repeated(20_000, weights, supports, lengths))
    values, chances = np.array(values), np.array(chances)
    same = np.isclose(result.replicated[:, None], values).all(2)
    assert same.any(1).all()
    exact = np.isclose(values[:, None], values).all(2) @ chances
    assert (np.abs(same.mean(0) - exact) < 4.5 * np.sqrt(exact / 20_000)).all()


def test_a_replicate_that_equals_the_data_is_as_discrepant():
    data = plm.Rankings.from_orderings([[0, 1]])
    result = discrepancies(data, *repeated(50, [1], [[0.7, 0.3]]))
    assert result.p_values.tolist() == [1] * len(CHECKS)


def test_lengths_that_tell_components_apart_are_caught_unless_modelled():
    weights, supports = [0.5, 0.5], [[0.6, 0.2, 0.1, 0.1], [0.1, 0.1, 0.2, 0.6]]
    lengths = [[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]]
    datasets = plm.simulate([weights] * 40, [supports] * 40, 500, lengths=lengths)
    draws = repeated(100, weights, supports, lengths)
    plain = np.array([discrepancies(data, *draws[:2]).p_values for data in datasets])
    aware = np.array([discrepancies(d, *draws, seed=b).p_values for b, d in enumerate(datasets)])
    assert (plain[:, 2:] == 0).all()
    assert np.abs(aware.mean(0) - 0.5).max() < 4 * np.sqrt(1 / 12 / 40)  # uniform at the truth


@pytest.mark.parametrize("n_items", [4, 150])
def test_replicated_frequencies_line_up_with_the_descriptions(n_items):
    order = np.random.default_rng(0).permutation(n_items)[:3]
    data = plm.Rankings.from_orderings([order, order[:1]], n_items=n_items, counts=[10**9, 7])
    supports = np.full(n_items, 1e-280)
    supports[order] = 1, 1e-90, 1e-180
    result = discrepancies(data, *repeated(7, [1], [supports]))
    assert (result.first_choices == data.first_choices().to_numpy()).all()
    np.testing.assert_allclose(result.mean_first_choices_by_length, data.first_choices_by_length())
    np.testing.assert_allclose(result.mean_paired_comparisons, data.paired_comparisons())
    np.testing.assert_allclose(result.replicated, 0, atol=1e-9)


def test_supports_that_underflowed_give_no_nan():
    data = plm.Rankings.from_orderings([[2, 1, 0], [1, -1, -1]])
    result = discrepancies(data, *repeated(5, [1, 0], [[1, 0, 0], [1, 1e-280, 0]]))
    assert np.isfinite([result.observed, result.replicated]).all()
    assert result.p_values[0] == 0


def test_the_seed_alone_decides_the_replicates():
    data = plm.simulate([1], [[3, 2, 1]], 50)
    draws = repeated(20, [1], [[3, 2, 1]])
    one, again, *others = (
        discrepancies(data, *draws, seed=seed).replicated for seed in (1, 1, 2, (1, 100))
    )
    assert np.array_equal(one, again)
    assert not any(np.array_equal(one, other) for other in others)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": plm.Rankings.from_orderings([[0, 2]], unranked="absent")}, "offered every item"),
        ({"supports": np.ones((2, 1, 4))}, r"\(draws, G, 3\), not \(2, 1\) and \(2, 1, 4\)"),
        ({"supports": -np.ones((2, 1, 3))}, "must not be negative"),
        ({"weights": np.full((2, 1), np.nan)}, "must be finite"),
        ({"lengths": np.ones((2, 1, 3))}, r"lengths must have shape \(2, 1, 2\)"),
        ({"lengths": np.tile([1, 0], (2, 1, 1))}, "probability 0 to length 2"),
        ({"seed": -1}, "seed must be"),
        (
            {
                "data": plm.Rankings.from_orderings([[0]], n_items=20_000),
                "supports": np.ones((2, 1, 20_000)),
            },
            "too large",
        ),
    ],
)
def test_bad_input_is_refused(change, message):
    data = plm.Rankings.from_orderings([[0, 2]])
    arguments = {"data": data, "weights": np.ones((2, 1)), "supports": np.ones((2, 1, 3))}
    with pytest.raises(ValueError, match=message):
        discrepancies(**arguments | change)
