"""Input that could be read backwards, or by position, is matched or questioned."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest

import torchplmix as plm


@pytest.mark.parametrize("labels", [["x", "y"], [7, 3]])
def test_a_mask_is_matched_to_the_frame_that_gave_the_rows(labels):
    data = plm.Rankings.from_ranks(pd.DataFrame({"a": [1, 2], "b": [2, 1]}, index=labels))
    assert data.select(pd.Series([True, False], labels[::-1])).to_ranks().tolist() == [[2, 1]]
    assert data.select(pd.Series([True, False])).to_ranks().tolist() == [[1, 2]]


def test_tied_ranks_of_0_and_1_beside_empty_cells_are_questioned():
    ranks = [[0, 1, np.nan], [np.nan, 0, 1], [0, 0, 1], [1, 0, 0]]
    with pytest.warns(plm.DataWarning, match="counted from 0"):
        plm.Rankings.from_ranks(ranks, ties="keep")
    assert plm.Rankings.from_ranks(ranks, ties="keep", base=0).to_ranks()[0].tolist() == [1, 2, 0]


@pytest.mark.parametrize("word", ["score", "points"])
def test_columns_named_as_scores_are_not_advised_as_ranks(tmp_path, word):
    path = tmp_path / "table.csv"
    path.write_text(f"id,{word}_a,{word}_b,{word}_c\n1,3,2,1\n2,1,3,2\n")
    with pytest.raises(ValueError, match="scores=True"):
        plm.read(path)
    assert plm.read(path, layout="ranks", scores=True).to_orderings()[0].tolist() == [0, 1, 2]


def test_a_mask_that_cannot_be_matched_goes_by_position_and_says_so():
    frame = pd.DataFrame({"a": [1, 2], "b": [2, 1]}, index=[1, 0])
    data, mask = plm.Rankings.from_ranks(frame), pd.Series([True, False])
    with pytest.warns(plm.DataWarning, match=r"by position.*\.loc\[frame.index\]"):
        assert data.select(mask).to_ranks().tolist() == [[1, 2]]
    assert data.select(mask.loc[frame.index]).to_ranks().tolist() == [[2, 1]]
    with pytest.warns(plm.DataWarning, match="by position.*lacks the rows 1, 0"):
        data.select(mask.set_axis(["x", "y"]))

    unlabelled, shuffled = plm.Rankings.from_ranks(frame.to_numpy()), mask.iloc[::-1]
    with pytest.warns(plm.DataWarning, match="sort_index"):
        unlabelled.select(shuffled)
    assert unlabelled.select(shuffled.sort_index()).to_ranks().tolist() == [[1, 2]]


STRICT = pytest.mark.filterwarnings("error::torchplmix.DataWarning")


def test_one_odd_row_does_not_hide_tied_ranks_from_0():
    with pytest.warns(plm.DataWarning, match="counted from 0"):
        plm.Rankings.from_ranks([[0, 1, 2, 3]] * 8 + [[1, 1, 2, 3]] * 2, ties="keep")


@STRICT
def test_a_codebook_names_the_columns_by_its_index():
    frame = pd.DataFrame({"Q1": [1], "Q2": [2], "Q3": [3]})
    codebook = pd.Series({"Q3": "juice", "Q2": "milk", "Q1": "tea"})
    assert plm.Rankings.from_ranks(frame, items=codebook).items == ("tea", "milk", "juice")
    with pytest.warns(plm.DataWarning, match="its own order"):
        plm.read(frame, layout="ranks", items=codebook)
    with pytest.warns(plm.DataWarning, match="its own order"):
        plm.Rankings.from_orderings([[0, 1, 2]], items=codebook.set_axis([2, 1, 0]))
    ordered = codebook.loc[frame.columns].tolist()
    assert plm.read(frame, layout="ranks", items=ordered).first_choices().idxmax() == "tea"


@STRICT
def test_weights_that_are_keyed_by_person_reach_that_person():
    frame = pd.DataFrame({"id": [1, 2, 3, 4], "a": [1, 2, 1, 2], "b": [2, 1, 2, 1]}).iloc[1:]
    by_id = pd.Series([10, 20, 30, 40], pd.Index([1, 2, 3, 4], name="id"))

    def weights(rows, given, **keys):
        data = plm.Rankings.from_ranks(rows, sample_weights=given, **keys)
        return data.sample_weights.tolist()

    rows = [[1, 2], [2, 1], [1, 2]]
    assert weights(frame[["a", "b"]], by_id, ids=frame["id"]) == [20, 30, 40]
    assert weights(rows, pd.Series({103: 3, 101: 1, 102: 2}), ids=[101, 102, 103]) == [1, 2, 3]
    assert weights(rows, pd.Series({"q": 2, "p": 1}), rankers=list("pqp")) == [1, 2, 1]
    unclear = pd.Series({3: 3, 1: 1, 2: 2})
    with pytest.warns(plm.DataWarning, match="could hold row numbers"):
        assert weights(rows, unclear, ids=[1, 2, 3]) == [3, 1, 2]
    assert weights(rows, unclear.rename_axis("id"), ids=[1, 2, 3]) == [1, 2, 3]


@STRICT
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"1st": ["a", "b"], "2nd": ["b", "a"], "times": [30, 5]}, "position, 'times' too"),
        ({"id": ["p", "q"], "1st": ["a", "b"]}, "position, 'id' too"),
        ({"2nd": ["a", "b"], "1st": ["b", "a"]}, "in their own order"),
        ({"tea": [2, 2], "milk": [3, 3], "juice": [1, 1]}, "use from_ranks"),
        ([[3, 1, 0], [2, 3, 1], [1, 2, 4]], "as padding does"),
        ([["tea", "milk"], [" milk", "tea"]], "'milk', ' milk' too"),
        ([["tea", "overvote"], ["milk", "NA"]], "'overvote', 'NA' too"),
        ({"loser": ["a", "b"], "winner": ["c", "c"]}, "in their own order"),
        ({"first": ["a"], "fourth": ["d"], "second": ["b"]}, "in their own order"),
        ({"who": list("abcdefghijkl"), "1st": ["x"] * 12}, "position, 'who' too"),
        ({"left": ["a", "b"], "right": ["b", "a"], "won": ["left", "right"]}, "'won' too"),
        ({"tea": [2, 0], "milk": [0, 1], "juice": [1, 2]}, "use from_ranks"),
        ({"winner": ["a", "c"], "loser": ["b", "d"]}, 'pass unranked="absent"'),
        ({"iPhone 15": [2], "Pixel": [1]}, "use from_ranks"),
        ([[4, 0], [3, 2], [3, 1]] * 4, "as padding does"),
        ([["tea", "milk"], ["milk", 0]], "'0' too"),
        ({"1st": ["a", "b"], "2nd": ["b", None], "3rd": [np.nan] * 2}, None),
        ({"winner": [0, 1], "loser": [1, 0]}, None),
        ([[1, 2, 0], [2, 1, 0]], None),
    ],
)
def test_orderings_that_may_be_something_else(rows, message):
    rows = pd.DataFrame(rows) if isinstance(rows, dict) else rows
    with pytest.warns(plm.DataWarning, match=message) if message else nullcontext():
        assert len(plm.Rankings.from_orderings(rows)) == len(rows)


@STRICT
def test_names_for_numbers_that_may_count_from_1():
    rows, items = [[1, 2, 3], [3, 1, 2]], ["a", "b", "c", "other"]
    with pytest.warns(plm.DataWarning, match="no row has item 0, the first of items="):
        plm.Rankings.from_orderings(rows, items=items)
    assert plm.Rankings.from_orderings(rows, items=items, base=1).missing_counts()["a"] == 0
    assert plm.Rankings.from_orderings(rows, items=items, base=0).first_choices()["b"] == 1


@STRICT
def test_labels_that_nearly_match_and_rows_as_labels():
    rows, weights = [["a", "b"], ["b", "a"]], pd.Series({102: 9, 101: 1})
    with pytest.warns(plm.DataWarning, match="other labels or types"):
        plm.Rankings.from_orderings(rows, ids=["101", "102"], sample_weights=weights)
    data = plm.Rankings.from_orderings(rows, ids=["101", "102"], sample_weights=weights.rename(str))
    assert data.sample_weights.tolist() == [1, 9]
    tally = pd.DataFrame([["b", "a"]] * 3 + [["a", "b"]]).groupby([0, 1]).size()
    assert plm.Rankings.from_orderings(rows[::-1], counts=tally).counts.tolist() == [3, 1]
    votes = pd.Series([("b", "a")] + [("a", "b")] * 9)
    data = plm.Rankings.from_orderings(votes.unique(), counts=votes.value_counts())
    assert data.counts.tolist() == [1, 9]


@STRICT
def test_rows_whose_index_repeats():
    frame = pd.DataFrame({"a": [1, 2, 1, 2], "b": [2, 1, 2, 1]}, index=[0, 1, 0, 1])
    counts = pd.Series([10, 20, 30, 40])
    with pytest.warns(plm.DataWarning, match="repeats labels"):
        assert plm.Rankings.from_ranks(frame, counts=counts).counts.tolist() == [10, 20, 30, 40]
    by_label = plm.Rankings.from_ranks(frame, counts=counts.loc[frame.index])
    assert by_label.counts.tolist() == [10, 20, 10, 20]


@STRICT
def test_offers_and_rankers_are_not_read_by_the_wrong_part():
    offered = [pd.Series({"water": False, "milk": True, "tea": True})]
    data = plm.Rankings.from_orderings([["milk"]], items=["tea", "milk", "water"], offered=offered)
    assert data.offered.tolist() == [[True, True, False]]
    with pytest.raises(ValueError, match="not a dict"):
        plm.Rankings.from_orderings([["a", "b"]], rankers={"r1": "p"})


@STRICT
def test_covariates_go_by_their_own_column_of_ids():
    people = pd.DataFrame({"id": [1, 2, 3, 4], "age": [10, 20, 30, 40]})
    ranks = pd.DataFrame({"a": [1, 2], "b": [2, 1]})

    def ages(rows, given=people, **keys):
        return plm.Rankings.from_ranks(rows, covariates=given, **keys).covariates["age"].tolist()

    by_id = ranks.set_axis(pd.Index([3, 1], name="id"))
    assert ages(by_id) == ages(ranks, ids=[3, 1]) == ages(ranks.to_numpy(), ids=[3, 1]) == [30, 10]
    with pytest.warns(plm.DataWarning, match="may hold row numbers"):
        ages(by_id, people[["age"]])
    assert ages(by_id, people.set_index("id")) == [30, 10]


@STRICT
def test_names_that_contradict_the_headers():
    frame = pd.DataFrame({"rank_tea": [1], "rank_milk": [2]})
    for build in (plm.Rankings.from_ranks, partial(plm.read, layout="ranks")):
        with pytest.warns(plm.DataWarning, match="'rank_tea' is called 'milk'"):
            build(frame, items=["milk", "tea"])
        assert build(frame, items=["tea", "milk"]).first_choices()["tea"] == 1
    with pytest.warns(plm.DataWarning, match="'1' is called 'zero'"):
        plm.Rankings.from_ranks(frame.set_axis([1, 0], axis=1), items=["zero", "one"])
    for names in (["1st", "2nd"], ["Choice 1", "Choice 2"]):
        with pytest.warns(plm.DataWarning, match="use from_orderings"):
            plm.Rankings.from_ranks(frame.set_axis(names, axis=1), items=["tea", "milk"])
    with pytest.warns(plm.DataWarning, match="named as scores"):
        plm.Rankings.from_ranks(frame.add_suffix("_points"))
    with pytest.warns(plm.DataWarning, match="items is a dict"):
        plm.Rankings.from_orderings([[0, 1]], items={"b": 1, "a": 0})


def test_masked_cells_are_unranked():
    masked = np.ma.masked_greater([[1, 2, 3, 4]], 2)
    assert plm.Rankings.from_ranks(masked).to_ranks().tolist() == [[1, 2, 0, 0]]
    assert plm.Rankings.from_orderings(masked, n_items=4).to_ranks().tolist() == [[0, 1, 2, 0]]


@STRICT
@pytest.mark.parametrize("sign", ["", ">", " > ", ","])
@pytest.mark.parametrize("container", [list, np.array])
def test_counts_that_are_indexed_by_the_written_orderings(sign, container):
    counts = pd.Series({sign.join("bac"): 5, sign.join("abc"): 1})
    data = plm.Rankings.from_orderings(container([list("abc"), list("bac")]), counts=counts)
    assert data.first_choices().to_dict() == {"a": 1, "b": 5, "c": 0}


def test_the_names_in_a_dict_are_not_dropped_in_silence():
    with pytest.warns(plm.DataWarning, match="its values are not used"):
        plm.Rankings.from_orderings([[0, 1]], items={1: "milk", 0: "tea"})


def test_a_tally_is_not_counted_again_for_each_repeat_of_its_row():
    rows = [("a", "b"), ("a", "b"), ("b", "a")]
    with pytest.raises(ValueError, match="counts"):
        plm.Rankings.from_orderings(rows, counts=pd.Series(rows).value_counts())


def test_ranks_from_0_are_questioned_though_a_few_rows_share_first_place():
    with pytest.warns(plm.DataWarning, match="counted from 0"):
        plm.Rankings.from_ranks([[0, 1, 2, 3]] * 8 + [[0, 0, 1, 2], [2, 0, 0, 1]])


@pytest.mark.filterwarnings("error::torchplmix.DataWarning")
@pytest.mark.parametrize("name", ["id", "ID", "respondent_id"])
def test_an_index_of_people_that_repeats_is_questioned(name):
    ranks = pd.DataFrame({"a": [1, 2, 1], "b": [2, 1, 2]}, pd.Index(["p", "q", "p"], name=name))
    with pytest.warns(plm.DataWarning, match="separate people.*rankers="):
        plm.Rankings.from_ranks(ranks)
    assert list(plm.Rankings.from_ranks(ranks, rankers=ranks.index).rankers) == ["p", "q", "p"]
    assert len(plm.Rankings.from_ranks(ranks.reset_index(drop=True))) == 3


@pytest.mark.filterwarnings("error::torchplmix.DataWarning")
@pytest.mark.parametrize(
    ("name", "values"), [("sex", [1, 2, 2, 1]), ("count", [1] * 4), ("smoker", [1, 2, 2, 1] * 5)]
)
def test_a_column_that_makes_the_ties_is_named(name, values):
    ranks = np.random.default_rng(0).random((len(values), 3)).argsort(1) + 1
    frame = pd.DataFrame(ranks, columns=["tea", "milk", "juice"]).assign(**{name: values})
    with pytest.raises(ValueError, match=f"read as an item, '{name}' too"):
        plm.Rankings.from_ranks(frame)
    with pytest.warns(plm.DataWarning, match=f"read as an item, '{name}' too"):
        plm.Rankings.from_ranks(frame, ties="keep")
    assert plm.Rankings.from_ranks(frame, ties="keep", items=list(frame)).n_items == 4


@pytest.mark.filterwarnings("error::torchplmix.DataWarning")
@pytest.mark.parametrize("n_rows", [1, 10, 500])
def test_real_ties_are_not_blamed_on_a_column(n_rows):
    ratings = pd.DataFrame(np.random.default_rng(0).integers(1, 4, (n_rows, 5)))
    assert plm.Rankings.from_ranks(ratings.rank(axis=1), ties="keep").n_items == 5


@pytest.mark.filterwarnings("error::torchplmix.DataWarning")
def test_shuffled_counts_beside_rows_without_an_index_are_questioned():
    frame, counts = pd.DataFrame({"a": [1, 2], "b": [2, 1]}), pd.Series([90, 10]).sort_values()
    with pytest.warns(plm.DataWarning, match="row numbers out of order"):
        plm.Rankings.from_ranks(frame.to_numpy(), counts=counts)
    assert plm.Rankings.from_ranks(frame, counts=counts).counts.tolist() == [90, 10]


def test_an_index_of_people_who_recur_is_questioned():
    frame = pd.DataFrame({"a": [1, 2], "b": [2, 1]}, pd.Index(["x", "x"], name="respondent"))
    with pytest.warns(plm.DataWarning, match="separate people"):
        plm.Rankings.from_ranks(frame)


def test_assignments_join_back_to_a_sorted_and_filtered_frame():
    frame = pd.DataFrame([[1, 2, 3, 4], [4, 3, 2, 1]] * 10, columns=[*"abcd"])
    frame = frame.drop(index=[0, 7]).sort_values("a")
    found = plm.fit_map(plm.Rankings.from_ranks(frame), 2).best().assignments()
    joined = frame.assign(group=found["component"])
    assert sorted(map(list, joined.groupby("a")["group"].unique())) == [[0], [1]]


def test_a_mask_of_0_and_1_is_not_taken_for_positions_in_silence():
    data, mask = plm.Rankings.from_orderings([[0, 1], [1, 0], [1, 0]]), np.array([0, 1, 1])
    with pytest.warns(plm.DataWarning, match="pass rows == 1"):
        data.select(mask)
    assert data.select(mask == 1).to_ranks().tolist() == [[2, 1], [2, 1]]


def test_a_longer_series_beside_a_frame_whose_index_was_reset():
    frame = pd.DataFrame({"a": [1, 2, 2], "b": [2, 1, 1]})
    counts, kept = pd.Series([5, 6, 7]), frame[frame.a == 2]
    with pytest.warns(plm.DataWarning, match="3 entries for 2 rows"):
        plm.Rankings.from_ranks(kept.reset_index(drop=True), counts=counts)
    assert plm.Rankings.from_ranks(kept, counts=counts).counts.tolist() == [6, 7]


def test_columns_named_as_plmixs_orderings_are_questioned():
    frame = pd.DataFrame([[2, 3, 1]], columns=["Rank_1", "Rank_2", "Rank_3"])
    with pytest.warns(plm.DataWarning, match="use from_orderings"):
        plm.Rankings.from_ranks(frame)
    assert plm.Rankings.from_ranks(frame, base=1).to_ranks().tolist() == [[2, 3, 1]]


@pytest.mark.parametrize(
    "rows",
    [[["a>b"], ["b>a"]], [["a, b"], ["a", "b"]], [["a", "b", -99], ["b", "a", "c"]]],
)
def test_labels_that_are_orderings_or_codes(rows):
    with pytest.warns(plm.DataWarning, match="Each label is read as"):
        plm.Rankings.from_orderings(rows)


@pytest.mark.filterwarnings("error")
def test_names_with_commas_are_no_orderings():
    assert plm.Rankings.from_orderings([["Lee, Ann", "Lee, Bo"], ["Cy, Ann"]]).n_items == 3


def test_a_gap_after_a_tie_at_0_names_the_base():
    ranks = [[0, 0, 2, 3], [0, 1, 2, 3], [2, 0, 0, 3]]
    with pytest.raises(ValueError, match="pass base=0"):
        plm.Rankings.from_ranks(ranks)
    assert plm.Rankings.from_ranks(ranks, base=0, ties="keep").to_ranks()[1, 0] == 1
