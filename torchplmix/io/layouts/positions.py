"""Signs that columns which are read as positions, best first, are not that, or not all of them."""

import re
from collections.abc import Iterator

import numpy as np

from torchplmix._text import CHOSEN, WORST
from torchplmix.io.cells import fold, integer
from torchplmix.io.layouts.layout import Read
from torchplmix.io.layouts.numbers import WORST_FIRST
from torchplmix.io.options import option, spell
from torchplmix.io.tables.names import position_of, words_of

__all__ = [
    "sorted_as_text",
    "unordered",
    "unused_answers",
    "unused_positions",
    "worst_first",
    "worst_too_early",
]


def worst_first(read: Read) -> Iterator[str]:
    """Question a list whose columns' names say that it begins with the worst."""
    first = read.table.names[read.columns[0]]
    if WORST_FIRST.search(" ".join(words_of(first))) or fold(first) in ("worst", "least", "last"):
        yield (
            f"the first item of {read.table.show(read.columns, 3)} is read as the best, against "
            f"the name. If it is the worst, reverse each list, or the order of {option('columns')}"
        )


def unordered(read: Read) -> Iterator[str]:
    """Question a list of ticks, which a form writes in the order of its options."""
    if "all that apply" in fold(read.table.names[read.columns[0]]):
        yield (
            f"{read.table.show(read.columns)} is read as ranked, but seems to be ticked. If so, "
            "give Rankings.from_orderings each row as a list of one set, such as [{'a', 'b'}]"
        )


def unused_answers(read: Read) -> Iterator[str]:
    """Question positions whose first is seldom the item in a spare column called the best."""
    table, size = read.table.take_rows(slice(1000)), len(read.columns)
    shown = table.body.codes[:, read.columns]
    for column in read.spare if size > 2 else ():  # pairs have their own doubt
        if not CHOSEN.issuperset(words_of(table.names[column]) or "?"):
            continue
        codes, texts = table.body.take_columns([column])
        slots = np.array([integer(x) or " abcdefgh".find(fold(x)) for x in texts])[codes]
        is_named = (table.body.codes[:, [column]] == shown) & (shown > 0)
        is_picked = is_named if is_named.any() else slots == np.arange(1, size + 1)
        if is_picked.any(1).mean() > 0.8 and is_picked[:, 0].mean() < 0.7:
            answers = [column, *(c for c in read.spare if fold(table.names[c]) in WORST)]
            names = [table.names[c] for c in (*read.columns, *answers)]
            yield (
                f"{table.show(read.columns, 2)} are read as a ranking, against "
                f"{table.show([column])}. If they are only the items shown, pass "
                f"{spell({'layout': 'best-worst', 'columns': names})}"
            )


def sorted_as_text(read: Read) -> Iterator[str]:
    """Question columns in the order V1, V10, V2."""
    names = [read.table.names[c] for c in read.columns]
    numbers = [int(match[1]) for name in names if (match := re.search(r"(\d{1,9})\D*$", name))]
    if all(map(position_of, names)):
        return  # the layout questions any order of these
    if len(numbers) == len(names) and names == sorted(names) and numbers != sorted(numbers):
        by_number = [name for _, name in sorted(zip(numbers, names, strict=True))]
        yield (
            f"the positions are read in the order {read.table.show(read.columns, 4)}, as sorting "
            f"text leaves them. If they go by number, pass {option('columns', by_number)}"
        )


def worst_too_early(read: Read) -> Iterator[str]:
    """Question a last column that is named as the worst, where items outnumber the columns."""
    table, columns, n_items = read.table, read.columns, len(read.ballots.items)
    first, last = (WORST.intersection(words_of(table.names[c])) for c in (columns[0], columns[-1]))
    if first or not last or n_items <= len(columns):
        return
    picks = {"layout": "best-worst", "columns": [table.names[c] for c in columns]}
    remedy = f"pass {spell(picks)}"
    if len(columns) > 2:
        remedy = "write each ranking in one cell, with the other items tied above it"
    yield (
        f"{table.show(columns[-1:])} is read as place {len(columns)} of its row. "
        f"If it is the worst of all {n_items}, {remedy}"
    )


def unused_positions(read: Read) -> Iterator[str]:
    """Question a spare column that seems to be a position: it holds items that its rows lack."""
    table, marks = read.table, read.ballots.marks
    numbers = {item: i for i, item in enumerate(read.ballots.items) if integer(item) is None}
    for column in [] if read.is_picked else read.spare:
        codes, texts = table.body.take_columns([column])
        if texts[1:] and all(text in numbers for text in texts[1:]):
            held = np.array([-1, *(numbers[text] for text in texts[1:])])[codes[:, 0]]
            if not (held[marks.ballot] == marks.item).any():
                yield (
                    f"column {table.show([column])} holds items that its rows do not "
                    f"rank, but is not used. If it is the next position, list all in order in "
                    f"{option('columns')}, with {option('layout', 'orderings')}; if not, the others"
                )
