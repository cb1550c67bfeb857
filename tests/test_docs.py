"""Every Python block of the manual, and every example, runs."""

import inspect
import re
import runpy
import sys
from pathlib import Path

import matplotlib
import pyro
import pytest

import torchplmix as plm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

matplotlib.use("Agg")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def clean_slate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pyro.get_param_store().scope():
        yield


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_the_code_runs(page):
    names = {}
    for number, block in enumerate(blocks(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), names)
    assert names["plm"] is plm


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    modules = [plm, *(part for name in plm.__all__ if inspect.ismodule(part := getattr(plm, name)))]
    names = {name for module in modules for name in module.__all__}
    for kind in (plm.Rankings, plm.Fit, plm.Model):
        names |= {name for name in vars(kind) if not name.startswith("_")}
    assert names - set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text())) == set()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_the_example_runs(script, request, monkeypatch, capsys):
    arguments = []
    if script.stem in ("carconf", "apa"):
        arguments = [str(request.getfixturevalue("shared") / f"{script.stem}.soi"), "--quick"]
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert not re.search(r"\bnan\b", printed, re.IGNORECASE)
