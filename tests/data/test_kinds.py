"""Ties, offered sets, sample weights, panels and covariates in a `Rankings`."""

import datetime
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

import torchplmix as plm
from torchplmix import Rankings
from torchplmix.data.rows import on_items, rebuilt, units_of
from torchplmix.data.storage import from_arrays, to_arrays

pytestmark = pytest.mark.filterwarnings("error")

ABCD, NAN = list("abcd"), np.nan


def build(rows, **options):
    return Rankings.from_orderings(rows, **{"items": ABCD} | options)


def read_back(data, frame):
    names = ["counts", "unranked", "offered", "sample_weights", "rankers", "covariates"]
    return Rankings.from_ranks(frame, ties="keep", **{name: getattr(data, name) for name in names})


def stored(data):
    fields, arrays = to_arrays(data)
    assert all(array.dtype.kind in "biuf" for array in arrays.values())
    return from_arrays(json.loads(json.dumps(fields)), arrays)


def test_every_kind_reads_back_and_ignores_its_layout(surveys):
    for data, _, _ in surveys:
        for copy in (
            read_back(data, data.to_frame()),
            stored(data),
            pickle.loads(pickle.dumps(data)),
        ):
            assert copy == data
            assert np.array_equal(copy.to_ranks(), data.to_ranks())
        singles = data.select(np.repeat(np.arange(len(data)), data.counts)[::-1])
        assert rebuilt(singles, counts=None) == data


def test_statistics_match_counting_row_by_row(surveys):
    for data, rows, offers in surveys:
        size, weights = data.n_items, data.counts.astype(float)
        if data.sample_weights is not None:
            first = data.rankers is None or ~pd.Series(data.rankers).duplicated().to_numpy()
            heads = data.counts if data.rankers is None else first
            weights *= data.sample_weights / np.average(data.sample_weights, weights=heads)
        places, wins = np.zeros((2, size, size))
        for groups, offered, weight in zip(rows, offers, weights, strict=True):
            left, start = set(offered), 0
            rest = offered.difference(*groups)
            for group in groups + [rest] * (len(rest) == 1):
                left -= group
                wins[np.ix_(list(group), list(left))] += weight
                places[start : start + len(group), list(group)] += weight / len(group)
                start += len(group)
        close = {"rtol": 1e-8, "atol": 1e-8}
        np.testing.assert_allclose(data.paired_comparisons(), wins, **close)
        np.testing.assert_allclose(data.rank_counts(), places[places.any(1)], **close)
        np.testing.assert_allclose(data.first_choices(), places[0], **close)
        np.testing.assert_allclose(data.first_choices_by_length().sum(), places[0], **close)
        np.testing.assert_allclose(data.missing_counts(), weights.sum() - places.sum(0), **close)
        total = pd.Series(np.arange(1, size + 1) @ places)
        np.testing.assert_allclose(data.mean_ranks(), total / places.sum(0), **close)
        assert list(data.split_by_length()) == data.length_counts().index.tolist()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (build([["a", {"b", "c", "d"}]]), build([["a"]])),
        (build([[{"a"}, set(), frozenset("b")]]), build([["a", "b"]])),
        (build([[{0, 2}, 1]]), build([[{"c", "a"}, "b", "d"]])),
        (build([["a"]], offered=[ABCD]), build([["a"]])),
        (build([["a"]], offered=[{"a", "c"}]), build([["a", "c"]], unranked="absent")),
        (build([["a"]], offered=[[0, 1, 2]]), build([["a", {"b", "c"}]], unranked="absent")),
        (build([["a"], ["a"]], rankers=["p", "q"]), build([["a"]], counts=[2])),
        (build([["a"], ["a"]], rankers=[7, 7]), build([["a"]], counts=[2], rankers=["p"])),
        (build([["a"]], covariates={"age": [3]}), build([["a"]])),
    ],
)
def test_data_that_say_the_same_are_equal(one, other):
    assert one == other
    assert hash(one) == hash(other)


def test_data_that_say_different_things_differ():
    rows = [["a", "b"], ["b", "c"], ["c", "a"]]
    kinds = [
        build(rows),
        build([[{"a", "b"}], *rows[1:]]),
        build(rows, offered=[list("abc")] * 3),
        build(rows, offered=[list("abd"), list("abc"), list("abc")]),
        build(rows, sample_weights=[1, 1, 2]),
        build(rows, sample_weights=[1, 1, 2.001]),
        build(rows, rankers=[0, 0, 1]),
        build(rows, rankers=[0, 1, 1]),
    ]
    assert len(set(kinds)) == len(kinds)


@pytest.mark.parametrize("ranks", [[1, 2, 2, 4], [1, 2, 2, 3], [1, 2.5, 2.5, 4], [1, 3, 3, NAN]])
def test_every_way_of_numbering_a_tie(ranks):
    data = Rankings.from_ranks([ranks], items=ABCD, ties="keep")
    assert data == build([["a", {"b", "c"}]])
    assert data.to_ranks()[0, :3].tolist() == [1, 2, 2]


def test_the_advice_for_ties_and_for_ratings_works():
    with pytest.raises(ValueError, match='pass ties="keep"'):
        Rankings.from_ranks([[1, 1, 3]])
    for ratings, meant in [([9, 9, 2, 1], [{"a", "b"}, "c"]), ([1, 4, NAN, NAN], ["b", "a"])]:
        frame = pd.DataFrame([ratings], columns=ABCD)
        with pytest.raises(ValueError, match=r"frame.rank\(axis=1, ascending=False\)"):
            Rankings.from_ranks(frame, ties="keep")
        assert Rankings.from_ranks(frame.rank(axis=1, ascending=False), ties="keep") == build(
            [meant]
        )


@pytest.mark.parametrize(
    "offered",
    [
        [["b", "a", "d"], {"c", "b"}],
        [[0, 1, 3], [1, 2]],
        np.array([[0, 1, 3], [2, 1, -1]]),
        [[True, True, False, True], [False, True, True, False]],
        pd.DataFrame({"d": [1, 0], "c": [0, 1], "b": [1, 1], "a": [1, 0]}),
        pd.DataFrame({"d": [1, 0], "c": [0, 1], "b": [1, 1], "a": [1, 0]}).astype("boolean"),
    ],
)
def test_every_spelling_of_offered(offered):
    ranks = pd.DataFrame([[1, NAN, NAN, NAN], [NAN, NAN, 1, NAN]], columns=ABCD)
    for data in (
        build([["a"], ["c"]], offered=offered),
        Rankings.from_ranks(ranks, offered=offered),
    ):
        assert data.offered.astype(int).tolist() == [[1, 1, 0, 1], [0, 1, 1, 0]]


def test_an_item_that_is_offered_and_never_listed_is_an_item():
    assert Rankings.from_orderings([["b"]], offered=[["z", "b"]]).items == ("b", "z")
    assert Rankings.from_orderings([[0]], offered=[[0, 2]]).items == ("0", "1", "2")
    assert Rankings.from_orderings([[0]], offered=[[True, False, True]]).n_items == 3


def test_offers_and_ties_follow_their_items_to_a_models():
    data = Rankings.from_orderings([[{"d", "b"}]], offered=[list("bdc")])
    assert on_items(data, tuple(ABCD)) == build([[{"b", "d"}]], offered=[list("bcd")])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offered": [["a", "b"], ["a", "b"]]}, "row 1: 'c' is ranked, but is not among"),
        ({"offered": [["a", "z"], ["c"]]}, "offered: row 0: 'z' is not an item"),
        ({"offered": [["a", "b"]]}, "offered must have 2 rows"),
        ({"offered": [[1, 1, 0, 1], [0, 1, 1, 0]]}, r"astype\(bool\)"),
        ({"offered": np.ones((2, 3), bool)}, r"must have shape \(2, 4\)"),
        ({"offered": np.ones((2, 2), bool), "items": None}, "needs items="),
        ({"offered": [[0, 1], [0, 1]], "items": None}, "by name, or by number"),
        ({"offered": [ABCD] * 2, "unranked": "absent"}, "give one of them"),
        ({"sample_weights": [1, 0]}, "row 1: the sample weight is 0"),
        ({"sample_weights": [NAN, 1]}, "row 0: the sample weight is nan"),
        ({"sample_weights": [1]}, "sample_weights must have shape"),
        ({"sample_weights": [1, 2], "rankers": ["p", "p"]}, "row 1: .* differs .* ranker 'p'"),
        ({"counts": [0.2, 1.8]}, "survey weights go in sample_weights="),
        ({"rankers": ["p", None]}, "row 1: the ranker is missing"),
        ({"rankers": "worker"}, "rankers must be a list"),
        ({"covariates": np.ones((2, 2))}, "so that each has a name"),
        ({"covariates": {"age": [1]}}, "must have 2 rows"),
        ({"covariates": pd.DataFrame([[1, 2]] * 2, columns=["x", "x"])}, "two covariates"),
    ],
)
def test_bad_columns_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        build([["a"], ["c"]], **options)


def test_a_tie_cannot_be_an_ordering_or_repeat_an_item():
    with pytest.raises(ValueError, match=r"row 1: .* use to_ranks\(\)"):
        build([["a"], [{"a", "b"}]]).to_orderings()
    with pytest.raises(ValueError, match="duplicate item: 'a'"):
        build([["a", {"a", "b"}]])


def test_dropping_items_is_like_never_having_had_them(surveys):
    warnings.filterwarnings("ignore", "Only the partial rankings")
    for data, rows, _ in surveys:
        left = [[{i - 1 for i in group - {0}} for group in row] for row in rows]
        kept = np.flatnonzero([any(row) for row in left])
        if data.n_items == 2 or not kept.size:
            continue
        rest, dropped = data.select(kept), data.drop_items(["0"])
        expected = Rankings.from_orderings(
            [left[r] for r in kept],
            items=data.items[1:],
            base=0,
            offered=None if data.offered is None else data.offered[kept, 1:],
            **{n: getattr(rest, n) for n in ("counts", "unranked", "sample_weights", "rankers")},
        )
        assert dropped == expected
        assert dropped.covariates.equals(rest.covariates)
        assert sum(dropped.changes.values()) == data.counts.sum() - rest.counts.sum()


def test_rows_that_dropping_empties_are_accounted_for():
    data = build([["a"], ["b", "a", "c"]], counts=[3, 1]).drop_items("a")
    assert (data.ids.tolist(), data.to_orderings().tolist()) == ([1], [[0, 1]])
    assert "3 rankings" in data.notes[-1]
    for items, message in [(["z"], "'z' is not an item"), (set("abc"), "two items must be left")]:
        with pytest.raises(ValueError, match=message):
            build([["a"]]).drop_items(items)


def test_censoring_keeps_ties_whole_and_the_offer():
    data = build([["a", {"b", "c"}], ["d", "b", "a"]], offered=[ABCD, list("abd")])
    assert data.censor(1) == build([["a"], ["d"]], offered=data.offered)
    assert data.censor(2) == build([["a"], list("dba")], offered=data.offered)
    assert data.censor(3) == data.censor([0, 0, 1]) == data
    with pytest.raises(ValueError, match="row 1: the cut splits the tie for first place"):
        build([["a"], [{"a", "b"}]], counts=[9, 9]).censor([0.9, 0.1, 0])


def test_completing_breaks_ties_evenly_within_the_offer():
    data = Rankings.from_orderings([[{0, 1}]], n_items=5, offered=[[0, 1, 2, 4]], counts=[4000])
    full = data.complete()
    orders = {(0, 1, 2, 4), (0, 1, 4, 2), (1, 0, 2, 4), (1, 0, 4, 2)}
    assert set(map(tuple, full.to_orderings().tolist())) == orders
    assert chisquare(units_of(full).counts).pvalue > 1e-3


def test_covariates_of_any_type_and_the_truth_are_stored_whole():
    frame = pd.DataFrame(
        {
            "real": [0.1, NAN],
            "text": ["é", None],
            "mixed": pd.Series([1, "one"], dtype=object),
            "nullable": pd.array([1, None], "Int64"),
            "flag": [True, False],
            "level": pd.Categorical(["low", None], ["low", "high"], ordered=True),
            "day": pd.to_datetime(["2020-01-02", None]),
            "zoned": pd.to_datetime(["2020-01-02", None], utc=True),
        }
    )
    data = plm.simulate(
        [0.5, 0.5], np.eye(2) + 1, 2, covariates=frame, effects={"flag[True]": [0, 1]}
    )
    copy = stored(data)
    pd.testing.assert_frame_equal(copy.covariates, frame)
    np.testing.assert_equal(vars(copy.truth), vars(data.truth))
    timed = build([["a"]], covariates={"at": [datetime.time(9)]}, rankers=[("site", 1)])
    assert stored(timed).covariates["at"].tolist() == ["09:00:00"]
    assert stored(timed).rankers.tolist() == [("site", 1)]
