import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import torchplmix as plm

FAULTY = """ranking,count
a > b > c,1
a > b = c > d,2
a > > b,4
a > b > a > c,8
,16
overvote > d,32
"""


def test_the_error_gives_the_first_row_the_totals_and_the_option(read):
    with pytest.raises(ValueError) as error:
        read(FAULTY)
    for part in [
        "row 3: 'b', 'c' are tied at rank 2",
        "2 ballots with a tie or overvote",
        "1 ballot with a skipped rank",
        "1 ballot with a repeated item",
        "1 ballot with no item ranked",
        "repair='truncate'",
    ]:
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("repair", "verb", "expected"),
    [
        ("truncate", "truncated at", {2: "abc", 3: "a", 4: "a", 5: "ab"}),
        ("close", "closed over", {2: "abc", 3: "ad", 4: "ab", 5: "abc", 7: "d"}),
        ("drop", "dropped for", {2: "abc"}),
    ],
)
def test_policies(read, rows, repair, verb, expected):
    data = read(FAULTY, repair=repair)
    assert dict(zip(data.ids, map("".join, rows(data)), strict=True)) == expected
    assert data.changes == {
        f"{verb} a tie or overvote": 34,
        f"{verb} a skipped rank": 4,
        f"{verb} a repeated item": 8,
        "dropped for no item ranked": 16,
        **({"dropped as nothing was left": 32} if repair == "truncate" else {}),
    }


def test_a_fault_without_a_policy_is_still_an_error(read):
    with pytest.raises(ValueError, match="row 5: 'a' is ranked more than once"):
        read(FAULTY, repair={"tie": "truncate", "gap": "close", "blank": "drop"})


@pytest.mark.parametrize("ranks", ["1,1,2", "1,1,3"])
def test_the_ranks_after_a_tie_are_no_gap(read, rows, ranks):
    assert rows(read(f"a,b,c\n{ranks}\n", layout="ranks", repair={"tie": "close"})) == [["c"]]


@pytest.mark.parametrize("repair", ["fix", True, {"ties": "drop"}, {"tie": None}])
def test_unknown_policies(read, repair):
    with pytest.raises(ValueError, match="repair="):
        read(FAULTY, repair=repair)


def walk(cells, policies):
    """Repair one ballot as a teller would, cell by cell."""
    kept = []
    for position, cell in enumerate(cells):
        if not any(cells[position:]):
            break
        fault = {"": "gap", "overvote": "tie"}.get(cell, "repeat" if cell in kept else None)
        if fault is None:
            kept.append(cell)
        elif policies[fault] == "drop":
            return []
        elif policies[fault] == "truncate":
            break
    return kept


POLICY = st.sampled_from(["truncate", "close", "drop"])
BALLOT = st.lists(st.sampled_from(["a", "b", "c", "d", "", "overvote"]), min_size=5, max_size=5)


@settings(max_examples=100)
@given(
    st.lists(BALLOT, max_size=8),
    st.fixed_dictionaries(dict.fromkeys(["tie", "gap", "repeat", "blank"], POLICY)),
)
def test_repairs_agree_with_a_walk_down_each_ballot(rows, ballots, policies):
    ballots = [["a", "b", "c", "d", ""], *ballots]
    frame = pd.DataFrame(ballots, columns=[f"choice {n}" for n in range(1, 6)])
    data = plm.read(frame.assign(id=frame.index), repair=policies)
    expected = {row: kept for row, cells in enumerate(ballots) if (kept := walk(cells, policies))}
    assert dict(zip(data.ids, rows(data), strict=True)) == expected
    dropped = sum(n for what, n in data.changes.items() if what.startswith("dropped"))
    assert data.n_rankers + dropped == len(ballots)
