import numpy as np
import pandas as pd
import pytest
import torch

from torchplmix import Rankings

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
PADDED = [[2, 0, 1], [1, -1, -1]]
RANKS = [[2, 3, 1], [0, 1, 0]]
ABC = ["a", "b", "c"]
FRAME = pd.DataFrame([[2, 3, 1], [NAN, 1, NAN]], columns=ABC)


@pytest.mark.parametrize(
    ("orderings", "options"),
    [
        (PADDED, {}),
        ([[2, 0, 1], [1]], {}),
        (((2, 0, 1), (1, None, None, None)), {}),
        ([torch.tensor([2, 0, 1]), np.array([1])], {}),
        (np.array(PADDED, np.int8), {}),
        (np.array([[2, 0, 1], [1, NAN, NAN]], np.float16), {}),
        (torch.tensor(PADDED), {}),
        (torch.tensor(PADDED, dtype=torch.bfloat16, requires_grad=True), {}),
        (pd.DataFrame([[2, 0, 1], [1, None, None]], dtype="Int64"), {}),
        (np.array([[3, 1, 2], [2, 0, 0]], np.uint8), {"base": 1}),
        ([[3, 1, 2], [2, 0, 0]], {"base": 1, "items": [1, 2, 3]}),
        (PADDED, {"items": ABC}),
        ([["c", "a", "b"], ["b"]], {"items": iter(ABC)}),
        (np.array([["c", "a", "b"], ["b", "", ""]]), {"items": np.array(ABC)}),
        (pd.Series([["c", "a", "b"], ["b"]]), {"items": pd.Index(ABC)}),
        (pd.DataFrame([["c", "a", "b"], ["b", None, None]], dtype="category"), {"items": ABC}),
        ([[30, 10, 20], [20, -1, -1]], {"items": torch.tensor([10, 20, 30])}),
        ([[30, 10, 20], [20]], {"items": [10, 20, 30]}),
        ([[(1, 0), (0, 0), (0, 1)], [(0, 1)]], {"items": [(0, 0), (0, 1), (1, 0)]}),
    ],
)
def test_every_spelling_of_orderings(orderings, options):
    assert Rankings.from_orderings(orderings, **options).to_orderings().tolist() == PADDED


@pytest.mark.parametrize(
    "ranks",
    [
        RANKS,
        torch.tensor(RANKS),
        np.array(RANKS, np.uint8),
        FRAME,
        FRAME.astype("Int64"),
        [[2, 3, 1], [None, 1, None]],
        [["2", "3", "1"], [None, "1", "0"]],
    ],
)
def test_every_spelling_of_ranks(ranks):
    assert Rankings.from_ranks(ranks).to_orderings().tolist() == PADDED


def test_items_are_named_by_appearance_or_by_number():
    assert Rankings.from_orderings([["tea", "gin"], ["ale"]]).items == ("tea", "gin", "ale")
    assert Rankings.from_orderings([[1]], n_items=3).items == ("0", "1", "2")
    assert Rankings.from_ranks([[1, 2]], items=torch.tensor([7, 9])).items == ("7", "9")
    assert Rankings.from_orderings([[2]], base=1).items == ("1", "2")


def test_items_reorder_or_rename_the_columns_of_a_frame():
    assert Rankings.from_ranks(FRAME, items=list("cab")).to_ranks()[0].tolist() == [1, 2, 3]
    renamed = Rankings.from_ranks(FRAME, items=list("xyz"))
    assert (renamed.items, renamed.to_ranks().tolist()) == (("x", "y", "z"), RANKS)


@pytest.mark.parametrize(
    "values", [[4, 2], np.array([4.0, 2.0]), torch.tensor([4, 2]), pd.Series([4, 2], [3, 9])]
)
def test_every_spelling_of_counts_and_ids(values):
    data = Rankings.from_orderings(PADDED, counts=values, ids=values)
    assert data.counts.tolist() == data.ids.tolist() == [4, 2]


@pytest.mark.parametrize(
    ("orderings", "options", "message"),
    [
        ([], {}, "no rows"),
        ("abc", {}, "not a str"),
        (None, {}, "not a NoneType"),
        ([0, 1, 2], {}, "row 0: expected a list"),
        (["ab", "ba"], {}, "row 0: expected a list"),
        ([{"a", "b"}], {}, "row 0: expected a list, in order"),
        (np.arange(3), {}, r"has shape \(3,\)"),
        ([[True, False]], {}, "not True and False"),
        ([[0, 1], []], {}, "row 1: the ordering is empty"),
        ([[]], {"n_items": 3}, "row 0: the ordering is empty"),
        ([[0, 1], [1, 1], [0, 0]], {}, r"row 1: duplicate item: '1'.*\(2 rows"),
        ([[0, -1, 1]], {}, "row 0: there is a gap: rank 2"),
        ([[0, 1.5]], {}, "row 0: item 1.5 is not a whole number"),
        ([[0, np.inf]], {}, "row 0: item inf is out of range"),
        ([[0, -2]], {}, "row 0: item -2 is out of range"),
        ([[0, 10**400]], {}, "too large"),
        (np.array([[0, 2**32 + 1]]), {}, "out of range"),
        ([[1, 2, 3]], {"n_items": 3}, "pass base=1"),
        ([[0]], {}, "between 2 and"),
        ([["a", ["b", "c"]]], {}, "row 0: .* write a tie as a set"),
        ([["a"], ["a", ("b", "c")]], {}, "row 1: .* write a tie as a set"),
        ([["a"], ["z"]], {"items": ABC}, "row 1: 'z' is not an item"),
        ([["a", "b"]], {"base": 1}, "hold labels"),
        ([["a", "b"]], {"n_items": 3}, "list all in items="),
        (PADDED, {"base": 2}, "base must be 0 or 1"),
        (PADDED, {"n_items": 3.0}, "n_items must be a whole number"),
        (PADDED, {"items": "abc"}, "list of names"),
        (PADDED, {"items": 3}, "list of names"),
        (PADDED, {"items": ["a", "b", "a"]}, "'a' is repeated"),
        (PADDED, {"unranked": "first"}, "unranked must be one of"),
        (PADDED, {"ids": [1]}, "ids must have shape"),
        (PADDED, {"counts": [1]}, "counts must have shape"),
        (PADDED, {"counts": ["x", "y"]}, "counts must be whole numbers"),
        (PADDED, {"counts": [1, 0]}, "row 1: the count is 0"),
        (PADDED, {"counts": [1.5, NAN]}, "row 0: the count is 1.5"),
        (PADDED, {"counts": [10**12, 1]}, "the limit is"),
    ],
)
def test_bad_orderings_are_refused(orderings, options, message):
    with pytest.raises(ValueError, match=message):
        Rankings.from_orderings(orderings, **options)


@pytest.mark.parametrize(
    ("ranks", "options", "message"),
    [
        ([[1, 2, 3], [1, 1, 2]], {}, "row 1: .* is tied with another item at rank 1"),
        ([[1, 3, 0]], {}, "row 0: there is a gap"),
        ([[1, 2], [0, NAN]], {}, "row 1: the ordering is empty"),
        ([[1, 4, 2]], {"items": ABC}, "the rank of 'b' is 4"),
        ([[1, -1, 2]], {}, "is -1, not a whole number in 1..3"),
        ([[1, 2.5, 2]], {}, "is 2.5"),
        ([[1, "x"]], {}, "'x', not a number"),
        ([[1, 2, 3], [1, 2]], {}, "row 1: has 2 ranks, not 3"),
        (RANKS, {"items": ["a", "b"]}, "3 columns, but items has 2"),
        (RANKS, {"items": []}, "3 columns, but items has 0"),
        (FRAME, {"items": ["b", "a", "z"]}, "reorder all"),
        (FRAME.iloc[:0], {}, "no rows"),
    ],
)
def test_bad_ranks_are_refused(ranks, options, message):
    with pytest.raises(ValueError, match=message):
        Rankings.from_ranks(ranks, **options)
