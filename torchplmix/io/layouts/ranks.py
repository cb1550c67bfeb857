"""A column for each item, which holds its rank or its score."""

import re
from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any

import numpy as np

from torchplmix._text import plural
from torchplmix._warnings import WARNING
from torchplmix.data.plausibility import (
    about_renaming,
    are_scores,
    are_transposed,
    share_of_rankings,
)
from torchplmix.io.ballots import Ballots, tell_apart
from torchplmix.io.cells import fold, integer, is_missing
from torchplmix.io.layouts import long
from torchplmix.io.layouts.keys import named
from torchplmix.io.layouts.layout import (
    SCORES,
    Confidence,
    Layout,
    Read,
    Reading,
    Search,
    ballots_in,
)
from torchplmix.io.layouts.numbers import likely_codes, read_numbers
from torchplmix.io.layouts.orderings import contests
from torchplmix.io.layouts.pairs import sides
from torchplmix.io.layouts.strangers import off_a_shared_scale, sample, split
from torchplmix.io.options import Options, option, scores_advice
from torchplmix.io.tables.names import (
    bracketed,
    is_about_rankers,
    is_summary,
    number_in,
    ranked_item,
    role_of,
)
from torchplmix.io.tables.questions import item_names, questions
from torchplmix.io.tables.table import Table

__all__ = ["LAYOUT"]

_ASKS_FOR_RANKS = re.compile(r"\brank (the|these|each|your|them|all)\b|\bplease rank\b")
_MOST_OTHERS = 50  # columns that are tried as a missing item
_MOST_WORDS = 5  # in a column of ranks: codes and slips of the pen


def propose(search: Search) -> Iterator[Reading]:
    """Offer the columns headed ``rank of``, each question's, or all that hold numbers."""
    table, options = search.table, search.options
    if found := [c for c in search.columns if ranked_item(table.names[c])]:
        yield Reading(found, Confidence.BY_NAMES)
        return
    numeric = [c for c in search.columns if _may_hold_ranks(table, c, options)]
    if search.listed:
        yield from [_reading(search, numeric, [], "")] if len(numeric) > 1 else []
        return
    for contest, columns in contests(table, numeric).items():
        yield Reading(columns, Confidence.POSSIBLE, contest)
        numeric = [c for c in numeric if c not in columns and table.labels is not None]
    if len(numeric) < 2 or (options.layout is None and _is_about_others(search, numeric)):
        return
    whole = _reading(search, *split(table, numeric, options), "")
    if options.layout is None and _holds_a_key(search, whole.columns):
        return
    _check_count(search, whole.columns)
    asked = [
        _reading(search, *split(table, columns, options), question)
        for question, columns in questions(table, numeric).items()
        if table.body.codes[:, columns].any()
    ]
    shares = [share_of_rankings(sample(table, reading.columns)) for reading in (whole, *asked)]
    good = [reading for reading, share in zip(asked, shares[1:], strict=True) if share >= 0.5]
    is_one_question = bool(whole.doubtful) and any(x.columns == whole.columns for x in good)
    if (len(good) > 1 or is_one_question) and not options.scores:
        yield from good
        return
    inside = {c for reading in asked for c in reading.columns}
    has_more = table.body.codes[:, [c for c in whole.columns if c not in inside]].any()
    if not asked or (shares[0] >= max(0.5, *shares[1:]) and (has_more or len(asked) > 1)):
        yield whole
    elif good and not options.scores:
        yield from good
    else:
        yield from asked
        yield from [whole] if has_more and not _names_items(table, asked[0].columns) else []


def parse(table: Table, columns: list[int], options: Options) -> Ballots:
    """Return a ballot for each row."""
    notes: list[str] = []
    names, items = item_names(table, columns), options.items
    if items is None:
        if "" in names:
            raise ValueError(f"column {columns[names.index('')] + 1} has no name")
        items = tell_apart(names, range(1, len(names) + 1), notes)
    elif len(items) != len(columns):
        raise ValueError(
            f"{option('items')} has {plural(len(items), 'name')} for "
            f"{plural(len(columns), 'column')} of ranks"
        )
    folded = set(map(fold, names))
    if set(items) == set(names):
        position = {name: i for i, name in enumerate(names)}
        columns = [columns[position[item]] for item in items]
    elif options.items and any(
        fold(item) != fold(name) and fold(item) in folded
        for item, name in zip(items, names, strict=True)
    ):
        raise ValueError(
            f"{option('items')} must reorder all of the columns, spelt as they are, or rename them"
        )
    elif options.items:
        remedy = f"List {option('items')} in the order of the columns"
        notes += [f"{WARNING}{text}. {remedy}" for text in about_renaming(names, items)]
    if empty := [c for c in columns if not table.body.codes[:, c].any()]:
        notes.append(
            f"{table.show(empty, 3)} is empty, and read as an item that nobody ranked; if it is "
            f"none, list the items in {option('columns')}"
        )
    rows = np.arange(len(table.places))
    marks, warnings, facts, away = read_numbers(table, columns, rows, options)
    facts["away"] = away._replace(item=away.item % len(items))
    facts["hints"][:0] = () if options.scores else _completing(table, columns)
    notes += warnings
    if options.scores is None and are_scores([table.names[c] for c in columns]):
        notes.append(f"{WARNING}columns named as scores were read as ranks. {scores_advice()}")
    if options.items is None and are_transposed(sample(table, columns), names):
        notes.append(
            f"{WARNING}each column is read as an item, but seems to be a ranker. Transpose the "
            f"table, so that each row is a ranker; or list the items in {option('items')}"
        )
    return ballots_in(table, items, marks._replace(item=marks.item % len(items)), notes, **facts)


def _margins(read: Read) -> Iterator[str]:
    """Question a column or a last row that is named as a summary of the others."""
    table = read.table
    margins = [c for c in read.columns if is_summary(table.names[c])]
    if margins and not read.is_picked:
        yield (
            f"{table.show(margins)} is read as an item, but may sum up the others. List the items "
            f"in {option('columns')}"
        )
    labels = [str(table.places[-1]), *table.take_rows(slice(-1, None)).body.row(0)[:1]]
    if label := next(filter(is_summary, labels), None):
        yield f"the last row, {label!r}, is read as a ranker. If it sums up the others, remove it"


def _another_scale(read: Read) -> Iterator[str]:
    """Question a column that does not keep to the scale on which the others were rated."""
    if read.is_picked or not read.ballots.has_ties:
        return
    if not (odd := off_a_shared_scale(sample(read.table, read.columns))).any():
        return
    others = [read.table.names[c] for c in compress(read.columns, ~odd)]
    yield (
        f"{read.table.show([*compress(read.columns, odd)])} is read as an item, but is not on the "
        f"others' scale. If it is none, pass {option('columns', others)}; if it is, list it too"
    )


def _completing(table: Table, columns: list[int]) -> Iterator[str]:
    """Name, for an error, a column that holds the ranks which these ones skip."""
    others = [c for c in range(len(table.names)) if c not in columns and table.is_numeric(c)]
    if not others or share_of_rankings(sample(table, columns)) > 0.9:
        return
    for column in others[:_MOST_OTHERS]:
        if share_of_rankings(sample(table, [*columns, column])) > 0.9:
            yield (
                f"Column {table.show([column])} holds the skipped ranks: list it in "
                f"{option('columns')} too, and leave it out later with drop_items if need be"
            )


def _check_count(search: Search, columns: list[int]) -> None:
    """Refuse to take "frequency" for the count, if it is one of the things that were ranked."""
    table, count = search.table, search.roles.get("count")
    if count is None or search.options.count is not None or search.options.columns:
        return
    both = sorted([*columns, count])
    if share_of_rankings(sample(table, both)) > max(share_of_rankings(sample(table, columns)), 0.5):
        raise ValueError(
            f"column {table.show([count])} may count rankers, but holds the ranks that the others "
            f"leave free. Pass {option('columns', [table.names[c] for c in both])} if it is an "
            f"item, or {option('count', table.names[count])} if not"
        )


def _may_hold_ranks(table: Table, column: int, options: Options) -> bool:
    """Whether a column is empty or holds some numbers, and is not one of remarks."""
    codes = set(map(fold, options.unranked_codes or ()))
    cells = [text for text in table.body.sample(column) if fold(text) not in codes]
    cells = [text for text in cells if not is_missing(text)]
    words = [text for text in cells if number_in(text) is None]
    if 2 * len(words) < max(len(cells), 1):
        return True
    has_ranks = any((number_in(text) or 0) > 0 for text in cells)
    is_remarks = len(set(words)) > _MOST_WORDS or is_about_rankers(table.names[column])
    return has_ranks and not is_remarks


def _names_items(table: Table, columns: list[int]) -> bool:
    """Whether these columns are the rows of a survey's grid, and so are items."""
    if table.labels is not None:
        return len(next(iter(questions(table, columns).values()), [])) == len(columns)
    if table.questions is not None:
        return all(_ASKS_FOR_RANKS.search(fold(table.questions[c])) for c in columns)
    rows = [bracketed(table.names[c]) for c in columns]
    return all(row and integer(row[1]) is None for row in rows)


def _is_about_others(search: Search, numeric: list[int]) -> bool:
    """Whether the items are plainly named in cells: in one column, or as two sides."""
    table = search.table
    words = [c for c in search.columns if c not in numeric]
    if any(role_of(table.names[c]) == "item" for c in words):
        return any(long.propose(search))
    return bool(sides(table, words)) and numeric in sides(table, numeric)


def _holds_a_key(search: Search, columns: list[int]) -> bool:
    """Whether the columns form no rankings, and one numbers the ballots of a long table."""
    values = sample(search.table, columns)
    rising = (np.diff(values, axis=0) >= 0).all(0) & (values[:1] < values[-1:]).any(0)
    keys = {*named(search.table, columns, "key"), *np.array(columns)[rising]}
    if not keys or share_of_rankings(values) > 0.5:
        return False
    readings = long.propose(search)
    return any(x.columns[0] in keys and x.columns[-2] not in columns for x in readings)


def _may_be_long(search: Search, columns: list[int]) -> bool:
    """Whether the names suggest that each row is about one item."""
    table = search.table
    values = named(table, columns, "score") + named(table, columns, "rank")
    has_items = bool(named(table, search.columns, "item")) and any(long.propose(search))
    return not search.listed and (len(values) == 1 or has_items)


def _reading(search: Search, columns: list[int], doubtful: list[int], question: str) -> Reading:
    table, options = search.table, search.options
    values = sample(table, columns, options.unranked_codes or ())
    # Ranks start at 1 and end at the number of items, or before; scores do as they like.
    lowest = np.where(values > 0, values, np.inf).min(1)
    stray = (np.isfinite(lowest) & (lowest != 1)) | (values > len(columns)).any(1)
    is_scored = 2 * (stray | (values % 0.5 > 0).any(1)).sum() > len(values)
    is_scored |= are_scores([table.names[c] for c in columns])
    zeros = (values == 0).sum(1)[np.isfinite(values).any(1)]
    needs: list[Mapping[str, Any]] = []
    if not options.scores and (codes := likely_codes(values, np.arange(len(values)))):
        needs.append({"unranked_codes": [*(options.unranked_codes or ()), *codes]})
    if is_scored and options.scores is None and options.base is None:
        needs += SCORES
    elif len(zeros) > 1 and (zeros == 1).all() and options.base is None and not options.scores:
        needs = [{**(needs[0] if needs else {}), "base": 0}]

    is_vouched = options.ties or options.repair or options.columns or options.base is not None
    confidence = Confidence.POSSIBLE
    if _names_items(table, columns) and (is_vouched or share_of_rankings(values) >= 0.5):
        confidence = Confidence.BY_CELLS if table.labels is None else Confidence.BY_NAMES
    elif search.listed and table.labels is not None and table.values is None:
        confidence = Confidence.BY_NAMES
    if (options.scores or options.unranked_codes) and not _may_be_long(search, columns):
        confidence = Confidence.BY_CELLS
    return Reading(columns, confidence, question, needs, doubtful)


LAYOUT = Layout(
    "ranks",
    "each column is an item and holds its rank",
    "the columns of the items",
    ("base", "scores", "unranked_codes"),
    propose,
    parse,
    doubts=(_margins, _another_scale),
)
