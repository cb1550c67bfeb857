"""Names and cells whose usual meaning is not the layout's: read so, or questioned."""

import numpy as np
import pandas as pd
import pytest

import torchplmix as plm

pytestmark = pytest.mark.filterwarnings("error::torchplmix.DataWarning")

ITEMS = np.array(list("abcde"))
ORDERS = np.random.default_rng(0).random((60, 5)).argsort(1)
RATINGS = pd.DataFrame(np.random.default_rng(1).integers(1, 6, (60, 5)), columns=ITEMS)


def test_a_preference_may_run_either_way(read, spelt):
    text = "id,item,preference\n1,a,1\n1,b,2\n2,a,2\n2,b,1\n"
    with pytest.warns(plm.DataWarning, match="1 is read as the best in 'preference'"):
        read(text)
    assert spelt(read(text, scores=False)) == ["a>b", "b>a"]
    assert spelt(read(text, scores=True)) == ["b>a", "a>b"]
    assert len(read(text.replace("preference", "preference_rank"))) == 2


def test_a_nine_above_a_short_scale():
    is_code = np.eye(60, 5, dtype=bool)
    with pytest.warns(plm.DataWarning, match="9 read as a score"):
        plm.read(RATINGS.mask(is_code, 9), scores=True)
    lost = plm.read(RATINGS.mask(is_code, 9), scores=True, unranked_codes=["9"])
    assert not lost.to_ranks().numpy()[is_code].any()
    for scale in ([1, 3, 5, 7, 9], [1, 2, 3, 4, 6], [5, 6, 7, 8, 9]):
        assert len(plm.read(RATINGS.map(lambda x, own=scale: own[x - 1]), scores=True)) == 60


@pytest.mark.parametrize("values", [[0, 1, 2, 3], [1, 2], [2, 4, 6, 7]])
def test_a_column_off_the_scale_of_ratings(values):
    frame = RATINGS.assign(children=np.resize(values, 60))
    with pytest.warns(plm.DataWarning, match="'children' is read as an item"):
        plm.read(frame, scores=True)
    assert plm.read(frame, scores=True, columns=list(ITEMS)).n_items == 5
    assert plm.read(frame, scores=True, columns=list(frame)).n_items == 6


def test_medals_out_of_order(spelt):
    frame = pd.DataFrame({"bronze": ["a", "b"], "gold": ["b", "c"], "silver": ["c", "a"]})
    with pytest.warns(plm.DataWarning, match="against their names"):
        plm.read(frame, layout="orderings")
    with pytest.warns(plm.DataWarning, match="Put the best first"):
        plm.Rankings.from_orderings(frame)
    data = plm.read(frame, layout="orderings", columns=["gold", "silver", "bronze"])
    assert spelt(data) == ["b>c>a", "c>a>b"]


def test_w_and_l_name_the_winner_and_the_loser(read, spelt):
    text = "LTeamID,LScore,WTeamID,WScore\n11,60,12,70\n13,50,11,80\n"
    for options in ({}, {"layout": "pairs", "columns": ["LTeamID", "WTeamID"]}):
        assert spelt(read(text, **options)) == ["12>11|", "11>13|"]


@pytest.mark.parametrize(("own", "other"), [("goals_for", "goals_against"), ("GF", "GA")])
def test_goals_against_are_the_opponents(read, spelt, own, other):
    text = f"team,opponent,{other},{own}\na,b,0,2\nb,c,3,1\n"
    assert spelt(read(text)) == ["a>b|", "c>b|"]
    with pytest.raises(ValueError, match=f"'opponent', '{own}', '{other}'"):
        read(text, layout="pairs", columns=["team", "opponent", other, own])


@pytest.mark.parametrize("separator", [", ", ";", " | "])
def test_a_name_may_hold_a_greater_than_sign(rows, separator):
    lists = np.array(["tea", "Range >300km", "milk", ">50", "ale"])[ORDERS].tolist()
    assert rows(plm.read(pd.DataFrame({"ranking": map(separator.join, lists)}))) == lists


def test_names_with_commas_are_still_parted_by_arrows(rows):
    for n in (1, 3, 60):
        lists = np.char.add(np.char.add(ITEMS, ", "), np.char.upper(ITEMS))[ORDERS[:n]].tolist()
        assert rows(plm.read(pd.DataFrame({"ranking": map(" > ".join, lists)}))) == lists


def test_a_column_left_out_is_named_as_the_cause_of_gaps():
    frame = pd.DataFrame(ORDERS + 1, columns=ITEMS)
    with pytest.raises(ValueError, match="Column 'c' holds the skipped ranks"):
        plm.read(frame, layout="ranks", columns=list("abde"))


def test_a_covariate_is_no_position():
    frame = pd.DataFrame(ITEMS[ORDERS[:, :3]], columns=["1st", "2nd", "3rd"])
    assert plm.Rankings.from_orderings(frame).n_items == 5
    with pytest.warns(plm.DataWarning, match="position, 'county' too"):
        plm.Rankings.from_orderings(frame.assign(county=["north", "south"] * 30))


def test_the_rows_of_a_frame_of_ranks_are_no_orderings():
    frame = pd.DataFrame(ORDERS + 1, columns=ITEMS)
    with pytest.warns(plm.DataWarning, match="use from_ranks"):
        plm.Rankings.from_orderings((row for _, row in frame.iterrows()), base=1)
    assert plm.Rankings.from_ranks(row for _, row in frame.iterrows()).items == tuple(ITEMS)


def test_orderings_that_run_from_the_worst_are_told_what_to_do(read):
    with pytest.raises(ValueError, match="best first, as 'a > b'"):
        read("ranking\na < b < c\nb < a < c\n")


def test_points_from_zero_are_offered_scores(spelt):
    frame = pd.DataFrame({"a": [2, 0], "b": [1, 2], "c": [0, 1]})
    with pytest.raises(ValueError, match="scores=True if they are points"):
        plm.read(frame, layout="ranks")
    assert spelt(plm.read(frame, layout="ranks", scores=True)) == ["a>b>c", "b>c>a"]


@pytest.mark.parametrize("words", ["least favourite at the top", "worst first"])
def test_a_question_that_puts_the_worst_on_top(read, words):
    with pytest.warns(plm.DataWarning, match="against the name"):
        read(f"ID,Rank these ({words})\n1,a;b;c;\n2,b;a;c;\n")


def test_a_table_of_choices_is_offered_no_other_reading():
    rows = [
        (i // 4, i % 4, x, int(j == 0))
        for i in range(60)
        for j, x in enumerate(ITEMS[ORDERS[i, :3]])
    ]
    with pytest.raises(ValueError, match=r"could be long\. Pass .*'alt', 'choice'\], scores=True"):
        plm.read(pd.DataFrame(rows, columns=["id", "task", "alt", "choice"]))


def test_results_as_points_are_advised_a_name(read, spelt):
    text = "White,Black,Result\na,b,1\nb,c,0\na,c,0.5\n"
    with pytest.raises(ValueError, match="call the column 'white_wins'"):
        read(text, layout="pairs")
    assert spelt(read(text.replace("Result", "white_wins"))) == ["a>b|", "c>b|", "a=c|"]


def test_top_and_bottom_ranks_are_not_closed_up_in_silence(rows, spelt):
    ranks = pd.DataFrame(ORDERS.argsort(1) + 1, columns=ITEMS)
    ends, names = ranks.where(ranks.isin([1, 2, 5])), ITEMS[ORDERS].tolist()
    with pytest.raises(ValueError, match="skip to the last places") as error:
        plm.read(ends, layout="ranks")
    assert "scores" not in str(error.value)
    with pytest.warns(plm.DataWarning, match="changed or dropped 60") as caught:
        assert rows(plm.read(ends, layout="ranks", repair="truncate")) == [x[:2] for x in names]
    assert "scores" not in str(caught[0].message)
    with pytest.warns(plm.DataWarning, match="10 ballots skip to the last places"):
        plm.read(pd.concat([ranks, ends[:10]], ignore_index=True), layout="ranks", repair="close")
    tied = plm.read(ends.fillna(3), layout="ranks", ties="keep", scores=False)
    assert spelt(tied) == ["{}>{}>{}={}>{}".format(*x[:2], *sorted(x[2:4]), x[4]) for x in names]


def test_a_last_place_is_not_the_next(rows):
    frame = pd.DataFrame(ITEMS[ORDERS[:, [0, 1, 4]]], columns=["1st", "2nd", "5th"])
    with pytest.warns(plm.DataWarning, match=r"'5th' is read as place 3.*\['1st', '2nd'\]"):
        plm.read(frame, columns=list(frame))
    with pytest.warns(plm.DataWarning, match="skip places"):
        plm.Rankings.from_orderings(frame)
    assert rows(plm.read(frame, columns=["1st", "2nd"])) == ITEMS[ORDERS[:, :2]].tolist()


@pytest.mark.parametrize("sign", [": ", ":", " - "])
def test_a_count_after_an_ordering(read, sign):
    with pytest.warns(plm.DataWarning, match="count"):
        read(f"ranking\nAnn > Bo > Cy{sign}42\nBo > Cy > Ann{sign}26\nCy > Ann > Bo{sign}17\n")


@pytest.mark.parametrize("cell", ["a > ... > d", "a > b > \u2026", "a;..;d"])
def test_dots_are_no_item(cell):
    with pytest.raises(ValueError, match="row 1.*dots stand for items"):
        plm.read(pd.DataFrame({"ranking": ["a", cell]}), layout="cell", columns="ranking")
