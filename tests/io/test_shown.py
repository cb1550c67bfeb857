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


WIDE = "a,b,c,d\n1,2,,DNS\n,1,,2\n"
LONG = "id,item,rank\n" + "".join(
    f"{row},{item},{rank}\n"
    for row, line in enumerate(WIDE.split()[1:])
    for item, rank in zip("abcd", line.split(","), strict=True)
)


@pytest.mark.parametrize(("text", "layout"), [(WIDE, "ranks"), (LONG, "long")])
def test_an_item_that_was_not_shown_beside_those_that_were_not_ranked(read, spelt, text, layout):
    with pytest.warns(plm.DataWarning, match="like 'DNS'. Pass unranked='last' if they lost"):
        read(text, layout=layout)
    for options in ({"unranked": "last"}, {"unranked_codes": [""]}):
        assert spelt(read(text, layout=layout, **options)) == ["a>b|c", "b>d|a,c"]
    assert spelt(read(text, layout=layout, unranked="absent")) == ["a>b|", "b>d|"]


def test_not_applicable_is_not_last_in_silence(read, spelt):
    text = "a,b,c\n1,2,N/A\n3,2,1\n"
    with pytest.warns(plm.DataWarning, match="N/A is read as losing.*unranked='absent'"):
        read(text, layout="ranks")
    assert spelt(read(text, layout="ranks", unranked="absent")) == ["a>b|", "c>b>a|"]


def test_subjects_of_any_name_show_by_their_runs():
    frame = pd.DataFrame(SHOWN * 8, columns=["1st", "2nd", "3rd"])
    data = plm.read(frame.assign(trial=[1, 2, 3] * 8, ppt=frame.index // 3))
    assert "pass ranker='ppt'" in "".join(data.notes)
