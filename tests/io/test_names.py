"""Names that could silently land on the wrong item, or become one."""

import pandas as pd
import pytest

import torchplmix as plm


@pytest.mark.parametrize(
    "read",
    [plm.Rankings.from_ranks, lambda frame, items: plm.read(frame, layout="ranks", items=items)],
)
def test_items_in_another_case_never_swap_columns(read):
    frame = pd.DataFrame({"tea": [1, 1], "milk": [2, 2]})
    assert read(frame, items=["Tea", "Milk"]).first_choices().to_dict() == {"Tea": 2, "Milk": 0}
    with pytest.raises(ValueError, match="spelt as they are"):
        read(frame, items=["Milk", "Tea"])


def test_a_placeholder_that_becomes_an_item_is_noted():
    frame = pd.DataFrame({"1st": ["a", "b", "c"], "2nd": ["b", "-", "a"]})
    assert any("'-' read as an item" in note for note in plm.read(frame).notes)
    assert plm.read(frame, items=["a", "b", "c"]).length_counts().to_dict() == {1: 1, 2: 2}
