"""Whatever is keyed by people, or by the rankings themselves, reaches the right rows."""

import warnings

import pandas as pd
import pytest

import torchplmix as plm

pytestmark = pytest.mark.filterwarnings("error::torchplmix.DataWarning")

ITEMS, from_ranks = [*"abc"], plm.Rankings.from_ranks
ANSWERS = pd.DataFrame(
    {"id": [11, 12, 13], "a": [1, 2, 3], "b": [2, 1, 1], "c": [3, 3, 2], "age": [70, 20, 45]}
)
PEOPLE = pd.DataFrame({"id": [13, 11, 12], "age": [45, 70, 20], "w": [3.0, 1, 2]})


@pytest.mark.parametrize("rows", [ANSWERS[ITEMS], ANSWERS[ITEMS].to_numpy()])
def test_a_table_of_people_goes_by_its_ids_with_its_weights(rows):
    data = from_ranks(rows, ids=ANSWERS.id, covariates=PEOPLE, sample_weights=PEOPLE.w)
    assert data.covariates.age.tolist() == [70, 20, 45]
    assert data.sample_weights.tolist() == [1, 2, 3]


@pytest.mark.parametrize("people", [PEOPLE.astype({"id": str}), PEOPLE.replace({12: 99})])
def test_ids_that_do_not_quite_match_are_questioned(people):
    with pytest.warns(plm.DataWarning, match="'id' is like the ids"):
        from_ranks(ANSWERS[ITEMS], ids=ANSWERS.id, covariates=people)


@pytest.mark.parametrize("title", ["id", "ID", "respondent", "user_id"])
@pytest.mark.parametrize("role", ["ids", "rankers"])
def test_a_mask_goes_by_an_index_of_people(title, role):
    data = from_ranks(ANSWERS[ITEMS], covariates=ANSWERS[["age"]], **{role: ANSWERS.id})
    old = PEOPLE.set_index("id").rename_axis(title).age > 60
    assert data.select(old).covariates.age.tolist() == [70]
    with pytest.warns(plm.DataWarning, match="like the ids or rankers"):
        data.select(old.rename({12: 99}))


@pytest.mark.parametrize("columns", [list(ANSWERS), [*ITEMS, "age"]])
def test_read_remembers_the_index_of_its_frame(columns):
    ordered = ANSWERS[columns].sort_values("age")
    data = plm.read(ordered, layout="ranks", columns=ITEMS)
    assert data.select(ordered.age > 60).covariates.age.tolist() == [70]
    with pytest.warns(plm.DataWarning, match="in another order"):
        data.select(ANSWERS.age > 60)


def test_a_mask_from_the_datas_own_covariates():
    ordered = ANSWERS.sort_values("age")
    data = from_ranks(ordered[ITEMS], covariates=ordered[["age"]])
    assert data.select(data.covariates.age > 60).covariates.age.tolist() == [70]


def test_value_counts_of_partial_rankings():
    ranks = pd.DataFrame([[2, 1, None], *[[1, 2, 3]] * 3], columns=ITEMS)
    distinct, counts = ranks.drop_duplicates(), ranks.value_counts(dropna=False)
    for rows in (distinct, distinct.to_numpy()):
        assert from_ranks(rows, items=ITEMS, counts=counts) == from_ranks(ranks)
    with pytest.raises(ValueError, match="dropna=False"):
        from_ranks(distinct, counts=ranks.value_counts())


def test_a_table_by_item_is_not_taken_for_items_in_silence():
    data = plm.Rankings.from_orderings([[0, 1, 2, 3], [0, 2, 1, 3], [1, 0, 3, 2], [1, 0, 2, 3]])
    firsts = data.first_choices()
    with pytest.warns(plm.DataWarning, match="pass its .index"):
        data.drop_items(firsts[firsts < 1])
    assert data.drop_items(firsts[firsts < 1].index).items == ("0", "1")


def test_positions_from_last_to_first():
    with pytest.warns(plm.DataWarning, match="Put the best first"):
        plm.Rankings.from_orderings(pd.DataFrame([ITEMS], columns=["last", "middle", "first"]))


def test_weights_that_were_worked_out_from_the_table_of_people():
    ids, rows = ANSWERS.id.tolist(), ANSWERS[ITEMS]
    data = from_ranks(rows, ids=ids, covariates=PEOPLE[["id", "age"]], sample_weights=PEOPLE.w * 2)
    assert data.sample_weights.tolist() == [2, 4, 6]
    data = from_ranks(rows, ids=ids, covariates=PEOPLE, sample_weights=ANSWERS.age)
    assert data.sample_weights.tolist() == [70, 20, 45]
    with pytest.warns(plm.DataWarning, match="but sample_weights, which has their index, was not"):
        from_ranks(rows, ids=ids, covariates=PEOPLE, sample_weights=pd.Series([1, 2, 3]))


@pytest.mark.parametrize(
    "people", [PEOPLE.rename(columns={"id": "RespondentID"}), PEOPLE.to_dict("list")]
)
def test_ids_among_the_covariates_that_were_not_used(people):
    with pytest.warns(plm.DataWarning, match="is like the ids, but disagrees"):
        from_ranks(ANSWERS[ITEMS], ids=ANSWERS.id.tolist(), covariates=people)


def test_a_frame_that_was_numbered_afresh():
    ordered = ANSWERS.sort_values("age")
    data = from_ranks(ordered[ITEMS], counts=ordered.age)
    with pytest.warns(plm.DataWarning, match="numbers them afresh"):
        from_ranks(data.to_frame(), counts=ordered.age)
    assert from_ranks(data.to_frame(), counts=ordered.age.to_numpy()) == data


def test_ids_are_not_taken_for_positions_in_silence():
    data = from_ranks(ANSWERS[ITEMS], ids=[1, 2, 3], covariates=ANSWERS[["age"]])
    with pytest.warns(plm.DataWarning, match="index is read as positions"):
        data.select(data.covariates.query("age > 60").index)
    ordered = ANSWERS.sort_values("age")
    with pytest.warns(plm.DataWarning, match="index is read as positions"):
        from_ranks(ordered[ITEMS]).select(ordered.index[ordered.age > 60])


@pytest.mark.parametrize("blank", ["", " "])
def test_a_blank_key_names_nobody(blank):
    with pytest.raises(ValueError, match="row 1: the ranker is missing"):
        from_ranks(ANSWERS[ITEMS], rankers=["p", blank, blank])


def test_a_sorted_mask_from_the_datas_own_covariates():
    ordered = ANSWERS.sort_values("age")
    data = from_ranks(ordered[ITEMS], covariates=ordered[["age"]])
    mask = data.covariates.sort_values("age", ascending=False).age > 60
    with pytest.warns(plm.DataWarning, match=r"sort_index\(\).to_numpy\(\)"):
        data.select(mask)
    assert data.select(mask.sort_index().to_numpy()).covariates.age.tolist() == [70]


@pytest.mark.parametrize("written", [tuple, ">".join])
def test_value_counts_of_a_series_of_orderings(written):
    rows = pd.Series([written("abc")] * 2 + [written("cba")] * 8)
    distinct = rows.drop_duplicates().map(lambda row: [x for x in row if x != ">"])
    for own in (distinct, distinct.reset_index(drop=True)):
        data = plm.Rankings.from_orderings(own, counts=rows.value_counts())
        assert data.counts.tolist() == [2, 8]


@pytest.mark.parametrize("plain", [lambda x: x.rename(columns=str.title), pd.DataFrame.to_numpy])
def test_value_counts_whose_levels_are_in_another_order(plain):
    ranks, order = pd.DataFrame([[1, 2, 3]] * 2 + [[3, 2, 1]] * 8, columns=ITEMS), [*"cba"]
    rows, counts = plain(ranks.drop_duplicates()[order]), ranks.value_counts()
    assert from_ranks(rows, items=order, counts=counts).counts.tolist() == [2, 8]


def test_a_tally_of_other_rows_is_not_advised_by_position():
    counts = pd.DataFrame([[1, 2, 3], [3, 1, 2]]).value_counts()
    with pytest.warns(plm.DataWarning, match="Make the rows from that index"):
        from_ranks(ANSWERS[ITEMS].to_numpy()[:2], counts=counts)
    assert len(from_ranks(counts.index.to_frame(), counts=counts)) == 2


@pytest.mark.parametrize("argument", ["counts", "sample_weights"])
def test_a_series_beside_lists_is_questioned_unless_it_is_plainly_in_order(argument):
    rows, who = [["a", "b"], ["b", "c"], ["c", "a"]], ["zoe", "ann", "max"]
    filtered = pd.Series([90, 9, 1], [0, 2, 3])
    grouped = filtered.groupby(pd.Series(who, filtered.index, name="who")).sum()

    def made(values, **ids):
        return getattr(plm.Rankings.from_orderings(rows, **{argument: values}, **ids), argument)

    for values, ids in ((filtered.sort_values(), None), (grouped, None), (filtered, pd.Index(who))):
        with pytest.warns(plm.DataWarning, match="holds labels, and the rows have none"):
            made(values, ids=ids)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for values, ids in ((filtered, None), (grouped, who), (grouped, pd.Series(who))):
            assert made(values, ids=ids).tolist() == [90, 9, 1]
