"""Each warning about the results, and that following its advice mends the fault."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch

import torchplmix as plm
from torchplmix.backends.blocks import Parameters
from torchplmix.fitting.convergence import Verdict
from torchplmix.output.assignments import write_assignments
from torchplmix.postprocessing.curvature import weight_error
from torchplmix.results.fit import rivals, settings_of
from torchplmix.results.model import estimates_of
from torchplmix.results.warnings import about_models

QUICK = {"draws": 2000, "burn_in": 200, "n_starts": 6}


@pytest.fixture(scope="module")
def sound(two_groups):
    return plm.fit(two_groups, 2, chains=2, **QUICK)


def altered(fit, sample=lambda sample: sample, **settings):
    """Return a fit of one model as if its sample, or its settings, had been otherwise."""
    (model,) = fit
    result = estimates_of(model).result
    result = result._replace(sample=sample(result.sample))
    own = replace(settings_of(fit), **settings)
    return plm.Fit(fit.datasets, own, [[result]], torch.device("cpu"))


def with_history(**facts):
    return lambda sample: sample._replace(history=sample.history._replace(**facts))


@pytest.mark.slow
def test_one_slow_chain_is_judged_and_the_advice_works():
    data = plm.simulate([0.5, 0.5], [[4, 3, 2, 1], [3, 4, 1, 2]], 10_000)
    with pytest.warns(plm.ConvergenceWarning, match=r"G = 2 \(least ESS \d\d?,.*with ess=400"):
        fit = plm.fit(data, 2, sampler="gibbs", draws=2000)
    for mended in (fit.extend(ess=400), plm.fit(data, 2, ess=400)):
        assert mended.warnings == ()
        assert mended.diagnostics()["ess_bulk"].item() >= 400


def test_few_stored_draws(two_groups, sound):
    with pytest.warns(plm.ConvergenceWarning, match="rest on 3 stored draws.*raise keep"):
        plm.fit(two_groups, 2, keep=3, **QUICK)
    assert sound.warnings == ()


@pytest.mark.parametrize(
    ("facts", "settings", "message"),
    [
        (
            {"stopped": "max_seconds"},
            {"ess": 5000},
            "max_seconds ran out for G = 2, short of ess=5000",
        ),
        ({"stopped": "max_seconds"}, {"ess": 400}, "raise max_seconds (--max-seconds)"),
        ({"stopped": "interrupt", "draws": 1500}, {}, "after 1,500 draws in each chain"),
        ({"restarts": 2, "gap": 107.2}, {}, "2 chains stuck in a poorer mode"),
        ({"divergences": 900}, {}, "900 Hamiltonian trajectories diverged"),
    ],
)
def test_what_happened_on_the_way_is_told(sound, facts, settings, message):
    fit = altered(sound, with_history(**facts), **settings)
    (text,), row = fit.warnings, fit.diagnostics().iloc[0]
    assert message in text
    if "stopped" in facts:
        assert f"least ESS {int(row.ess_bulk):,}, largest R-hat {row.r_hat:.3f}" in text
    assert all(row[name] == facts[name] for name in facts.keys() & row.index)


def test_a_choice_at_the_end_of_the_range(two_groups, recwarn):
    with pytest.warns(
        plm.ConvergenceWarning, match="BIC chooses G = 2, the largest that was tried"
    ):
        plm.fit_map(two_groups, [1, 2])
    with pytest.warns(plm.ConvergenceWarning, match="G = 2, the smallest that was tried"):
        plm.fit_map(two_groups, [2, 3])
    assert "tried" not in "".join(plm.fit_map(two_groups, [1, 2, 3]).warnings)


def test_a_choice_beside_a_gap_in_the_range(two_groups):
    with pytest.warns(plm.ConvergenceWarning, match="G = 3, next to what BIC chooses"):
        plm.fit_map(two_groups, [1, 2, 5])
    assert "tried" not in "".join(plm.fit_map(two_groups, [1, 2, 3, 5]).warnings)


def test_another_criterion_warns_of_its_own_choice():
    data = plm.simulate([1.0], [[4, 3, 2, 1]], 100)
    fit = plm.fit(data, [1, 2], **QUICK)
    results = [estimates_of(model).result for model in fit]
    results[1] = results[1]._replace(sample=results[1].sample._replace(log_predictive=0.0))
    fit = plm.Fit(fit.datasets, settings_of(fit), [results], fit.device)
    assert fit.select().item() == 1
    with pytest.warns(plm.ConvergenceWarning, match="WAIC chooses G = 2, the largest"):
        fit.best("WAIC")


@pytest.fixture(scope="module")
def unknown(two_groups):
    return plm.fit(two_groups, plm.Unknown(most=8), chains=2, **QUICK)


def test_the_summary_of_an_unknown_g_keeps_the_chains_apart(unknown):
    def shifted(sample):
        has_two = sample.occupied.sum(-1) == 2
        kept = np.nonzero(has_two & (has_two.cumsum(1) <= 100))  # a hundred from each chain
        supports = sample.parameters.supports.copy()
        supports[1, ..., 0] *= 1.5
        occupied = np.ones_like(sample.occupied)
        occupied[kept] = sample.occupied[kept]
        parameters = Parameters(sample.parameters, supports=supports)
        return sample._replace(parameters=parameters, occupied=occupied)

    def elsewhere(sample):
        occupied = sample.occupied.copy()
        occupied[1] = True
        return sample._replace(occupied=occupied)

    model = altered(unknown, shifted).best()
    by_chain = model.posterior.supports[0, :, 0, 0].view(2, -1)
    found = model.summary().loc[("support", 0, "tea"), "r_hat"]
    assert found == pytest.approx(plm.diagnostics.rhat(by_chain).item())
    assert found > 1.5
    assert (altered(unknown, elsewhere).best().summary()["r_hat"] == np.inf).all()


def test_the_likeliest_g_may_have_no_stored_draw(unknown):
    fit = altered(unknown, lambda sample: sample._replace(occupied=sample.occupied | True))
    assert "0 stored draws with the likeliest number of components" in fit.warnings[0]
    assert fit.best().summary().columns.tolist() == ["map"]
    assert "mean" in fit.best().top_k()
    with pytest.raises(ValueError, match="no stored draw has 2 components; raise keep"):
        _ = fit.best().posterior


@pytest.mark.slow
@pytest.mark.parametrize("draws", [500, 5000])
def test_monte_carlo_errors_are_the_spread_over_seeds(two_groups, draws):
    options = {"draws": draws, "burn_in": 200, "keep": 500, "n_starts": 4}
    tables = [
        plm.fit(two_groups, 2, seed=seed, **options).criteria(loo=True, errors=True).iloc[0]
        for seed in range(60)
    ]
    for name in ("DIC1", "DIC2", "BPIC1", "BPIC2", "BICM1", "BICM2", "WAIC", "LOO"):
        spread = np.std([table[name] for table in tables], ddof=1)
        stated = np.mean([table[f"{name}_mcse"] ** 2 for table in tables]) ** 0.5
        assert 0.7 < stated / spread < 1.4, name  # the spread itself is known to 9%


def test_two_g_that_cannot_be_told_apart(two_groups):
    fit = plm.fit(two_groups, [1, 2, 3], **QUICK)
    table = fit.criteria(errors=True).droplevel("dataset")
    gap, error = table["BPIC1"].diff()[3], np.hypot(*table["BPIC1_mcse"][1:])
    results = [estimates_of(model).result for model in fit]
    for lead, expected in ((1.9, [3]), (-1.9, [2]), (2.1, [])):
        sample = results[2].sample
        sample = sample._replace(mean_deviance=sample.mean_deviance + (lead * error - gap) / 3)
        own = [[*results[:2], results[2]._replace(sample=sample)]]
        assert rivals(plm.Fit(fit.datasets, settings_of(fit), own, fit.device)) == expected
    assert rivals(fit, "BIC") == []


def test_a_transient_that_spoils_the_criteria(two_groups):
    data = plm.simulate([0.7, 0.3], two_groups.truth.supports, 5000)
    options = {"chains": 4, "draws": 10_000, "n_starts": 4, "sampler": "gibbs"}
    with pytest.warns(plm.ConvergenceWarning, match="still on their way.*raise burn_in"):
        spoilt = plm.fit(data, 2, burn_in=0, **options)
    mended = plm.fit(data, 2, burn_in=500, **options)
    assert mended.warnings == ()
    sizes = [
        (t["DIC2"] - t["mean_deviance"]).item() for t in (mended.criteria(), spoilt.criteria())
    ]
    assert sizes[0] == pytest.approx(7, abs=1.5)  # the free parameters
    assert sizes[1] > 20


def with_mode(fit, weights):
    (model,) = fit
    mode, sample = estimates_of(model).result
    mode = mode._replace(parameters=Parameters(mode.parameters | {"weights": np.array(weights)}))
    result = estimates_of(model).result._replace(mode=mode, sample=sample)
    return plm.Fit(fit.datasets, settings_of(fit), [[result]], torch.device("cpu"))


def test_chains_that_never_come_near_the_map(sound):
    (text,) = with_mode(sound, [0.97, 0.03]).warnings
    assert text.startswith("No draw has weights and first choices like the MAP's")
    assert with_mode(sound, [0.75, 0.25]).warnings == ()


@pytest.mark.filterwarnings("error::torchplmix.ConvergenceWarning")
def test_assignments_at_a_map_that_the_draws_contradict(sound, tmp_path):
    sound.best().assignments()
    fit = with_mode(sound, [0.999, 0.001])
    with pytest.warns(plm.ConvergenceWarning, match="another component.*posterior=True"):
        fit.best().assignments()
    expected = fit.best().assignments(posterior=True)["component"].tolist()
    assert np.mean(expected) == pytest.approx(0.3, abs=0.06)
    with pytest.warns(plm.ConvergenceWarning, match="average over the draws"):
        write_assignments(fit, tmp_path / "groups.csv", None)
    assert pd.read_csv(tmp_path / "groups.csv")["component"].tolist() == expected


@pytest.mark.filterwarnings("error::torchplmix.ConvergenceWarning")
def test_a_partition_is_numbered_by_the_draws_where_the_map_contradicts_them(sound):
    model = with_mode(sound, [0.001, 0.999]).best()
    with pytest.warns(plm.ConvergenceWarning, match="follows the draws.*posterior=True"):
        partition = model.partition()
    assert (partition == model.membership(posterior=True).argmax(1)).double().mean() > 0.9


@pytest.mark.filterwarnings("error::torchplmix.DataWarning")
def test_new_data_that_lack_an_item(sound, two_groups):
    with pytest.warns(plm.DataWarning, match="length depends on taste"):
        model, fewer = sound.best(), two_groups.drop_items(["tea"])
    with pytest.warns(plm.DataWarning, match="lack 'tea', which every row is taken to rank last"):
        assert model.membership(fewer).mean(0)[0] < 0.4
    offered = [fewer.items] * len(fewer)
    fewer = plm.Rankings.from_ranks(fewer.to_ranks(), items=fewer.items, offered=offered, base=1)
    assert model.membership(fewer).mean(0)[0] == pytest.approx(0.7, abs=0.07)


@pytest.mark.filterwarnings("error::torchplmix.DataWarning")
def test_plain_rows_for_a_model_of_offered_sets():
    model = plm.fit_map(plm.simulate([1], [[4, 2, 1, 1]], 300, lengths=1, offered=3), 1).best()
    with pytest.warns(plm.DataWarning, match="had offered sets"):
        model.log_prob([[1]])
    pair = plm.Rankings.from_orderings([[1]], n_items=4, offered=[[0, 1]])
    assert model.log_prob(pair).exp().item() == pytest.approx(model.beats().loc[("1", "0"), "map"])
    model.next_item([1])


@pytest.mark.parametrize("chains", [0, 1, 2])
def test_one_start(two_groups, chains):
    fit = partial(plm.fit, draws=2000, chains=chains) if chains else plm.fit_map
    with pytest.warns(plm.ConvergenceWarning, match="One start cannot.*G = 2; raise"):
        fit(two_groups, 2, n_starts=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("anchors", "is_told"), [([2, 3], False), ([6, 1], True)])
def test_two_questionnaires_with_anchors(anchors, is_told):
    supports = [[2, 3, 8, 2, 0.5, 8, 2, 0.5], [*anchors, 0.5, 2, 8, 0.5, 2, 8]]
    offered = [[0, 1, 2, 3, 4], [0, 1, 5, 6, 7]] * 500
    data = plm.simulate([0.5, 0.5], supports, offered=offered)
    with nullcontext() if is_told else pytest.warns(plm.ConvergenceWarning, match="only '0', '1'"):
        model = plm.fit_map(data, 2).best()
    if is_told:
        assert model.map.supports[:, 2].argmax() == model.map.supports[:, 5].argmax()


@pytest.mark.slow
def test_a_prior_that_spoils_the_choice(shared):
    data = plm.read(shared / "files/agh_courses.soc").drop_items(["Course 9"])
    spoilt = plm.fit(data, [3, 4, 5])
    assert "count too many parameters" in spoilt.warnings[-1]
    mended = plm.fit(data, [3, 4, 5], prior=plm.Prior(shape=0.3))
    assert "count too many" not in mended.warnings[-1]
    assert spoilt.select().item() < spoilt.select("WAIC").item() == mended.select().item()


def test_an_unknown_number_beyond_what_the_answers_identify():
    data = plm.simulate([0.5, 0.5], [[6, 2, 1], [1, 2, 6]], 2000)
    with pytest.warns(plm.ConvergenceWarning, match="identify no more than 2 components"):
        plm.fit(data, plm.Unknown("dp"), **QUICK)
    assert "identify" not in "".join(plm.fit(data, [1, 2], **QUICK).warnings)


def test_draws_whose_first_choices_are_not_the_maps(sound):
    def reversed_items(sample):
        supports = sample.parameters.supports[..., ::-1]
        return sample._replace(parameters=Parameters(sample.parameters, supports=supports))

    assert "No draw has weights and first choices" in altered(sound, reversed_items).warnings[0]


def with_effect(people, **effects):
    supports = [[8, 4, 2, 1, 1], [1, 1, 2, 4, 8]]
    return plm.simulate([0.6, 0.4], supports, len(people), covariates=people, effects=effects)


def test_stuck_effects_count_in_the_verdict():
    fit = plm.fit(with_effect(pd.DataFrame({"x": range(300)}), x=[0, 0.01]), 2, covariates="x")

    def drifting(sample):
        logits = sample.parameters["logits"].copy()
        logits[..., 1] = np.take_along_axis(
            logits[..., 1], np.abs(np.diff(logits[..., 1])).argsort(1), 1
        )
        return sample._replace(parameters=Parameters(sample.parameters, logits=logits))

    assert fit.warnings == ()
    assert fit.best().effects()["ess_bulk"].min() > 100
    stuck = altered(fit, drifting)
    assert stuck.diagnostics()["ess_bulk"].item() < 20
    assert stuck.best().effects().loc[(1, "x"), "ess_bulk"] < 20


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_wanted_ess_holds_for_the_effects_of_similar_covariates(seed):
    age = np.arange(1500) % 60 + 18
    data = with_effect(pd.DataFrame({"age": age, "square": age**2}), age=[0, 0.04])
    effects = plm.fit(data, 2, covariates=["age", "square"], ess=400, seed=seed).best().effects()
    assert effects["ess_bulk"].min() > 200  # the rule judges squares; without it, about 12
    assert effects["r_hat"].max() < 1.05


def test_a_rare_category_in_one_component_has_no_bounded_effect():
    people = pd.DataFrame({"kind": ["a", "b"] * 200 + ["c"] * 3})
    data = with_effect(people, **{"kind[c]": [0, 30]})
    with pytest.warns(plm.ConvergenceWarning, match=r"do not bound the effect of 'kind\[c\]', as"):
        plm.fit(data, 2, covariates="kind", ess=200)
    merged = plm.Rankings.from_ranks(data.to_ranks(), covariates=people.replace("c", "b"))
    assert plm.fit(merged, 2, covariates="kind", ess=200).warnings == ()


@pytest.mark.parametrize("seed", range(3))
def test_three_favourites_of_five_leave_the_map_on_a_ridge(seed):
    mixture = [0.7, 0.3], [[8, 4, 2, 1, 1], [1, 1, 2, 4, 8]], 3000
    with pytest.warns(plm.ConvergenceWarning, match="lies on a ridge"):
        plm.fit_map(plm.simulate(*mixture, ties=[3]), 2, seed=seed)
    assert plm.fit_map(plm.simulate(*mixture, lengths=2), 2, seed=seed).warnings == ()


def test_the_error_of_a_weight_is_its_spread_over_datasets():
    datasets = plm.simulate([[0.7, 0.3]] * 200, [[[8, 4, 2, 1], [1, 2, 4, 8]]] * 200, 1000)
    models = list(map(estimates_of, plm.fit_map(datasets, 2, n_starts=4)))
    errors = [weight_error(own.scorer(), own.mode.parameters) for own in models]
    spread = np.std([own.mode.parameters.weights[0] for own in models])
    assert np.mean(errors) == pytest.approx(spread, rel=0.15)  # three standard errors


def test_a_batch_does_not_say_that_all_its_short_chains_disagree(sound):
    models = {
        key: [estimates_of(altered(sound).best())] for key in ("short", "apart", "also apart")
    }
    for (model,), r_hat in zip(models.values(), (1.0, 1.2, 1.2), strict=True):
        vars(model)["verdict"] = Verdict(50, r_hat)
    (text,) = about_models(models, settings_of(sound))
    assert text.startswith("Chains disagree, or have too few effective draws, for 3 of 3")
    del models["short"]
    assert about_models(models, settings_of(sound))[0].startswith("Chains disagree for 2 of 2")
