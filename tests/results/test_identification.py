"""Each warning about the data, and that following its advice mends the fault."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import torchplmix as plm

Rankings = plm.Rankings


def said(data, n_components=1, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", plm.DataWarning)
        plm.fit_map(data, n_components, n_starts=1, max_iterations=3, **options)
    texts = [str(each.message) for each in caught if each.category is plm.DataWarning]
    assert len(texts) <= 1
    return "".join(texts)


def rows(text, **options):
    return Rankings.from_orderings([list(row) for row in text.split()], **options)


def test_pairs_that_never_met():
    data = rows("ab ba cd dc", counts=[3, 1, 1, 1], unranked="absent")
    for prior in (plm.Prior(), plm.Prior(shape=2)):
        assert "never compared with each other: {'a', 'b'}, {'c', 'd'}." in said(data, prior=prior)
    alone = plm.fit_map(data.drop_items(["c", "d"]), 1)
    assert alone.warnings == ()
    np.testing.assert_allclose(alone.best().map.supports, [[0.75, 0.25]], atol=1e-4)


def test_sets_that_are_compared_one_way_only():
    data = rows("abcd badc", counts=[5, 3], items=list("dcba"))
    assert "supports are 0: {'b', 'a'}, {'d', 'c'}. prior=Prior(shape=2)" in said(data)
    assert "{'b', 'a'}, {'d', 'c'}" in said(data, prior=plm.Prior(shape=[1, 1, 2, 2]))
    for shape in (2, [2, 1, 1, 1]):
        held = plm.fit_map(data, 1, prior=plm.Prior(shape=shape))
        assert held.warnings == ()
        assert held.best().map.supports.min() > 0.005


def test_a_tie_is_no_win():
    tied = Rankings.from_orderings([["a", "b", "c"], ["b", {"a", "c"}], ["a", {"b", "c"}]])
    assert "Never ranked above another item, so the maximum-likelihood support is 0: 'c'" in said(
        tied
    )
    assert said(Rankings.from_orderings([[{"a", "b"}, "c"], ["c", {"a", "b"}]])) == ""


def test_an_item_that_was_never_on_offer():
    data = rows("a b c", offered=[list("abc"), list("ab"), list("ac")], items=list("abcx"))
    assert said(data).startswith(
        "Never ranked against another item, as never on offer with one: 'x'."
    )
    assert said(data.drop_items(["x"])) == ""


def test_pairs_identify_a_mixture_only_in_a_panel():
    text, people = "ab bc ca ba cb ac", [1, 1, 1, 2, 2, 2]
    assert said(rows(text, unranked="absent")) == ""
    assert said(rows(text, unranked="absent"), 2).startswith("Single pairs identify only G = 1")
    assert "Single pairs" in said(rows(text, unranked="absent", rankers=range(6)), 2)
    assert "Top-1 data" in said(rows("a b c", offered=[list("abc"), list("abc"), list("ac")]), 2)
    assert said(rows(text, unranked="absent", rankers=people), 2) == ""


def test_the_advice_on_pairs_names_the_flag_and_no_ids():
    text = said(rows("ab bc ca", unranked="absent", ids=[7, 8, 9]), 2, backend="torch")
    assert "--ranker" in text
    assert "the ids" not in text


def test_a_handful_of_longer_rankings_do_not_identify_a_mixture():
    data = rows("a b c ab", counts=[400, 300, 300, 2])
    assert said(data, 2).startswith("Top-1 data (all but 2 rankers) identify only G = 1")
    assert said(rows("a b c ab", counts=[400, 300, 300, 40]), 2) == ""


def test_more_components_than_people():
    data = rows("abcd dcba bdac", rankers=["p", "p", "q"])
    assert "more components than rankers" in said(data, 3)
    assert said(data, 2) == ""


def test_more_parameters_than_orderings(two_groups):
    assert "no more components than 3." in said(two_groups.censor(2), [3, 4])
    assert said(two_groups.censor(2), 3) == said(two_groups, 6) == ""


@pytest.mark.parametrize(
    ("patterns", "most"),
    [
        ([[3]], 1),  # the worst alone: 4 outcomes
        ([[2]], 1),  # two approvals: 6
        ([[1, 2]], 3),  # best and worst: 12
        ([[1, 2], [1], [3]], 3),  # and its margins
        ([[1], [2], [3]], 3),  # any number of approvals: 3 + 5 + 3 degrees of freedom
        ([[1, 1, 1], [2]], 6),
    ],
)
def test_ties_leave_fewer_outcomes(patterns, most):
    def tied(order, sizes):
        return [set(group) for group in np.split(order, np.cumsum(sizes))[:-1]]

    orders = list(itertools.permutations("abcd"))
    data = Rankings.from_orderings([tied(order, sizes) for order in orders for sizes in patterns])
    limit = "Fit G = 1;" if patterns == [[2]] else f"no more components than {most}."
    assert limit in said(data, most + 1, backend="torch")
    assert said(data, most, backend="torch") == ""


def test_offered_sets_and_panels_bound_the_parameters_too():
    triples = rows("abc acb bac bca cab cba bcd bdc cbd cdb dbc dcb", unranked="absent")
    assert "no more components than 2." in said(triples, 3)  # 5 + 5 free probabilities
    assert said(triples, 2) == ""

    def coin_tosses(n):  # a mixture of G binomials needs 2G - 1 trials
        tosses = [["ab"] * wins + ["ba"] * (n - wins) for wins in range(n + 1)]
        text = " ".join(itertools.chain(*tosses))
        return rows(text, unranked="absent", rankers=np.repeat(range(n + 1), n))

    for size in (2, 3):
        assert f"no more components than {size - 1}." in said(coin_tosses(2 * size - 2), size)
        assert said(coin_tosses(2 * size - 1), size) == ""


def test_lengths_and_covariates_add_parameters_and_answers():
    data = rows("a b c ab ac ba bc ca cb", counts=[30] * 9)
    assert said(data, 2, lengths="by_component") == ""  # 7 parameters for 8 probabilities
    assert "no more components than 2." in said(data, 3, lengths="by_component")
    data = rows("ab ac ba bc ca cb " * 2, covariates={"x": np.repeat([0, 1], 6)})
    assert said(data, 3, covariates="x") == ""  # 10 for 10
    assert "no more components than 3." in said(data, 4, covariates="x")


def test_repeated_ids_are_not_taken_for_a_panel_in_silence():
    ids = ["p", "q", "p"]
    assert "separate people: 'p'. If they are one person" in said(rows("ab ba ab", ids=ids))
    assert said(rows("ab ba ab", ids=ids, rankers=ids)) == ""
    tasks = rows("ab ba ab", ids=ids, covariates={"worker": [1, 1, 2]})
    assert "'worker' may name the people" in said(tasks)
    assert said(rows("ab ba ab", ids=np.array([None, "q", None]))) == ""


@pytest.mark.parametrize(
    ("n_components", "options", "message"),
    [
        (2, {"prior": plm.Prior(length_concentration=2)}, "length_concentration has no effect"),
        (2, {"prior": plm.Prior(rate=2)}, "rate has no effect"),
        (2, {"prior": plm.Prior(effect_sd=1)}, "effect_sd has no effect"),
        (1, {"prior": plm.Prior(concentration=2)}, "concentration has no effect with one"),
        (
            2,
            {"prior": plm.Prior(concentration=2), "covariates": ["x"]},
            "no effect with covariates",
        ),
        (1, {"covariates": ["x"]}, "no effect with one component"),
        (2, {"lengths": "by_component"}, "have one length"),
    ],
)
def test_arguments_that_do_nothing(n_components, options, message):
    data = rows("abcd dcba bdac", covariates=pd.DataFrame({"x": [1, 2, 4]}))
    assert said(data, n_components) == ""
    assert message in said(data, n_components, **options)


def test_a_batch_gets_one_short_warning_that_names_datasets():
    good, bad = rows("abc cba"), rows("abc bac")
    text = said({"fine": good} | {f"wave {n}": bad for n in range(100)})
    assert "'c' in dataset 'wave 0'; 'c' in dataset 'wave 1'" in text
    assert "and in 96 other datasets" in text
    assert "fine" not in text
    assert len(text) < 400


def test_a_prior_by_item_in_a_batch_of_other_orders():
    batch, prior = [rows("abc cba"), rows("cba abc")], plm.Prior(shape=[9, 2, 2])
    assert "shape goes by position, but 'c' is item 2 in dataset 0" in said(batch, prior=prior)
    assert said(batch, prior=plm.Prior(shape=2)) == ""
    assert said([batch[0], rows("cba abc", items=batch[0].items)], prior=prior) == ""


@pytest.mark.parametrize("support", [300, 1e9])
@pytest.mark.parametrize("shape", [1, 2])
def test_an_item_that_nearly_always_wins_hides_components_under_any_shape(support, shape):
    data = plm.simulate([0.5, 0.5], [[support, 4, 2, 1], [support, 1, 2, 4]], 500, items=[*"abcd"])
    prior = plm.Prior(shape=shape)
    assert "First in nearly every ranking: 'a'" in said(data, 2, prior=prior)
    assert "nearly every" not in said(data, 1, prior=prior)
    assert said(data.drop_items(["a"]), 2, prior=prior) == ""


def test_two_questionnaires_that_share_one_item():
    def forms(*offers):
        return " ".join("".join(order) for own in offers for order in itertools.permutations(own))

    hinged, options = forms("abc", "cde"), {"unranked": "absent"}
    assert "share only one item: 'c'" in said(rows(hinged, **options), 2)
    assert said(rows(hinged, **options), 1) == ""
    assert said(rows(hinged, rankers=[*range(6)] * 2, **options), 2) == ""  # each took both
    sites = forms(*(f"c{chr(200 + 2 * i)}{chr(201 + 2 * i)}" for i in range(25)))
    assert "share only one item: 'c'" in said(rows(sites, **options), 2)
    assert said(rows(forms("abcd", "cdef"), **options), 2) == ""


def test_two_first_choices_leave_a_ridge_and_three_do_not():
    def waves(n):
        supports = [[8, 4, 2, 1, 1], [1, 1, 2, 4, 8]]
        return plm.simulate([0.7, 0.3], supports, 1500, lengths=1, n_rankings=n)

    assert "Two unordered choices from each person show" in said(waves(2), 2)
    assert "Two unordered" in said(plm.simulate([1], [[5, 4, 3, 2, 1, 1]], ties=[2]), 2)
    assert said(waves(2), 1) == said(waves(3), 2) == ""
    weights = [
        plm.fit_map(waves(3), 2, seed=seed).best().map.weights[0].item() for seed in range(3)
    ]
    assert weights == pytest.approx([weights[0]] * 3, abs=0.01)


@pytest.mark.parametrize(("code", "size"), [(99, 112), (999, 4)])
def test_a_code_among_the_sample_weights(code, size):
    orderings, weights = plm.simulate([1.0], [[3, 2, 1]]).to_orderings(), np.ones(1000)
    weights[3] = code
    data = Rankings.from_orderings(orderings, sample_weights=weights)
    assert f"effective size of {size} of 1,000 rankers (row 3" in said(data)
    assert f"effective size {size})" in repr(data)
    usual = np.random.default_rng(1).lognormal(0, 0.7, 1000)
    assert said(Rankings.from_orderings(orderings, sample_weights=usual)) == ""


def test_dropping_an_item_from_top_lists_is_questioned_and_the_advice_works():
    supports = [[8, 4, 2, 1, 1], [1, 1, 2, 4, 8]]
    data = plm.simulate([0.6, 0.4], supports, 50_000, items=[*"abcde"], lengths=3)
    with pytest.warns(plm.DataWarning, match="length depends on taste"):
        fewer = data.drop_items(["a"])
    biased, mended = (plm.fit_map(own, 2).best().map.weights[0] for own in (fewer, fewer.censor(2)))
    assert abs(mended - 0.6) < 0.04 < abs(biased - 0.6)
    with warnings.catch_warnings(action="error"):
        data.complete().drop_items(["a"])


def test_a_ranker_who_ties_everything_raises_no_doubt():
    orderings = [*itertools.permutations("abcd"), [{*"abcd"}]]
    assert said(Rankings.from_orderings(orderings), 2) == ""


@pytest.mark.parametrize(
    ("other", "lacking"), [("abcde", "'e'"), ("abcdef", "'e', 'f'"), ("abce", "'e'")]
)
def test_a_wave_that_lacked_items(other, lacking):
    rng = np.random.default_rng(0)
    waves = [
        pd.DataFrame(rng.random((n, len(items))), columns=list(items)).rank(axis=1)
        for items, n in (("abcd", 700), (other, 600))
    ]
    ranks = pd.concat(waves, ignore_index=True).sample(frac=1, random_state=0)
    assert f"as their last: {lacking} in 700 rows" in said(Rankings.from_ranks(ranks))
    for advised in ({"unranked": "absent"}, {"offered": ranks.notna().to_numpy()}):
        fit = plm.fit_map(Rankings.from_ranks(ranks, **advised), 1)
        assert fit.warnings == ()
        np.testing.assert_allclose(fit.best().map.supports, 1 / ranks.shape[1], atol=0.03)


@pytest.mark.parametrize("supports", [[4, 3, 2, 1], [40, 30, 2, 1], [40, 30, 20, 1], [9, 3, 1]])
def test_rankers_who_stop_early_are_no_wave(supports):
    for seed in range(5):
        ranks = plm.simulate([1], [supports], 400, seed=seed).to_ranks().numpy()
        assert said(Rankings.from_ranks(ranks % len(supports), base=1)) == ""


def test_two_mixtures_of_three_items_can_fit_exactly():
    counts = [4727, 8467, 8363, 34637, 15877, 27929]
    data = Rankings.from_orderings([*map(list, itertools.permutations("abc"))], counts=counts)
    assert "as many parameters as" in plm.fit_map(data, [1, 2]).warnings[-1]
    assert plm.fit_map(data, 1).warnings == ()
