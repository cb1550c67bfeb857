"""Reading from the command line."""

import argparse
import inspect
from pathlib import Path

import pytest

import torchplmix as plm
from torchplmix.cli.reading import add_reading_options, read_files


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def parse(line):
    parser = argparse.ArgumentParser()
    add_reading_options(parser)
    return parser.parse_args(line.split())


def test_every_option_has_a_flag():
    assert set(vars(parse("x"))) - {"files"} == set(inspect.signature(plm.read).parameters) - {
        "source"
    }


def test_one_line_says_how_the_file_was_read(capsys, rows):
    Path("x.csv").write_text("a,b,c,\x1b[2J\n1,3,,x\n1,2,2,y\n")
    found = read_files(
        parse("x.csv --layout ranks --columns a,b,c --repair gap=close,tie=truncate")
    )
    assert rows(found["x.csv"]) == [["a", "b"], ["a"]]
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("x.csv: 2 rankers, 3 items, unranked last; comma-separated; ranks")
    assert "1 ranker closed over a skipped rank" in line
    assert line.isprintable()


def test_errors_name_flags_and_only_there():
    Path("x.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="--layout ranks .* --layout orderings"):
        read_files(parse("x.csv"))
    with pytest.raises(ValueError, match="layout='ranks'"):
        plm.read("x.csv")


def test_the_names_of_datasets():
    for name in ("x.csv", "y.csv"):
        Path(name).write_text("wave,ranking\n1,a > b\n2,b > a\n")
    assert list(read_files(parse("x.csv --dataset wave"))) == ["1", "2"]
    assert list(read_files(parse("x.csv y.csv --dataset wave")))[1:3] == ["x.csv:2", "y.csv:1"]
    with pytest.raises(ValueError, match="named twice"):
        read_files(parse("x.csv x.csv"))
