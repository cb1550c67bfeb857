"""Sampling until converged: the choice of sampler, stuck chains, stopping, and extending."""

import contextlib
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import torchplmix as plm
from torchplmix.backends.blocks import Parameters
from torchplmix.fitting import clock, convergence, sampling
from torchplmix.fitting.pooling import Pool
from torchplmix.results.model import estimates_of


@pytest.fixture(scope="module")
def overlapping():
    """Many rankers in groups that overlap, on which sweeps alone crawl."""
    return plm.simulate([0.6, 0.4], [[4, 3, 2, 1], [2, 2, 3, 3]], 20_000)


def only_row(fit):
    return fit.diagnostics().iloc[0]


def history(fit):
    return estimates_of(next(iter(fit))).sample.history


@pytest.mark.parametrize("sampler", ["auto", "hmc", "tempered"])
def test_ess_is_reached(two_groups, sampler):
    fit = plm.fit(two_groups, [1, 2, 3], ess=500, sampler=sampler, n_starts=6)
    table = fit.diagnostics()
    assert (table["ess_bulk"] >= 500).all()
    assert (table["r_hat"] < 1.01).all()
    assert {model.posterior.weights.shape[:2] for model in fit} == {(4, 1000)}
    assert table["draws"].iloc[0] < table["draws"].iloc[2], "an easy model leaves early"


@pytest.mark.slow
def test_ess_is_reached_in_a_batch(engine, two_groups, overlapping):
    fit = plm.fit([two_groups, overlapping], [1, 2], ess=100, keep=250, n_starts=4, **engine)
    table = fit.diagnostics()
    assert (table["ess_bulk"] >= 100).all()
    assert (table["r_hat"] < 1.01).all()
    assert table["sampler"].tolist()[::2] == ["gibbs", "gibbs"]
    assert table["sampler"].iloc[3] == "hmc"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"lengths": "by_component"},
        {"prior": plm.Prior(shape=0.3, concentration=0.1), "n_components": 3},
        {"n_components": plm.Unknown("mfm", 16)},
        {"n_components": plm.Unknown("dp", 16)},
    ],
)
def test_ess_is_reached_for_any_model(two_groups, options):
    row = only_row(plm.fit(two_groups, **{"n_components": 2} | options, ess=200, n_starts=6))
    assert row["ess_bulk"] >= 200
    assert row["r_hat"] < 1.01


def test_auto_takes_trajectories_only_where_sweeps_are_slow(overlapping):
    auto, gibbs = (plm.fit(overlapping, [1, 2], sampler=s).diagnostics() for s in ("auto", "gibbs"))
    assert auto["sampler"].tolist() == ["gibbs", "hmc"]
    assert auto["ess_bulk"].iloc[0] > 0.7 * gibbs["ess_bulk"].iloc[0]
    assert auto["draws"].tolist() == [20_000] * 2
    assert auto["ess_bulk"].iloc[1] > 3 * gibbs["ess_bulk"].iloc[1]


def test_a_model_is_sampled_alike_in_any_batch(two_groups, overlapping):
    for options in ({"ess": 200}, {"draws": 2000}):
        alone = plm.fit(overlapping, 2, n_starts=4, **options).model(2)
        among = plm.fit([two_groups, overlapping], [1, 2, 3], n_starts=4, **options)
        assert among.model(2, dataset=1).summary().equals(alone.summary())


def test_ess_sets_the_defaults_but_not_what_was_given(two_groups):
    settings = plm.fit(two_groups, 1, ess=3000).settings
    assert (settings["chains"], settings["keep"]) == (4, 1500)
    fit = plm.fit(two_groups, 1, ess=100, chains=1, keep=500, draws=20_000)
    assert fit.model(1).posterior.weights.shape == (1, 500, 1)
    assert history(fit).draws >= 20_000
    with pytest.raises(ValueError, match="cannot show an ESS of 400; .* raise it to 250"):
        plm.fit(two_groups, 1, ess=400, keep=50)
    assert only_row(plm.fit(two_groups, 2, ess=400, keep=250))["ess_bulk"] >= 400


@pytest.mark.parametrize("ticks", [2, 9, 20])
@pytest.mark.parametrize("options", [{"ess": 400}, {"draws": 10**9}])
def test_the_deadline_returns_the_draws_so_far(overlapping, monkeypatch, ticks, options):
    """The clock here moves a second each time that it is read."""
    monkeypatch.setattr(convergence, "MOST_RHAT", 0)  # or a quick machine could finish in time
    monkeypatch.setattr(clock, "monotonic", itertools.count().__next__)
    with pytest.warns(plm.ConvergenceWarning, match="max_seconds"):
        fit = plm.fit(overlapping, [1, 2], max_seconds=ticks, n_starts=2, **options)
    assert np.isfinite(fit.criteria()).all(axis=None)
    assert estimates_of(fit.model(2)).sample.history.stopped == "max_seconds"


def test_a_deadline_that_is_not_reached_gives_all_the_draws(two_groups):
    fit = plm.fit(two_groups, 2, draws=5300, keep=200, max_seconds=1e6)
    assert (history(fit).draws, history(fit).stopped) == (5300, "")
    assert fit.model(2).posterior.weights.shape == (1, 200, 2)


def test_ctrl_c_returns_the_draws_so_far(overlapping, monkeypatch):
    @contextlib.contextmanager
    def impatient(label, show, status):
        def progress(share):
            if status() and not shown:
                shown.append(status())
                raise KeyboardInterrupt

        yield progress

    shown = []
    monkeypatch.setattr("torchplmix.api.progress_bar", impatient)
    with pytest.warns(plm.ConvergenceWarning, match="(?i)interrupt|ctrl-c"):
        fit = plm.fit(overlapping, 2, ess=5000)
    assert shown == [f"least ESS {only_row(fit)['ess_bulk']:,.0f} of 5,000"]
    assert only_row(fit.extend(ess=1000))["ess_bulk"] >= 1000


def test_ctrl_c_between_rounds_is_reported_too(overlapping, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(sampling, "is_done", interrupt)
    assert history(plm.fit(overlapping, 1, ess=400)).stopped == "interrupt"


def test_a_hopeless_run_ends_and_says_so(overlapping, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_PASSES", 5)
    with pytest.warns(plm.ConvergenceWarning):
        assert history(plm.fit(overlapping, 2, ess=400, sampler="gibbs")).stopped == "limit"


@pytest.mark.parametrize("size", [2, plm.Unknown(most=16)])
def test_a_loaded_fit_can_be_extended(engine, two_groups, tmp_path, size):
    fit = plm.fit(two_groups, size, draws=300, burn_in=100, chains=2, n_starts=4, **engine)
    fit.save(tmp_path / "fit")
    before = fit.best().summary()
    longer, loaded = (
        own.extend(draws=200) for own in (fit, plm.load(tmp_path / "fit", device=fit.device))
    )
    assert longer.best().summary().equals(loaded.best().summary())
    assert fit.best().summary().equals(before)
    assert history(longer).draws == longer.settings["keep"] == 500
    assert longer.criteria()["WAIC"].item() == pytest.approx(fit.criteria()["WAIC"].item(), abs=3)


def test_extending_one_model_leaves_the_others(overlapping):
    fit = plm.fit(overlapping, [1, 2], draws=1000, burn_in=100, chains=2)
    longer = fit.extend(ess=300, n_components=2)
    assert longer.model(1).summary().equals(fit.model(1).summary())
    assert fit.diagnostics()["ess_bulk"].iloc[1] < 300 <= longer.diagnostics()["ess_bulk"].iloc[1]


def test_a_chain_finds_the_optimum_that_em_missed(engine, two_groups):
    best = plm.fit_map(two_groups, 2).best().map.log_likelihood
    poor = {"n_starts": 1, "tolerance": 3.0} | engine
    missed = plm.fit_map(two_groups, 2, **poor).best().map.log_likelihood
    found = plm.fit(two_groups, 2, draws=300, burn_in=100, **poor).best().map.log_likelihood
    assert missed < best - 0.1
    assert found == pytest.approx(best, abs=0.05)


def test_only_a_chain_in_a_poorer_mode_is_called_stuck():
    energy = np.random.default_rng(0).chisquare(30, (4, 400))
    assert not convergence.shortfalls(energy).any()
    energy[1] += 25
    energy[3, :100] += 100
    np.testing.assert_allclose(convergence.shortfalls(energy), [0, 25, 0, 25], atol=2)


@given(st.lists(st.integers(1, 300), min_size=2, max_size=8), st.integers(1, 40))
def test_rounds_pool_to_the_summaries_of_all_draws_in_bounded_memory(lengths, keep):
    def pool(values):
        n = values.shape[1]
        pointwise = np.array(
            [[np.log(np.exp(values).mean())], [values.mean()], [(values**2).mean()]]
        )
        stored = Parameters(weights=values), values, values, values.cumsum(1)
        return Pool(n, np.arange(1, n + 1), *stored, values.mean(), values.var(), pointwise, n, 0)

    values = np.random.default_rng(0).normal(size=(2, sum(lengths)))
    joined, *later = map(pool, np.split(values, np.cumsum(lengths)[:-1], axis=1))
    for part in later:
        joined = joined.then(part, keep)
    whole = pool(values)
    assert len(set(joined.times)) == len(joined.times) == min(keep, whole.draws)
    assert joined.times[-1] == whole.draws
    np.testing.assert_array_equal(joined.parameters.weights, values[:, joined.times - 1])
    np.testing.assert_allclose(joined.totals, whole.totals[:, joined.times - 1], atol=1e-9)
    np.testing.assert_allclose(joined.pointwise, whole.pointwise, atol=1e-12)
    assert (joined.mean, joined.variance) == pytest.approx((whole.mean, whole.variance))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "size", "deviance", "weights"),
    [
        ("carconf.soi", 2, 5257.3, [0.727]),
        ("apa.soi", 4, 100431.0, [0.495]),
        ("apa.soi", 7, 100312.7, [0.307, 0.223, 0.177, 0.119, 0.078, 0.056]),
        ("files/dublin_west_2002.soi", 4, 415915, [0.314, 0.270, 0.228, 0.188]),
    ],
)
def test_converged_means_are_the_independent_ones(shared, file, size, deviance, weights):
    fit = plm.fit(plm.read(shared / file), size, ess=400)
    draws = fit.best().posterior
    found = np.dstack([draws.deviance, -np.sort(-draws.weights)[..., : len(weights)]])
    error = found.std((0, 1)) / np.sqrt(plm.diagnostics.ess_bulk(found))
    rounding = [0.5 if deviance == 415915 else 0.05, *[0.0005] * len(weights)]
    # The reference is a run of about the same precision.
    assert (abs(found.mean((0, 1)) - [deviance, *weights]) < 4 * 2**0.5 * error + rounding).all()
    assert only_row(fit)["r_hat"] < 1.01


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
def test_more_chains_give_no_worse_an_answer_on_dublin_west(shared, sampler):
    data = plm.read(shared / "files/dublin_west_2002.soi")
    with pytest.warns(plm.ConvergenceWarning, match="restarted"):
        fit = plm.fit(data, 4, chains=4, draws=3000, sampler=sampler)
    assert fit.criteria()["DIC1"].item() == pytest.approx(415_951, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_mode_that_is_only_a_little_poorer_is_left_too(shared, seed):
    """APA at G = 3 has one 11 worse in deviance, where some random starts end."""
    data = plm.read(shared / "apa.soi")
    one, four = (plm.fit(data, 3, chains=n, seed=seed).criteria()["DIC1"].item() for n in (1, 4))
    assert four == pytest.approx(one, abs=2)


@pytest.mark.parametrize("further", [{"ess": 400}, {"draws": 4000}])
def test_extending_finishes_a_burn_in_that_was_cut_short(two_groups, further):
    stopped = plm.fit(two_groups, 2, ess=400, max_seconds=1e-9)
    before = estimates_of(stopped.best()).sample
    after = estimates_of(stopped.extend(**further).best()).sample
    assert before.history.burn_in + before.history.draws < 100 < after.history.burn_in
    assert after.history.draws >= further.get("draws", 0) and not after.history.stopped
    assert after.deviance_variance == pytest.approx(2 * 7, rel=0.3)  # chi-squared, 7 parameters
