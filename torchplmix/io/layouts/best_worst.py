"""A row for each task: the items that were shown, and the best and the worst of them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from torchplmix._text import BEST, CHOSEN, WORST
from torchplmix.io.ballots import EMPTY, LOST, Ballots, Marks
from torchplmix.io.cells import fold, is_missing
from torchplmix.io.layouts.cell import has_arrows, splitter
from torchplmix.io.layouts.labels import items_in
from torchplmix.io.layouts.layout import Confidence, Layout, Reading, Search, ballots_in
from torchplmix.io.layouts.numbers import dense
from torchplmix.io.layouts.offers import unused_sets
from torchplmix.io.layouts.strangers import has_repeats
from torchplmix.io.limits import check_cells
from torchplmix.io.options import Options
from torchplmix.io.tables.grid import Grid
from torchplmix.io.tables.names import position_of, words_of
from torchplmix.io.tables.table import Table

__all__ = ["LAYOUT"]

_OPPOSITES = {"best": "worst", "most": "least", "pos": "neg"}
_UNKNOWN = -2


def propose(search: Search) -> Iterator[Reading]:
    """Offer each best and worst column, with the columns of items among which they choose."""
    table, columns = search.table, search.columns
    head = table.take_rows(slice(1000))
    column_of = {tuple(words_of(table.names[c])): c for c in columns}
    answers = [
        [column, column_of[other]]
        for words, column in column_of.items()
        if (other := tuple(_OPPOSITES.get(x, x) for x in words)) != words and other in column_of
    ]
    alone = [[c] for words, c in column_of.items() if CHOSEN.issuperset(words or "?")]
    answers = answers or _two_ends(head, columns) + alone
    groups: dict[tuple[str, ...], list[int]] = {}
    for words, column in column_of.items():
        is_answer = any(column in own for own in answers)
        if not is_answer and not position_of(table.names[column]):
            stem = words[:-1] or (words if len("".join(words)) > 1 else ())  # "A", "B", "C"
            groups.setdefault(stem, []).append(column)
    for own in answers[:10]:
        fitting = [shown for shown in groups.values() if _are_shown(head, shown, own)]
        # An ordering in a cell says all that a best and a worst do, and more.
        if any(len(shown) == 1 and has_arrows(head, shown[0]) for shown in fitting):
            continue
        for shown in [x for x in fitting if not table.is_numeric(x[0])] or fitting:
            yield Reading(shown + own, Confidence.BY_NAMES)
        if not fitting and len(own) == 2:
            yield Reading(own, Confidence.POSSIBLE)


def parse(table: Table, columns: list[int], options: Options) -> Ballots:
    """Return a ballot for each row, on which the items between the best and the worst are tied."""
    first, last = (set(words_of(table.names[c])) for c in (columns[0], columns[-1]))
    has_shown = len(columns) > 2 or (not first & WORST and splitter(table.body.sample(columns[0])))
    n_answers = 1 if has_shown and last & CHOSEN else 2
    table, shown, answers = _spread(table, columns[:-n_answers], columns[-n_answers:])
    lookup, items = items_in(table, shown or answers, options.items)
    if shown:
        picks = np.column_stack([_picks(table, shown, column) for column in answers])
        table.refuse(
            answers,
            picks == _UNKNOWN,
            lambda text: f"{text[:60]!r} is none of the items in {table.show(shown)} of its row",
        )
    else:  # all the items were shown
        check_cells(len(items), len(lookup.items))
        picks, items = items, np.tile(np.arange(len(lookup.items)), (len(items), 1))
    best, worst = picks[:, 0], picks[:, 1] if n_answers == 2 else np.full(len(picks), EMPTY)

    place = np.arange(items.shape[1])
    others = (
        (place != best[:, None]) & (place != worst[:, None]) & (picks >= 0).any(1, keepdims=True)
    )
    (middle, at), top, bottom = np.nonzero(others), *map(np.flatnonzero, (best >= 0, worst >= 0))
    ballot = np.concatenate([top, middle, bottom])
    ranks = [np.full(len(top), 1), np.where(worst[middle] >= 0, 2, LOST), np.full(len(bottom), 3)]
    item = items[ballot, np.concatenate([best[top], at, worst[bottom]])]
    marks = dense(Marks(ballot, np.concatenate(ranks), item).take(item != EMPTY))
    return ballots_in(table, lookup.items, marks, lookup.notes, unranked="absent", has_ties=True)


def _two_ends(table: Table, columns: list[int]) -> list[list[int]]:
    """Return columns such as ``favourite`` and ``least favourite``, if they share their items."""
    words = {c: set(words_of(table.names[c])) for c in columns if not table.is_numeric(c)}
    return [
        [best, worst]
        for worst in words
        if words[worst] & WORST
        for best in words
        if words[best] & BEST and not words[best] & WORST and "name" not in words[best]
        if not set(table.body.sample(best)).isdisjoint(table.body.sample(worst))
    ]


def _are_shown(table: Table, shown: list[int], answers: list[int]) -> bool:
    """Whether some columns hold the different items among which a row's answers choose."""
    table, shown, answers = _spread(table, shown, answers)
    if len(shown) + len(answers) < 4 or has_repeats(table.body.codes[:, shown]):
        return False
    picks = _picks(table, shown, answers[0])
    return bool((picks == _UNKNOWN).mean() < 0.1 and (picks >= 0).any())


def _spread(
    table: Table, shown: list[int], answers: list[int]
) -> tuple[Table, list[int], list[int]]:
    """Give each item shown a column of its own, where one cell lists them all."""
    if len(shown) != 1 or (split := splitter(table.body.sample(shown[0]))) is None:
        return table, shown, answers
    codes, texts = table.body.take_columns(answers + shown)
    rows = ([texts[code] for code in row] for row in codes.tolist())
    grid = Grid.from_rows([*row[:-1], *chain.from_iterable(split(row[-1]))] for row in rows)
    columns, n = list(range(grid.codes.shape[1])), len(answers)
    names = [table.names[c] for c in answers]
    names += [f"{table.names[shown[0]]} {c + 1}" for c in columns[:-n]]
    return replace(table, names=names, body=grid), columns[n:], columns[:n]


def _picks(table: Table, shown: list[int], answer: int) -> np.ndarray:
    """Return which of the shown columns each row picks: by its item, or by its letter or number."""
    cells, texts = table.body.take_columns([answer])
    is_item = table.body.codes[:, shown] == table.body.codes[:, [answer]]
    by_item = np.where(is_item.any(1), is_item.argmax(1), _UNKNOWN)
    places = {fold(table.names[c]): i for i, c in enumerate(shown)}
    places |= {word: i for i, c in enumerate(shown) for word in words_of(table.names[c])[-1:]}
    by_place = np.array([places.get(fold(text), _UNKNOWN) for text in texts])[cells[:, 0]]
    blank = np.array([not text or is_missing(text) for text in texts])[cells[:, 0]]
    picks = max(by_item, by_place, key=lambda found: (found[~blank] != _UNKNOWN).sum())
    return np.where(blank, EMPTY, picks)


LAYOUT = Layout(
    "best-worst",
    "each row names the best and the worst of the items on offer",
    "the columns of the items shown, if not all were, then the best and the worst,",
    (),
    propose,
    parse,
    range(2, 10**9),
    (unused_sets,),
)
