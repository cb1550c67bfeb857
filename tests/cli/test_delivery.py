"""The files that `fit` writes: checked first, and no failure loses the fit."""

import csv
import os
import re
from pathlib import Path

import pandas as pd
import pytest

import torchplmix as plm
from torchplmix.cli import main

FIT = "fit drinks.soi --components 1-2 --map --n-starts 4"
POSIX = pytest.mark.skipif(os.name == "nt", reason="needs POSIX files")


@pytest.mark.parametrize("flag", ["--save", "--report", "--assignments"])
@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("nowhere/out", "its folder does not exist"),
        ("drinks.soi/out", "its folder does not exist"),
        (".", "it is a folder"),
        ("new/", "it is a folder"),
        ("./drinks.soi", "would overwrite"),
        pytest.param("x" * 300, "file name too long", marks=POSIX, id="long"),
        pytest.param("pipe", "not a file", marks=POSIX),
        pytest.param("link", "would overwrite", marks=POSIX),
    ],
)
def test_a_path_is_refused_before_the_data_are_read(run, flag, path, message):
    if os.name != "nt":
        os.mkfifo("pipe")
        Path("link").symlink_to("drinks.soi")
    before = set(Path().iterdir())
    status, out, err = run(f"{FIT} {flag} {path}")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert set(Path().iterdir()) == before


def test_a_folder_that_takes_no_files_is_found_by_trying(run, monkeypatch):
    def refuse(*_):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(Path, "touch", refuse)
    assert run(f"{FIT} --save fit")[2].endswith("cannot write 'fit': read-only file system\n")


def test_running_out_of_memory_is_said(run, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(plm.Fit, "report", fail)
    assert run(f"{FIT} --report page.html")[2].endswith("error: out of memory\n")


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()], ids=repr)
def test_a_failure_after_the_fit_leaves_it_in_a_file(run, monkeypatch, failure):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(plm.Fit, "report", fail)
    status, out, err = run(f"{FIT} --report page.html --assignments out.csv")
    assert status == (1 if isinstance(failure, OSError) else 130)
    assert "BIC chooses G = 2." in out
    assert len(pd.read_csv("out.csv")) == len(plm.read("drinks.soi"))
    assert run(re.search(r"torchplmix (show .*)", err)[1])[:2] == (0, out)


def test_a_folder_that_goes_during_the_fit_costs_nothing(run, monkeypatch):
    Path("out").mkdir()
    fit_map = plm.fit_map
    monkeypatch.setattr(plm, "fit_map", lambda *a, **k: Path("out").rmdir() or fit_map(*a, **k))
    status, out, err = run(f"{FIT} --save out/fit")
    assert status == 1
    assert "its folder does not exist" in err
    assert run(re.search(r"torchplmix (show .*)", err)[1])[:2] == (0, out)


def read_rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_assignments_are_the_models_and_say_what_each_row_is(run):
    assert run(f"{FIT} --save fit --assignments out.csv")[0] == 0
    model, table = plm.load("fit").best(), pd.read_csv("out.csv", index_col="row")
    expected = model.assignments()
    pd.testing.assert_frame_equal(table[expected.columns], expected, atol=1e-6, check_dtype=False)
    orderings = [text.split(" > ") for text in table["ranking"]]
    again = plm.Rankings.from_orderings(orderings, items=model.items, counts=table["count"])
    assert again == model.data


def test_assignments_are_safe_in_a_spreadsheet(run, two_groups):
    ids = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "a;=1", "Zoë, 東京", 'line\r"two"']
    rows = [[0, 1, 2], [2, 1, 0]] * 4
    named = plm.Rankings.from_orderings(rows, ids=ids)
    unnamed = plm.Rankings.from_orderings(rows, items=["=a", "b", "-c"])
    plm.fit_map({"=named": named, "other": unnamed}, 1).save("fit")
    assert main(["show", "fit", "--assignments", "out.csv"]) == 0
    found = read_rows("out.csv")
    assert [row["id"] for row in found[:8]] == [
        *("'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "'\t=1", "a;'=1"),
        *ids[6:],
    ]
    assert (found[0]["dataset"], found[8]["ranking"]) == ("'=named", "'=a > b > -c")
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_panel_has_a_row_for_each_person(run):
    rows, people = [[0, 1], [1, 2], [2, 0], [1, 0]], ["ann", "bo", "ann", "bo"]
    plm.fit_map(plm.Rankings.from_orderings(rows, rankers=people, unranked="absent"), 1).save("fit")
    assert run("show fit --assignments out.csv")[0] == 0
    assert [[*row.values()][:2] for row in read_rows("out.csv")] == [["ann", "0"], ["bo", "0"]]


def test_a_forgotten_name_does_not_cost_a_survey(run):
    survey = "1st,2nd,3rd\na,b,c\nb,c,a\nc,a,b\n"
    for name in ("w1.csv", "w2.csv"):
        Path(name).write_text(survey)
    status, _, err = run("fit --components 1 --map --assignments w1.csv w2.csv")
    assert (status, Path("w1.csv").read_text()) == (1, survey)
    assert "looks like data" in err
    for _ in range(2):  # but earlier assignments are replaced
        assert run("fit --components 1 --map --assignments out.csv w2.csv")[0] == 0


@pytest.mark.parametrize("flag", ["--save", "--report"])
def test_data_that_an_output_replaces_are_kept(run, flag):
    survey = "1st,2nd,3rd\na,b,c\nb,c,a\nc,a,b\n"
    for name in ("w1.csv", "w2.csv"):
        Path(name).write_text(survey)
    Path("w1.csv.1.bak").write_text("older")
    status, _, err = run(f"fit --components 1 --map {flag} w1.csv w2.csv")
    assert (status, "kept in 'w1.csv.2.bak'" in err) == (0, True)
    assert [path.read_text() for path in sorted(Path().glob("*.bak"))] == ["older", survey]
    assert Path("w1.csv").read_bytes() != survey.encode()


def test_a_fit_that_another_output_replaces_is_kept(run):
    for flag in ("--save", "--save", "--assignments"):
        assert run(f"{FIT} {flag} out")[0] == 0
    (kept,) = Path().glob("*.bak")
    assert plm.load(kept).select().tolist() == [2]


def test_a_report_of_any_name_is_written(run):
    status, _, err = run(f"{FIT} --report fit.pdf")
    assert (status, "should end in .html" in err) == (0, True)
    assert "<html" in Path("fit.pdf").read_text(encoding="utf-8")


@POSIX
@pytest.mark.filterwarnings("always::torchplmix.ConvergenceWarning")
def test_a_warning_that_nobody_reads_does_not_cost_the_fit(run, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as broken, monkeypatch.context() as patch:
        patch.setattr("sys.stderr", broken)
        assert run(f"{FIT} --save fit.safetensors")[0] == 0
    assert "the largest that was tried" in plm.load("fit.safetensors").warnings[0]


@POSIX
def test_a_private_file_stays_private(run):
    Path("fit.safetensors").touch(0o600)
    assert run(f"{FIT} --save fit.safetensors")[0] == 0
    assert Path("fit.safetensors").stat().st_mode & 0o777 == 0o600


def test_repeated_covariates_add_up(run):
    Path("s.csv").write_text("1st,2nd,x,y\na,b,1,5\nb,a,2,3\na,b,4,4\nb,a,3,9\n")
    assert "covariates: 'x', 'y'" in run("describe s.csv --covariates x --covariates y")[2]
