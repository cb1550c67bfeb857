import json

import pytest

import torchplmix as plm
from torchplmix.cli import main

QUICK = "--draws 300 --burn-in 100 --n-starts 4"


def test_the_main_job(shared, capsys):
    assert main(["fit", str(shared / "carconf.soi"), "--components", "1-6"]) == 0
    out, err = capsys.readouterr()
    assert "435 rankers, 6 items" in err
    assert "5308.74*" in out
    assert "BPIC1 chooses G = 2." in out
    assert "exterior design > interior design > technical equipment > brand > price" in out


def test_json_holds_what_python_gives(run, two_groups):
    status, out, _ = run(
        f"fit drinks.soi --components 1-2,4 --seed 3 --shape 2 --check --json {QUICK}"
    )
    record = json.loads(out)["datasets"]["drinks.soi"]
    options = {"draws": 300, "burn_in": 100, "n_starts": 4, "seed": 3, "prior": plm.Prior(shape=2)}
    fit = plm.fit(two_groups, [1, 2, 4], **options)
    assert status == 0
    assert [row["BPIC1"] for row in record["criteria"]] == fit.criteria()["BPIC1"].tolist()
    assert [row["paired"] for row in record["checks"]] == fit.check()["paired"].tolist()
    assert record["weights"] == pytest.approx(fit.best().posterior.weights.mean((0, 1)).tolist())
    assert record["modal_orderings"][0] == ["tea", "milk", "juice", "water"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--components 1-3 --map", "BIC chooses G = 2."),
        (f"--components 2 --lengths by_component {QUICK}", "Probabilities of each length"),
        (f"--components mfm --most 8 {QUICK}", "Occupied components"),
        (f"--components dp --lengths by_component {QUICK}", "The likeliest is G ="),
    ],
)
def test_every_kind_of_fit_is_printed_saved_and_shown(run, options, expected):
    status, out, _ = run(f"fit drinks.soi {options} --save fit")
    assert status == 0
    assert expected in out
    assert run("show fit")[:2] == (0, out)
    assert json.loads(run("show fit --json")[1])["datasets"]["drinks.soi"]["n_rankers"] == 600


@pytest.mark.parametrize(
    ("command", "expected", "message"),
    [
        ("fit drinks.soi", 2, "--components"),
        ("fit drinks.soi --components 3-1", 2, "is not like"),
        ("fit drinks.soi --components 1-100000", 2, "asks for 100,000 models"),
        ("fit drinks.soi --components 2 --map --ess 400", 1, "--ess needs the sampler"),
        ("fit drinks.soi --components dp --map", 1, "leave out --map"),
        ("fit drinks.soi --components 2 --effect-sd 2", 1, "only for --covariates"),
        ("fit drinks.soi --components 2 --length-concentration 2", 1, "--lengths by_component"),
        ("fit drinks.soi --components 2 --assignments a.xlsx", 1, "ends in .csv"),
        ("fit drinks.soi --components 2 --dra 5", 2, "unrecognized"),
        ("fit drinks.soi --components 0-2", 1, "at least 1"),
        ("fit missing.soi --components 2", 1, "missing.soi"),
        ("fit drinks.soi --components 2 --map --draws 5", 1, "--draws needs the sampler"),
        ("fit drinks.soi --components 2 --most 5", 1, "--most is only for"),
        ("fit drinks.soi --components 2 --shape -1", 1, "shape must be positive"),
        ("fit drinks.soi --components 2 --save nowhere/fit", 1, "folder does not exist"),
        ("fit drinks.soi --components 2 --memory 1kB", 1, "needs about"),
        ("fit drinks.soi --components 2 --device cuda:99", 1, "not available"),
        ("fit drinks.soi --components 2 --report ./drinks.soi", 1, "would overwrite"),
        ("show drinks.soi", 1, "not a saved fit"),
        ("study --censoring D", 2, "not A, B, C"),
    ],
)
def test_errors_are_one_line(run, command, expected, message):
    status, out, err = run(command)
    assert (status, out) == (expected, "")
    assert message in err.splitlines()[-1]


def test_study(run):
    design = "--true-components 1 --n-items 3 --censoring half=0.5:0.5 --n-datasets 2 --beta 2,2"
    command = f"study out {design} --components 1-2 {QUICK}"
    status, out, _ = run(command)
    assert status == 0
    assert "half, G = 1" in out
    (row,) = json.loads(run(f"{command} --json")[1])
    assert (row["censoring"], row["BIC"]) == ("half", 100)
    assert "seed was 0, not 1" in run(f"{command} --seed 1")[2]


def test_show_gives_the_warnings_of_the_fit(run, two_groups):
    fit = plm.fit_map(two_groups.censor(1), 2, backend="torch", n_starts=1, max_iterations=1)
    fit.save("fit")
    assert len(fit.warnings) == 2
    for flags in ("", "--json"):
        err = run(f"show fit {flags}")[2]
        assert err.splitlines() == [f"torchplmix: warning: {text}" for text in fit.warnings]


def test_a_doubtful_reading_is_a_warning_of_its_own(run, tmp_path):
    (tmp_path / "votes.csv").write_text("1st,2nd,votes\na,b,5\nb,a,1\n")
    account, warning = run("describe votes.csv --columns 1st,2nd")[2].splitlines()
    assert "may count" not in account
    assert warning.startswith("torchplmix: warning: votes.csv: column 'votes' may count rankers")
    assert warning.endswith("Pass --count votes if it counts them")


@pytest.mark.filterwarnings("always::torchplmix.ConvergenceWarning")
def test_json_warns_of_the_choice_of_its_criterion(run, monkeypatch):
    criteria = plm.Fit.criteria

    def favouring_the_largest(fit, **options):
        return criteria(fit, **options).assign(DIC2=[3.0, 2.0, 1.0])

    monkeypatch.setattr(plm.Fit, "criteria", favouring_the_largest)
    _, out, err = run(f"fit drinks.soi --components 1-3 --criterion DIC2 --json {QUICK}")
    assert "DIC2 chooses G = 3, the largest" in json.loads(out)["warnings"][-1]
    assert err.count("DIC2 chooses G = 3") == 1
