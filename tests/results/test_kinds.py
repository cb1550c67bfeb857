"""Every question to a model, on data of all the kinds at once, against enumeration.

The draws are made up, since the answers must be right for any.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import logsumexp, softmax

import torchplmix as plm
from torchplmix.backends.blocks import Parameters
from torchplmix.fitting.records import History, Mode, Result, Sample
from torchplmix.fitting.settings import Settings
from torchplmix.postprocessing import scoring

ITEMS = "abcd"
#: person, ranking (a string is a tie), what was on offer, weight, age, region
ROWS = [
    ("ann", ["a", "bc"], "abcd", 1.0, 20, "north"),
    ("bob", ["d", "c", "a"], "acd", 3.0, 60, "south"),
    ("ann", ["b"], "ab", 1.0, 20, "north"),
    ("cy", ["abc"], "abcd", 0.5, 35, "south"),
    ("di", ["ab", "cd"], "abcd", 2.0, 50, "north"),
    ("ed", ["cd"], "cd", 1.5, 41, "west"),
    ("bob", ["c"], "abcd", 3.0, 60, "south"),
]
TABLE = pd.DataFrame(ROWS, columns=["person", "ranking", "offer", "weight", "age", "region"])
PEOPLE = TABLE.drop_duplicates("person").set_index("person")
KISH = PEOPLE.weight.to_numpy() * PEOPLE.weight.sum() / (PEOPLE.weight**2).sum()
N_DRAWS, G = 40, 3


def made_up(data, draws, **options):
    """Return a fit with these draws, of which the first is the mode."""
    size = draws["weights"].shape[1]
    options = {"lengths": "given", "prior": plm.Prior(), "n_starts": 1, "seed": 0} | options
    effort = {"draws": N_DRAWS, "keep": N_DRAWS, "burn_in": 0, "chains": 1, "max_iterations": 1}
    settings = Settings(size, tolerance=1, backend="torch", dtype="auto", **options, **effort)
    occupied, history = np.ones((1, N_DRAWS, size), bool), History("hmc", N_DRAWS, 0)
    chain, occupancy = Parameters(draws).take(None), N_DRAWS * np.eye(size + 1, dtype=int)[-1]
    sample = Sample(chain, occupied, np.zeros((1, N_DRAWS)), occupancy, 0, 0, 0, 0, history)
    result = Result(Mode(Parameters(draws).take(0), -10.0, True, 1), sample)
    return plm.Fit({0: data}, settings, [[result]], torch.device("cpu"))


def chance(ranking, offer, supports):
    """Sum over the full orderings that agree with the ranking; supports are (..., K)."""
    level = {item: t for t, group in enumerate(ranking) for item in group}
    total = 0
    for order in itertools.permutations(offer):
        levels = [level.get(item, len(ranking)) for item in order]
        if levels == sorted(levels):
            p = supports[..., [ITEMS.index(item) for item in order]]
            total += (p / p[..., ::-1].cumsum(-1)[..., ::-1]).prod(-1)
    return total


def weights_of(draws, age, region):
    terms = np.column_stack([PEOPLE.age, PEOPLE.region == "south", PEOPLE.region == "west"])
    centre = np.average(terms, axis=0, weights=KISH)
    scale = np.average((terms - centre) ** 2, axis=0, weights=KISH) ** 0.5
    own = (np.array([age, region == "south", region == "west"]) - centre) / scale
    return softmax(draws["logits"] @ [1, *own], -1)


@pytest.fixture(scope="module")
def draws():
    rng = np.random.default_rng(0)
    centres = 40 * np.array([[8, 4, 2, 1], [1, 2, 4, 8], [1, 8, 1, 1]])
    supports = np.stack([rng.dirichlet(centre, N_DRAWS) for centre in centres], 1)
    weights, logits = rng.dirichlet([90, 60, 30], N_DRAWS), rng.normal(size=(N_DRAWS, G, 4))
    return {"weights": weights, "supports": supports, "logits": logits}


@pytest.fixture(scope="module")
def fit(draws):
    data = plm.Rankings.from_orderings(
        [[set(g) if len(g) > 1 else g for g in ranking] for ranking in TABLE.ranking],
        items=list(ITEMS),
        offered=[list(offer) for offer in TABLE.offer],
        sample_weights=TABLE.weight,
        rankers=TABLE.person,
        covariates=TABLE[["age", "region"]],
    )
    return made_up(data, draws, covariates=("age", "region"), sampler="hmc")


@pytest.fixture(scope="module")
def joint(draws):
    """The probability of each person's rankings and component, (people, draws, G)."""
    each = [weights_of(draws, age, region) for age, region in PEOPLE[["age", "region"]].values]
    for person, ranking, offer, *_ in ROWS:
        each[PEOPLE.index.get_loc(person)] *= chance(ranking, offer, draws["supports"])
    return np.array(each)


@pytest.mark.parametrize("cells", [1, 10**6])
def test_probabilities_and_memberships(fit, joint, cells, monkeypatch):
    monkeypatch.setattr(scoring, "_CELLS_AT_ONCE", cells)
    model, shares = fit.model(G), joint / joint.sum(2, keepdims=True)
    of_row = PEOPLE.index.get_indexer(TABLE.person)
    np.testing.assert_allclose(model.log_prob().exp(), joint[:, 0].sum(1), rtol=1e-7)
    predictive = model.log_prob(posterior=True).exp()
    np.testing.assert_allclose(predictive, joint.sum(2).mean(1), rtol=1e-7)
    np.testing.assert_allclose(model.membership(), shares[of_row, 0], rtol=1e-7)
    np.testing.assert_allclose(model.membership(posterior=True), shares.mean(1)[of_row], rtol=1e-7)


def test_assignments_and_entropy_count_people(fit, joint):
    table, shares = fit.model(G).assignments(), joint[:, 0] / joint[:, 0].sum(1, keepdims=True)
    assert table.index.tolist() == PEOPLE.index.tolist()
    expected = np.column_stack([shares.argmax(1), shares.max(1), shares])
    np.testing.assert_allclose(table, expected, rtol=1e-7)
    entropy = np.average(-(shares * np.log(shares)).sum(1), weights=KISH) / np.log(G)
    assert fit.model(G).entropy() == pytest.approx(entropy)
    groups = pd.Series(fit.model(G).partition().numpy()).groupby(TABLE.person)
    assert groups.nunique().max() == 1


def test_criteria_count_effective_people(fit, joint):
    row, table = fit.criteria(loo=True).iloc[0], fit.model(G).loo()
    assert row["BIC"] == pytest.approx(20 + (G * 3 + (G - 1) * 4) * np.log(KISH.sum()))
    assert fit.held_out(fit.datasets[0]).item() == pytest.approx(
        KISH @ np.log(joint.sum(2).mean(1))
    )
    np.testing.assert_allclose(table["count"], KISH)
    assert row["LOO"] == pytest.approx(-2 * KISH @ table["elpd"])
    assert table.loc["ed", "elpd"] == pytest.approx(0, abs=1e-12)  # ed tied all that was on offer
    with pytest.raises(ValueError, match="offered sets"):
        fit.criteria(include_lengths=True)


@pytest.mark.parametrize("reference", [0, 2])
def test_effects_are_odds_ratios_in_the_covariates_own_units(fit, draws, reference):
    def odds(age, region):
        weights = weights_of(draws, age, region)
        return weights[:, 1] / weights[:, reference]

    expected = {
        "intercept": odds(0, "north"),
        "age": odds(31, "west") / odds(30, "west"),
        "region[south]": odds(44, "south") / odds(44, "north"),
        "region[west]": odds(18, "west") / odds(18, "north"),
    }
    table = fit.model(G).effects(0.8, reference=reference)
    assert reference not in table.index.unique("component")
    for term, values in expected.items():
        quantiles = np.exp(np.quantile(np.log(values), [0.5, 0.1, 0.9]))
        np.testing.assert_allclose(table.loc[1, term][:"upper"], [values[0], *quantiles])


def test_a_covariate_that_the_model_does_not_use_is_named(fit):
    with pytest.warns(plm.DataWarning, match="does not use 'sex'"):
        fit.model(G).top_k(covariates={"age": 70, "region": "west", "sex": "f"})


def test_predictions_take_new_covariates(fit, draws):
    model, supports = fit.model(G), draws["supports"]
    one, weights = {"age": 70, "region": "west"}, weights_of(draws, 70, "west")

    def mixed(ranking, offer=ITEMS):
        return (weights * chance(ranking, offer, supports)).sum(1)

    cases = [
        (model.top_k(1, among=["d", "b", "a"], covariates=one).loc["b"], mixed(["b"], "abd")),
        (model.top_k(2, covariates=one).loc["a"], sum(mixed(["a" + x]) for x in "bcd")),
        (model.beats(covariates=pd.Series(one)).loc["c", "a"], mixed(["c"], "ac")),
        (model.next_item(["d"], covariates=one).loc["b"], mixed(["d", "b"]) / mixed(["d"])),
    ]
    for row, values in cases:
        np.testing.assert_allclose(row[["map", "mean"]], [values[0], values.mean()], rtol=1e-6)
    frame = pd.DataFrame([{"age": 5, "region": "north"}, one], ["young", "old"])
    for ask in (model.top_k, model.beats):
        pd.testing.assert_frame_equal(ask(covariates=frame).loc["old"], ask(covariates=one))
    for given in (one, frame):
        found = model.log_prob([["a"], [{"b", "c"}]], covariates=given)[1]
        assert found.exp().item() == pytest.approx(mixed(["bc"])[0])
    overall = (draws["weights"] * supports[..., 0]).sum(1)
    assert model.top_k().loc["a", "mean"] == pytest.approx(overall.mean())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.membership([["a"]]), "depend on 'age', 'region'.*covariates="),
        (lambda m: m.top_k(covariates={"age": 3}), "no covariate 'region'"),
        (lambda m: m.top_k(covariates={"age": 3, "region": "east"}), "'east', a category"),
        (lambda m: m.top_k(covariates=[3, "north"]), "dict of one ranker's values"),
        (lambda m: m.log_prob(covariates=TABLE.assign(age=range(7))), "both rows are ranker 'ann'"),
        (lambda m: m.log_prob([["a"]], covariates=TABLE), "must have 1 rows"),
        (lambda m: m.top_k(among=["a", "a"]), "each once"),
        (lambda m: m.top_k(among=["a", "x"]), "does not know 'x'"),
        (lambda m: m.next_item([{"a", "b"}]), "cannot hold a tie"),
        (lambda m: m.effects(reference=3), "must be a component"),
        (lambda m: m.summary(reference="x"), "does not know 'x'"),
    ],
)
def test_bad_questions(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit.model(G))


def test_a_model_without_covariates_refuses_them(draws):
    plain = {name: draws[name] for name in ("weights", "supports")}
    model = made_up(plm.Rankings.from_orderings([list(ITEMS)]), plain).model(G)
    for call in (model.effects, lambda: model.beats(covariates={"age": 3})):
        with pytest.raises(ValueError, match="has no covariates"):
            call()


def test_going_on_tells_of_the_component_under_a_model_of_length(draws):
    lengths = np.random.default_rng(1).dirichlet(np.ones(3), (N_DRAWS, G))
    blocks = {name: draws[name] for name in ("weights", "supports")} | {"lengths": lengths}
    data = plm.Rankings.from_orderings([list(ITEMS)])
    model = made_up(data, blocks, lengths="by_component").model(G)
    ballots = [order for size in (1, 2, 3) for order in itertools.permutations(ITEMS, size)]
    log_probs = model.log_prob([list(ballot) for ballot in ballots])
    assert logsumexp(log_probs) == pytest.approx(0, abs=1e-12)
    for prefix in ((), ("d",), ("b", "a")):
        size = len(prefix)
        going_on = [i for i, b in enumerate(ballots) if b[:size] == prefix and len(b) > size]
        following = [ballots[i][size] for i in going_on]
        expected = (
            pd.Series(softmax(log_probs[going_on].numpy())).groupby(np.array(following)).sum()
        )
        np.testing.assert_allclose(model.next_item(prefix)["map"], expected)
    np.testing.assert_allclose(model.next_item(["a", "b", "c"])["mean"], 1)


def test_the_default_device_changes_no_answer(fit):
    model, one = fit.model(G), {"age": 70, "region": "west"}
    questions = [
        lambda: model.next_item(["d"], covariates=one),
        lambda: model.next_item([]),
        lambda: model.top_k(2),
        lambda: model.beats(),
        lambda: model.relabel("stephens").summary(),
        lambda: model.relabel("pivotal").assignments(posterior=True),
        lambda: model.log_prob([["a"]], covariates=one),
        lambda: model.distribution().log_prob(torch.arange(4, device="cpu")),
        model.partition,
    ]
    for question in questions:
        expected = question()
        with torch.device("meta"):
            found = question()
        np.testing.assert_array_equal(found, expected)


def test_all_of_it_is_saved(fit, tmp_path):
    fit.save(tmp_path / "fit")
    before, after = fit.model(G), plm.load(tmp_path / "fit").model(G)
    assert after.effects().equals(before.effects())
    assert after.assignments(posterior=True).equals(before.assignments(posterior=True))
    assert after.loo().equals(before.loo())


def test_effects_follow_the_components_to_their_new_numbers(fit, draws):
    order = [2, 0, 1]
    other = made_up(
        plm.Rankings.from_orderings([["d", "c", "b", "x"]]),
        {"weights": draws["weights"], "supports": draws["supports"][:, order, ::-1]},
    ).model(G)
    before, after = fit.model(G), fit.model(G).relabel(to=other)
    assert torch.equal(after.map.supports, before.map.supports[order])
    assert torch.equal(after.posterior.weights, before.posterior.weights[..., order])
    torch.testing.assert_close(after.membership(), before.membership()[:, order])
    np.testing.assert_allclose(after.effects().loc[1], before.effects(reference=2).loc[0])
    assert (np.array(order)[after.partition()] == before.partition().numpy()).all()
