import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import torchplmix as plm
from torchplmix.output import report, thinning, trust
from torchplmix.output.choice import Choice, choice_of
from torchplmix.postprocessing import predictive
from torchplmix.results.fit import settings_of
from torchplmix.results.model import estimates_of

pytestmark = pytest.mark.filterwarnings("ignore::torchplmix.ConvergenceWarning")

NAMES = ["$x^$", "_hidden", "<script>alert(1)</script>", "東京"]
SHORT = {"draws": 100, "burn_in": 50, "n_starts": 2}


class Page(HTMLParser):
    """A report's tags, text, table rows, and the texts in each image."""

    def __init__(self, fit, folder, **options):
        super().__init__()
        self.tags, self.texts, self.rows, self.images = set(), [], [], {}
        fit.report(folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        if tag == "img":
            alt, source = dict(attrs)["alt"], dict(attrs)["src"]
            svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
            self.images[alt] = set(ElementTree.fromstring(svg).itertext())

    def handle_data(self, data):
        self.texts.append(data)
        if self.lasttag in ("th", "td", "div") and self.rows and data.strip():
            self.rows[-1].append(data.strip())

    def has_row(self, *start):
        return any(
            [cell.rstrip("!") for cell in row[: len(start)]] == list(start) for row in self.rows
        )


def simulate(seed=0, lengths=(0.2, 0.3, 0.5)):
    supports = [[16, 4, 2, 1], [1, 2, 4, 16]]
    return plm.simulate([0.6, 0.4], supports, 400, lengths=lengths, items=NAMES, seed=seed)


def rounded(values):
    return [f"{value:.3f}" for value in values]


@pytest.fixture(scope="module")
def fit():
    data = {"<b>poll</b>": simulate()}
    return plm.fit(data, [1, 2], lengths="by_component", max_iterations=3, **SHORT)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return Page(fit, tmp_path_factory.mktemp("report"), criterion="WAIC")


@pytest.fixture(scope="module")
def em():
    return plm.fit_map(simulate(lengths=None), 1)


def test_the_page_holds_the_fits_figures(fit, page):
    size = fit.select("WAIC").iloc[0]
    assert f"WAIC chooses G = {size}." in page.texts
    assert fit.warnings and all(text in page.text for text in fit.warnings)
    for (_, size), values in fit.check().iterrows():
        assert page.has_row(str(size), *rounded(values))
    for (_, size), row in fit.diagnostics().iterrows():
        assert any(r[0] == str(size) and r[4:5] == rounded([row["r_hat"]]) for r in page.rows)
    assert {"Criteria against G", "Lengths by component", "Trace of the weights"} < set(page.images)


def test_names_stay_text_and_nothing_is_fetched(page):
    assert not page.tags & {"script", "b", "link", "a", "iframe"}
    assert "Dataset <b>poll</b>" in page.texts
    assert all(page.has_row(name) for name in NAMES)
    assert set(NAMES) < page.images["Supports by component"]


def test_em_alone_has_no_checks_or_traces(em, tmp_path):
    page = Page(em, tmp_path)
    assert "BIC chooses G = 1." in page.texts
    assert "Not checked: this needs posterior draws" in page.text
    assert list(page.images) == ["Supports by component", "Distribution of each item's rank"]


def test_an_unknown_number_of_components(tmp_path):
    fit = plm.fit(simulate(lengths=None), plm.Unknown(), **SHORT)
    page, size = Page(fit, tmp_path), fit.best().n_components
    assert page.has_row(str(size), *rounded([fit.component_probabilities().loc[0, size]]))
    assert "Posterior of the number of components" in page.images
    assert "Trace of the occupied components" in page.images


def test_a_batch_is_summarised(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_MOST_DETAILED", 1)
    monkeypatch.setattr(report, "_MOST_LISTED", 2)
    races = plm.Rankings.from_orderings([[0, 1], [1, 2], [2, 0]], unranked="absent")
    fit = plm.fit({"races": races, ("poll", 1): simulate(), "last": simulate(1)}, [1, 2], **SHORT)
    page, chosen = Page(fit, tmp_path, criterion="BIC"), fit.select("BIC")
    assert "Chosen by BIC" in page.texts
    assert all(page.has_row(str(size), str(n)) for size, n in chosen.value_counts().items())
    poll = fit.best("BIC", dataset=("poll", 1))
    assert page.has_row("('poll', 1)", "400", "4", str(poll.n_components), *rounded(poll.check()))
    assert not page.has_row("last")
    assert [text for text in page.texts if text.startswith("Dataset ")] == ["Dataset races"]
    assert "Not all items were on offer to all" in page.text
    assert "P-values of all datasets against G" in page.images


def test_the_page_neither_depends_on_nor_changes_matplotlibs_state(em, tmp_path):
    em.report(tmp_path / "plain.html")
    with mpl.rc_context({"axes.facecolor": "red"}):
        before = mpl.get_backend(), dict(mpl.rcParams), plt.get_fignums()
        em.report(tmp_path / "styled.html")
        assert (mpl.get_backend(), dict(mpl.rcParams), plt.get_fignums()) == before
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "styled.html").read_bytes()


def test_a_refusal_leaves_the_old_page(em, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(ValueError, match="DIC1 needs posterior draws"):
        em.report(path, criterion="DIC1")
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        em.report(tmp_path / "missing" / "report.html")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_the_finding_comes_first_and_is_the_truth(tmp_path):
    """Three clear groups; the older a ranker is, the likelier in the second."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"age": rng.normal(size=900), "<i>hand": rng.choice(["l", "r"], 900)})
    supports = [[60, 20, 8, 2, 1], [1, 2, 60, 20, 8], [20, 1, 2, 8, 60]]
    items, effects = ["tea", "milk", "juice", "gin", "water"], {"age": [0, 0.6, 0]}
    data = plm.simulate(
        [0.55, 0.3, 0.15], supports, 900, items=items, covariates=people, effects=effects
    )
    fit = plm.fit(data, [2, 3], covariates=["age", "<i>hand"], draws=600, burn_in=300, n_starts=4)
    page, model = Page(fit, tmp_path), fit.model(3)
    finding, verdicts = page.text.partition("The groups in full")[0].split("How far to trust it")
    headline, *cards = re.split(r"Group \d: ", finding)
    assert "900 rankers fall into 3 groups" in headline
    sizes = np.bincount(data.truth.labels) / 9
    for card, size, item in zip(cards, sizes, ["tea", "juice", "water"], strict=True):
        assert int(card.partition("%")[0]) == pytest.approx(size, abs=3)
        assert f"Prefers “{item}”." in card
    for g, (card, item) in enumerate(zip(cards, [0, 2, 4], strict=True)):
        is_first, belongs = data.to_ranks()[:, item] == 1, model.membership(posterior=True)[:, g]
        said = int(re.search(r"is first in (\d+)% of this group's rankings\.", card)[1])
        assert said == pytest.approx(100 * belongs[is_first].sum() / belongs.sum(), abs=1)
    assert "The prior holds" not in verdicts
    assert "group 0, other covariates being equal: higher “age”" in cards[1]
    assert "Less keen than the others on “tea”" in cards[1]
    right = 100 * np.mean(model.assignments()["component"] == data.truth.labels)
    assert "the model puts its chance of first place at" in cards[1]
    assert int(re.search(r"right for (\d+)%", verdicts)[1]) == pytest.approx(right, abs=2.5)
    assert "The groups separate well." in verdicts
    assert "There may be more groups." in verdicts
    assert page.has_row("<i>hand[r]") and "<i>hand[r]" in page.images["Effects of covariates"]


def test_a_prior_that_outweighs_the_data_is_a_caution(shared, tmp_path):
    races = plm.read(shared / "files/formula1_2023.csv", unranked_codes=["NC", "DQ"])
    fit = plm.fit(races, 1, draws=3000)
    page = Page(fit, tmp_path)
    assert "is first in 86% of the rankings that had it on offer" in page.text  # 19 of 22
    assert re.search(r"The prior holds the estimates back.*Verstappen” is 77%, not 4", page.text)
    weaker = plm.fit(races, 1, draws=3000, prior=plm.Prior(shape=0.2))
    assert weaker.best().posterior.supports.mean((0, 1)).max() > 0.6


def test_repairs_are_among_the_cautions(tmp_path):
    data = plm.read(pd.DataFrame({"ranking": ["a > b", "b > a", ""]}), repair="drop")
    top = Page(plm.fit_map(data, 1), tmp_path).text.partition("The groups in full")[0]
    assert "Some rankings were changed or left out.  1 ranker dropped" in top


def test_a_weak_finding_says_so(tmp_path):
    data = plm.simulate([1], [[2, 2, 1, 1]], 150)
    page = Page(plm.fit(data, 2, **SHORT), tmp_path)
    assert "Not to be trusted yet: 150 rankers, divided into 2 groups" in page.texts
    assert {
        "The number of groups was set in advance.",
        "The groups overlap.",
        "The computation has not settled.",
    } < set(page.texts)
    assert "Prefers" not in page.text and "than the others" not in page.text


@pytest.fixture(scope="module")
def settled():
    return plm.fit(simulate(lengths=None), [1, 2], draws=1000, burn_in=200, n_starts=4)


def stopped(fit, size, reason):
    """Return the fit as if one model's chain had been cut short, while it still drifted."""
    results = [estimates_of(model).result for model in fit]
    sample = results[size - 1].sample
    sample = sample._replace(
        deviance=np.sort(sample.deviance), history=sample.history._replace(stopped=reason)
    )
    results[size - 1] = results[size - 1]._replace(sample=sample)
    return plm.Fit(fit.datasets, settings_of(fit), [results], fit.device)


def test_only_a_settled_finding_goes_without_objection(settled):
    choice = choice_of(settled, "BIC")
    assert trust.objections_to(settled, choice) == []
    for size, words in ((2, "has not settled"), (1, "other numbers of groups")):
        (text,) = trust.objections_to(stopped(settled, size, "max_seconds"), choice)
        assert words in text
    unfinished = plm.fit_map(simulate(), 2, max_iterations=2)
    assert "did not finish" in trust.objections_to(unfinished, choice)[0]


def test_a_data_warning_reaches_the_headline(tmp_path):
    with pytest.warns(plm.DataWarning, match="identify only G = 1"):
        fit = plm.fit_map(simulate(lengths=[1, 0, 0]), [1, 2])
    page = Page(fit, tmp_path)
    assert "Not to be trusted yet: no sign of separate groups among 400 rankers" in page.texts
    assert "There is a warning about the data" in page.text


def test_a_doubtful_reading_reaches_the_headline(tmp_path):
    data = plm.read(pd.DataFrame({"ranking": ["a > b", "b > a/b", "a/b > a"]}))
    plm.fit_map(data, 1).save(tmp_path / "fit")
    page = Page(plm.load(tmp_path / "fit"), tmp_path)
    assert "Not to be trusted yet" in page.text
    assert "Reading the data gave a warning.  'a/b' is read as one item" in page.text


@pytest.mark.parametrize(
    ("reason", "advice"),
    [("max_seconds", "--max-seconds"), ("interrupt", "let it finish"), ("limit", "fit.extend")],
)
def test_a_stopped_run_is_not_told_to_ask_for_the_same_again(settled, reason, advice):
    notes = trust.trust_notes(stopped(settled, 2, reason), choice_of(settled, "BIC"), "none")
    (note,) = (note for note in notes if note.verdict == "The computation has not settled.")
    assert advice in note.reason and "--ess" not in note.reason


@pytest.mark.parametrize(("bic", "is_clear"), [([30, 10, 20], True), ([10, 20, 30], False)])
def test_one_dissenting_criterion_is_a_caution(settled, bic, is_clear):
    scores = pd.DataFrame({"BPIC1": [30, 10, 20], "DIC1": [30, 10, 20], "BIC": bic}, [1, 2, 3])
    note = trust.trust_notes(settled, Choice(2, "BPIC1", scores, [], []), "none")[0]
    assert note.is_good == ("clear" in note.verdict) == is_clear


@pytest.mark.parametrize(
    ("p", "words"),
    [(0.5, "found no misfit"), (0.01, "first in lists of each length"), (0.99, "even nearer")],
)
def test_the_checks_are_told_in_plain_words(settled, p, words):
    checks = pd.DataFrame(p, settled.criteria().index, predictive.CHECKS)
    notes = trust.trust_notes(settled, choice_of(settled, "BIC"), checks)
    text = " ".join(f"{note.verdict} {note.reason}" for note in notes[:4])
    assert words in text
    assert not re.search("top1|paired|fits the data|about (over|under)", text)


def test_tied_data_are_checked_with_fewer_draws(settled, tmp_path, monkeypatch, capsys):
    assert thinning.for_checks(settled) is settled
    data = plm.simulate([1], [[8, 4, 2, 1]], 60, ties=0.3)
    fit = plm.fit(data, 1, draws=500, chains=2, burn_in=50, n_starts=2)
    every = fit.best().posterior.supports.flatten(0, 1)
    kept = thinning.for_checks(fit).best().posterior.supports[0]
    np.testing.assert_allclose(kept, every[np.arange(250) * 999 // 249], rtol=1e-12)

    sizes, discrepancies, bar = [], predictive.discrepancies, report.progress_bar

    def counted(data, mixture, draws, seed):
        sizes.append(len(draws.weights))
        return discrepancies(data, mixture, draws, seed)

    monkeypatch.setattr(predictive, "discrepancies", counted)
    monkeypatch.setattr(report, "progress_bar", lambda label, _: bar(label, True))
    assert "these checks use 250 evenly spaced draws" in Page(fit, tmp_path).text
    assert set(sizes) == {250}
    assert "Making the report" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "said"),
    [
        ({"ties": 0.3, "oversampling": [1, 3]}, ["are tied", "allow for the sample weights"]),
        ({"offered": 3, "n_rankings": 4}, ["Not all items", "They gave 400 rankings"]),
    ],
)
def test_every_kind_of_data_has_a_whole_report(tmp_path, kind, said):
    data = plm.simulate([0.6, 0.4], [[16, 4, 2, 1], [1, 2, 4, 16]], 100, items=NAMES, **kind)
    page = Page(plm.fit(data, [1, 2], **SHORT), tmp_path)
    assert all(words in page.text for words in [*said, "100 rankers fall into 2 groups"])
    assert "Observed and replicated frequencies: paired" in page.images
    assert not re.search(r"\bnan\b", page.text, re.IGNORECASE)


def test_an_effect_among_three_categories_names_its_reference(tmp_path):
    people = {"area": ["city"] * 3 + ["rural"] * 9 + ["town"] * 8}
    people["area"] *= 100
    effects = {"area[rural]": [0, 1.2], "area[town]": [0, 2.6]}
    supports = [[8, 4, 2, 1, 1], [1, 1, 2, 4, 8]]
    data = plm.simulate([0.7, 0.3], supports, 2000, covariates=people, effects=effects)
    plm.fit(data, 2, covariates="area", ess=100).report(tmp_path / "a.html")
    assert "more often “area: rural” relative to “city”" in (tmp_path / "a.html").read_text("utf-8")
