import sys

import numpy as np
import pytest

import torchplmix as plm

arviz, xarray = pytest.importorskip("arviz"), pytest.importorskip("xarray")

pytestmark = pytest.mark.filterwarnings("ignore::torchplmix.ConvergenceWarning")

ITEMS = ["tea", "juice", "milk", "water"]
SHORT = {"draws": 300, "burn_in": 50, "n_starts": 2}


@pytest.fixture(scope="module")
def data():
    supports = [[8, 4, 2, 1], [1, 2, 4, 8]]
    return plm.simulate([0.6, 0.4], supports, 300, lengths=[0.2, 0.3, 0.5], items=ITEMS)


@pytest.fixture(scope="module")
def model(data):
    return plm.fit(data, 2, lengths="by_component", chains=3, **SHORT).best()


def test_draws_arrive_on_named_axes(model):
    result = model.to_arviz()
    for name, axes in {"weights": (), "supports": ("item",), "lengths": ("length",)}.items():
        assert result.posterior[name].dims == ("chain", "draw", "component", *axes)
        np.testing.assert_array_equal(result.posterior[name], getattr(model.posterior, name))
    np.testing.assert_array_equal(result.sample_stats["deviance"], model.posterior.deviance)
    assert result.posterior["item"].values.tolist() == ITEMS
    assert result.posterior["length"].values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("column", "statistic"),
    [
        ("ess_bulk", lambda draws: arviz.ess(draws, method="bulk")),
        ("ess_tail", lambda draws: arviz.ess(draws, method="tail", prob=(0.05, 0.95))),
        ("r_hat", arviz.rhat),
    ],
)
def test_the_summary_agrees_with_arviz(model, column, statistic):
    theirs = statistic(model.to_arviz())
    values = [theirs[name].values.ravel() for name in ("weights", "supports", "lengths")]
    np.testing.assert_allclose(model.summary()[column], np.concatenate(values), rtol=1e-8)


def test_changing_the_result_leaves_the_model_alone(model):
    before = model.summary()
    model.to_arviz().posterior["weights"].values[:] = 0
    assert model.summary().equals(before)


def test_the_relabelling_is_the_models_own(model):
    raw = model.relabel("none")
    np.testing.assert_array_equal(raw.to_arviz().posterior["supports"], raw.posterior.supports)


def test_an_unknown_number_of_components_gives_one_chain_without_lengths(data):
    model = plm.fit(data, plm.Unknown(), chains=2, **SHORT).best()
    posterior = model.to_arviz().posterior
    assert set(posterior.data_vars) == {"weights", "supports"}
    assert (posterior.sizes["chain"], posterior.sizes["component"]) == (1, model.n_components)
    np.testing.assert_array_equal(posterior["supports"], model.posterior.supports)


def test_the_container_suits_the_installed_version(model):
    container = arviz.InferenceData if arviz.__version__.startswith("0.") else xarray.DataTree
    assert isinstance(model.to_arviz(), container)


def test_version_1_gets_a_tree(model, monkeypatch):
    monkeypatch.setattr(arviz, "__version__", "1.0.0")
    tree = model.to_arviz()
    assert isinstance(tree, xarray.DataTree)
    assert set(tree.children) == {"posterior", "sample_stats"}


def test_refusals(data, model, monkeypatch):
    with pytest.raises(ValueError, match="needs posterior draws"):
        plm.fit_map(data, 1).best().to_arviz()
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"torchplmix\[arviz\]"):
        model.to_arviz()
