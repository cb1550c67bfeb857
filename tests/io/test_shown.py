"""The order in which items were shown is never taken for their ranking in silence."""

import pandas as pd
import pytest

import torchplmix as plm

pytestmark = pytest.mark.filterwarnings("error::torchplmix.DataWarning")

SHOWN = [[*"xyz"], [*"yzx"], [*"zxy"]]
RANKS = [[1, 2, 3], [2, 3, 1], [3, 1, 2]]  # x > y > z each time


@pytest.mark.parametrize("names", [("shown", "best"), ("options", "chosen"), ("set", "choice")])
@pytest.mark.parametrize("written", [list, ";".join, ",".join, "|".join])
def test_one_choice_from_a_cell_of_items(spelt, names, written):
    frame = pd.DataFrame(
        zip(map(written, ["abc", "bcd", "acd"]), "abd", strict=True), columns=names
    )
    for options in ({}, {"layout": "best-worst", "columns": names}):
        assert spelt(plm.read(frame, **options)) == ["a|b,c", "b|c,d", "d|a,c"]


@pytest.mark.parametrize("name", ["ranks", "scores", "order"])
def test_a_list_of_items_beside_a_list_of_numbers(spelt, name):
    frame = pd.DataFrame({"models": SHOWN, name: RANKS})
    with pytest.warns(plm.DataWarning, match="with lists as long"):
        plm.read(frame, layout="cell", columns="models")
    long = frame.explode(["models", name]).reset_index()
    data = plm.read(long, layout="long", columns=list(long), scores="lower")
    assert spelt(data) == ["x>y>z"] * 3


def slots(stem, values):
    return pd.DataFrame(values, columns=[f"{stem}_{slot}" for slot in "ABC"])


def test_rankings_of_slots(spelt):
    with pytest.warns(plm.DataWarning, match="slot by slot"):
        plm.read(slots("model", SHOWN).assign(ranking=["A>B>C", "C>A>B", "B>C>A"]))
    frame = slots("model", SHOWN).join(slots("rank", RANKS))
    for layout, start in (("ranks", "rank"), ("orderings", "model")):
        with pytest.warns(plm.DataWarning, match="slot by slot"):
            plm.read(frame, layout=layout, columns=start)
    long = pd.wide_to_long(frame.reset_index(), ["model", "rank"], "index", "slot", "_", r"\w")
    assert spelt(plm.read(long.reset_index(), columns=["index", "model", "rank"])) == ["x>y>z"] * 3


@pytest.mark.parametrize("name", ["chosen", "winner", "answer"])
def test_an_answer_that_is_the_number_of_a_column(spelt, name):
    frame = pd.DataFrame(SHOWN, columns=["choice_1", "choice_2", "choice_3"])
    frame[name] = [1, 3, 2]
    with pytest.warns(plm.DataWarning, match="shown, pass layout='best-worst'"):
        plm.read(frame)
    assert spelt(plm.read(frame, layout="best-worst", columns=list(frame))) == ["x"] * 3
