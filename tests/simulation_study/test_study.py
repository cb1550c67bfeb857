import json
from pathlib import Path

import pandas as pd
import pytest
import torch

import torchplmix as plm
from torchplmix.simulation_study.design import Case, Design
from torchplmix.simulation_study.job import Job

SMALL = {
    "true_components": [1, 2],
    "censoring": ["A", "C"],
    "n_datasets": 3,
    "n_rankers": 200,
    "n_components": [1, 2, 3],
    "n_starts": 2,
    "draws": 60,
    "burn_in": 20,
    "batch_size": 2,
}


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def test_the_design_is_the_papers():
    design = Design.of(range(1, 5), ["A", "B", "C"], 100, 1000, 6, (0.3, 0.3), 0)
    assert len(set(design.cases())) == 1200
    light, heavy = (design.dataset(Case(name, 3, 7)).to_orderings() for name in "AC")
    both = (light >= 0) & (heavy >= 0)
    assert torch.equal(light[both], heavy[both])
    shares = [(rows[:, -1] >= 0).double().mean().item() for rows in (light, heavy)]
    assert shares == pytest.approx([0.84, 0.30], abs=0.06)


def test_the_tables_are_those_of_fitting_each_dataset(tmp_path):
    result = plm.study(tmp_path, extras=["LOO", "MFM"], **SMALL)
    data = Design.of(2, "C", 3, 200, 6, (0.3, 0.3), 0).dataset(Case("C", 2, 1))
    effort = {name: SMALL[name] for name in ("n_starts", "draws", "burn_in")}
    fit, unknown = plm.fit(data, [1, 2, 3], **effort), plm.fit(data, plm.Unknown(most=16), **effort)
    own = "censoring == 'C' and true_components == 2 and replicate == 1"
    assert result.criteria.query(own)["DIC1"].tolist() == fit.criteria()["DIC1"].tolist()
    chosen = result.choices.query(own).set_index("method")["chosen"]
    assert chosen.pop("MFM") == unknown.select().item()
    assert chosen.to_dict() == {name: fit.select(name).item() for name in chosen.index}
    assert len(chosen) == 9
    rows = result.choices.query("censoring == 'A' and true_components == 2 and method == 'BIC'")
    assert result.agreement().loc[("A", 2), "BIC"] == pytest.approx(100 * (rows.chosen == 2).mean())
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "criteria.csv"), result.criteria)


@pytest.mark.slow
def test_a_broken_run_resumes_to_the_same_results(engine, tmp_path, monkeypatch):
    plm.study(tmp_path / "whole", **SMALL, **engine)
    run, batches = Job.run, []

    def fragile(job, cases, progress):
        batches.append(cases)
        if len(batches) == 3:
            raise KeyboardInterrupt
        return run(job, cases, progress)

    monkeypatch.setattr(Job, "run", fragile)
    with pytest.raises(KeyboardInterrupt):
        plm.study(tmp_path / "broken", **SMALL, **engine)
    plm.study(tmp_path / "broken", **SMALL, **engine)
    assert len(batches) == 6 + 1
    assert tables(tmp_path / "broken") == tables(tmp_path / "whole") != {}


def test_a_folder_is_not_reused_for_anything_else(tmp_path):
    small = SMALL | {"n_datasets": 1}
    plm.study(tmp_path, **small)
    with pytest.raises(ValueError, match="draws was 60, not 61"):
        plm.study(tmp_path, **small | {"draws": 61})
    with pytest.raises(ValueError, match="holds other files"):
        plm.study(tmp_path / "batches", **small)
    (tmp_path / "batches/00001.json").write_text("{")
    with pytest.raises(ValueError, match="00001.json' is damaged"):
        plm.study(tmp_path, **small)


def test_a_folder_of_version_1_still_resumes(tmp_path):
    fixture = Path(__file__).parents[1] / "fixtures/study-v1"
    (tmp_path / "batches").mkdir()
    for name in ("study.json", "batches/00000.json"):
        (tmp_path / name).write_bytes((fixture / name).read_bytes())
    with pytest.warns(plm.ConvergenceWarning, match="they have no 'ess'"):
        result = plm.study(tmp_path, **SMALL | {"n_datasets": 1})
    kept = json.loads((fixture / "batches/00000.json").read_text())["criteria"]
    assert {row["DIC1"] for row in kept} < set(result.criteria["DIC1"])
    with pytest.raises(ValueError, match="sampler was 'gibbs', not 'auto'"):
        plm.study(tmp_path, **SMALL, sampler="auto")
    grown = plm.study(tmp_path, **SMALL | {"n_datasets": 2, "censoring": list("ABC")})
    assert set(result.criteria["DIC1"]) < set(grown.criteria["DIC1"])
    assert len(grown.criteria) == 2 * 3 * 2 * 3
    with pytest.raises(ValueError, match="censoring was"):
        plm.study(tmp_path, **SMALL | {"censoring": {"B": [0, 0, 0, 0, 1]}})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_items": 5}, "must give 4 probabilities"),
        ({"censoring": ["D"]}, "censoring must be one of"),
        ({"censoring": {"=1": [0, 0, 0, 0, 1]}}, "must start with a letter"),
        ({"beta": (0, 1)}, "two positive numbers"),
        ({"extras": ["AIC"]}, "extras must be one of"),
        ({"draws": 0}, "draws must be"),
        ({"memory": "10kB"}, "needs about.*batch_size"),
    ],
)
def test_a_bad_study_leaves_no_folder(tmp_path, options, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        plm.study(tmp_path / "study", **SMALL | options)
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Criteria from 60 draws are noisy"),
        ({"n_components": [1, 3]}, "true G = 2, which was not fitted"),
        ({"draws": 10**6, "max_seconds": 1e-3}, "max_seconds ran out for 100% of the datasets"),
    ],
)
def test_rates_that_would_mislead_are_said_to(tmp_path, options, message):
    with pytest.warns(plm.ConvergenceWarning, match=message):
        plm.study(tmp_path, **SMALL | {"n_datasets": 1, "censoring": ["A"]} | options)


LARGE = {"true_components": 2, "censoring": "A", "n_datasets": 2, "n_components": 2}
LARGE |= {"n_rankers": 100_000, "extras": ["MFM"], "n_starts": 4}


def test_every_run_is_judged(tmp_path):
    with pytest.warns(plm.ConvergenceWarning, match="MFM has fewer than 100 effective draws in 2"):
        short = plm.study(tmp_path / "short", **LARGE, draws=1000, burn_in=100)
    by_bic = short.choices.query("method == 'BIC'")
    assert by_bic.ess.tolist() == short.criteria.ess.tolist()


def test_a_censoring_that_identifies_no_mixture(tmp_path):
    censoring = {"all": [0, 0, 0, 0, 1], "first": [1, 0, 0, 0, 0]}
    with pytest.warns(plm.DataWarning, match="Top-1 data in dataset 'first' identify only G = 1"):
        plm.study(tmp_path, **SMALL | {"n_datasets": 1, "censoring": censoring})
