"""A column for each position, which holds the item that stands there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from torchplmix._text import says_no_answer
from torchplmix._warnings import WARNING
from torchplmix.data.plausibility import place_of
from torchplmix.io.ballots import Ballots, Marks
from torchplmix.io.cells import integer, is_missing
from torchplmix.io.layouts.keys import named
from torchplmix.io.layouts.labels import PADDING, are_numbers, look_up
from torchplmix.io.layouts.layout import Confidence, Layout, Read, Reading, Search, ballots_in
from torchplmix.io.layouts.offers import unused_offers
from torchplmix.io.layouts.pairs import sides, unused_outcomes
from torchplmix.io.layouts.positions import (
    sorted_as_text,
    unused_answers,
    unused_positions,
    worst_first,
    worst_too_early,
)
from torchplmix.io.layouts.strangers import Split, has_repeats, sample, split
from torchplmix.io.options import Options, option
from torchplmix.io.tables.names import Position, is_about_rankers, position_of, role_of
from torchplmix.io.tables.questions import item_names, questions
from torchplmix.io.tables.table import Table

__all__ = ["LAYOUT", "contests"]

_SAMPLE = 2000  # rows


def propose(search: Search) -> Iterator[Reading]:
    """Offer the columns that are named for positions, or else those that share their labels."""
    table, columns, options = search.table, search.columns, search.options
    found = contests(table, columns)
    if search.listed:
        found = {"": columns} if len(_positions(table, columns)) == len(columns) and found else {}
    for contest, own in found.items():
        if _holds_marks(table, own):
            continue
        positions = _positions(table, own)
        numbers = [positions[c].number for c in own]
        is_whole = numbers in (list(range(len(own))), list(range(1, len(own) + 1)))
        if len(found) == 1 and not is_whole and not search.listed:
            raise ValueError(
                f"the columns {table.show(own)} miss or repeat a position. "
                f"List all that hold one, whatever their names, best first, in {option('columns')}"
            )
        # Over numbers, "rank 2" may be the item ranked second or the rank of item 2.
        is_open = all(map(table.is_numeric, own)) and positions[own[0]].noun == "rank"
        yield Reading(own, Confidence.POSSIBLE if is_open else Confidence.BY_NAMES, contest)
    if found or not columns:
        return
    groups = {} if search.listed or options.layout else questions(table, columns)
    readings = [_unnamed(search, own, question) for question, own in groups.items()]
    yield from filter(None, readings if any(readings) else [_unnamed(search, columns, "")])


def parse(table: Table, columns: list[int], options: Options) -> Ballots:
    """Return a ballot for each row."""
    if _holds_marks(table, columns):
        raise ValueError(
            f"the columns {table.show(columns, 3)} hold only 0 and 1, so they are marks, not items"
        )
    codes, texts = table.body.take_columns(columns)
    items = options.items
    if options.base == 0 and are_numbers(texts) and (not items or integer(items[0]) is None):
        numbers = {n for n in map(integer, texts) if n is not None and n >= 0}
        items = tuple(map(str, range(len(items)) if items else sorted(numbers)))
    lookup = look_up(texts, items, PADDING)
    table.refuse_texts(columns, lookup.problems)
    filled = (lookup.sizes > 0)[codes]
    if options.base is None and are_numbers(texts) and (not items or integer(items[0]) is None):
        zero = np.array([integer(text) == 0 for text in texts])[codes]
        followed = np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
        table.refuse(
            columns,
            zero & (followed | any(integer(text) == -1 for text in texts)),
            lambda _: (
                f"0 could be an item or an empty position. Pass {option('base', 0)} if the items "
                f"are numbered from 0, or {option('base', 1)} if 0 is empty"
            ),
        )
    ballot, position = np.nonzero(filled)
    marks = lookup.marks(ballot, position + 1, codes[filled])
    notes = lookup.notes + ([] if options.items else _fillers(marks, lookup.items))
    return ballots_in(table, options.items or lookup.items, marks, notes)


def contests(table: Table, among: list[int]) -> dict[str, list[int]]:
    """Return the columns that are named for positions, best first, by the words before them."""
    positions = _positions(table, among)
    found: dict[str, list[int]] = {}
    for column in sorted(positions, key=lambda c: positions[c].number):
        found.setdefault(positions[column].contest, []).append(column)
    # One position in every name, as in "Rank these (1 = first choice) [Tea]", is a question's.
    several = {x: own for x, own in found.items() if len({positions[c].number for c in own}) > 1}
    return several or (found if len(found) == len(positions) > 1 else {})


def _against_names(read: Read) -> Iterator[str]:
    """Question positions that are read in another order than their names give, or lack one."""
    places = [position.number for position in _positions(read.table, read.columns).values()]
    shown, listed = read.table.show(read.columns, 4), option("columns")
    if len(places) < len(read.columns):  # then by words such as gold
        names = (read.table.names[c] for c in read.columns)
        places = [x for name in names if not any(map(str.isdigit, name)) and (x := place_of(name))]
        if len(places) < len(read.columns) or places == sorted(places) or any(worst_first(read)):
            return
    skips = [i for i, step in enumerate(np.diff(places), 1) if step > 1]
    if places != sorted(places):
        yield (
            f"the positions are read in the order {shown}, against their names. List them best "
            f"first in {listed}"
        )
    elif len(places) < len(read.ballots.items) and skips:
        *top, late = (read.table.names[c] for c in read.columns[: skips[0] + 1])
        yield (
            f"{late!r} is read as place {len(top) + 1}, above the items that its row leaves out. "
            f"If it is further down, pass {option('columns', top)}, or write each ranking in one "
            "cell, with those items tied above it"
        )
    elif places[0] > 1 and read.spare:
        yield f"the positions {shown} lack the first. If a column holds it, add that to {listed}"


def _fillers(marks: Marks, items: tuple[str, ...]) -> list[str]:
    """Warn of a label, in any language, that repeats in ballots and never precedes another."""
    is_next = (np.diff(marks.ballot) == 0) & (marks.item[:-1] >= 0)
    before, after = marks.item[:-1][is_next], marks.item[1:][is_next]
    repeats = np.bincount(before[before == after], minlength=len(items))
    repeats[before[before != after]] = 0
    return [
        f"{WARNING}{items[i]!r} is read as an item, but it repeats and only ever ends a ballot. If "
        "it means no answer, empty those cells"
        for i in np.flatnonzero(repeats > 2)
        if not (is_missing(items[i]) or says_no_answer(items[i]))
    ]


def _positions(table: Table, among: list[int]) -> dict[int, Position]:
    names = table.names if table.labels is None else table.labels
    found = {c: position_of(table.names[c]) or position_of(names[c]) for c in among}
    if table.labels is not None and among:
        plain = map(position_of, item_names(table, among))
        found = {c: found[c] or position for c, position in zip(among, plain, strict=True)}
    return {column: position for column, position in found.items() if position}


def _holds_marks(table: Table, columns: list[int]) -> bool:
    codes, texts = table.body.take_rows(slice(_SAMPLE)).take_columns(columns)
    if len(columns) < 3 or not all(integer(text) in (0, 1) for text in texts[1:]):
        return False
    return bool(np.array([integer(text) == 1 for text in texts])[codes[:, 1:]].any())


def _unnamed(search: Search, columns: list[int], question: str) -> Reading | None:
    """Return a reading of columns whose names do not tell, unless their cells rule it out."""
    table, options = search.table, search.options
    kept, doubtful = (columns, []) if search.listed else _related(table, columns)
    is_numeric = all(map(table.is_numeric, kept))
    if is_numeric and not search.listed:
        numeric = [c for c in columns if table.is_numeric(c)]
        if (found := split(table, numeric, replace(options, items=None))).items != numeric:
            kept, doubtful = found
    needs = []
    if not options.layout:
        if is_numeric and not all(map(table.is_numeric, named(table, columns, "item"))):
            return None  # the items are named in a column of their own
        codes = table.body.codes[:_SAMPLE, kept]
        values = sample(table, kept) if is_numeric else codes[codes.any(1)].astype(float)
        is_mixed = not is_numeric and any(map(table.is_numeric, kept))
        is_apart = not is_numeric and not search.listed and _apart(table, kept)[:2].any()
        if len(kept) < 2 or has_repeats(values) or (values % 1 > 0).any() or is_mixed:
            return None
        if (is_apart and len(values) > 3) or any(
            set(x) <= set(kept) for x in sides(table, columns)
        ):
            return None
        if (
            is_numeric
            and options.base is None
            and ((values[:, :-1] == 0) & (values[:, 1:] > 0)).any()
        ):
            needs = [{"base": 0}]
    return Reading(kept, Confidence.POSSIBLE, question, needs, doubtful)


def _apart(table: Table, columns: list[int]) -> np.ndarray:
    """Mark the columns of whose labels under a quarter are in another column too."""
    codes, texts = table.body.take_rows(slice(_SAMPLE)).take_columns(columns)
    held = [np.unique(column[column > 0]) for column in codes.T]
    holders = np.bincount(np.concatenate(held), minlength=len(texts))
    return np.array([4 * (holders[own] > 1).sum() < len(own) for own in held])


def _related(table: Table, columns: list[int]) -> Split:
    """Leave out the columns that hold what no other does; doubt it unless their names agree."""
    names = [table.names[c] for c in columns]
    usual = np.array([is_about_rankers(name) or bool(role_of(name)) for name in names])
    filled = np.count_nonzero(table.body.codes[:_SAMPLE, columns], axis=0)
    apart = _apart(table, columns) & (usual | (filled > 3))
    if (~apart).sum() < 2:
        return Split(columns, [])
    picked = np.array(columns)
    return Split(picked[~apart].tolist(), picked[apart & ~usual].tolist())


LAYOUT = Layout(
    "orderings",
    "each column is a position and holds an item",
    "the columns of the positions, best first,",
    ("base",),
    propose,
    parse,
    doubts=(
        _against_names,
        sorted_as_text,
        worst_first,
        worst_too_early,
        unused_positions,
        unused_outcomes,
        unused_answers,
        unused_offers,
    ),
)
