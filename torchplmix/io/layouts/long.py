"""A row for each ranker and item: race results, ratings, and tidy data of any kind."""

from collections.abc import Iterator
from itertools import combinations, islice, product

import numpy as np
import pandas as pd

from torchplmix._text import plural
from torchplmix._warnings import WARNING
from torchplmix.io.ballots import EMPTY, Ballots
from torchplmix.io.layouts.keys import (
    MOST_KEYS,
    SAMPLE,
    check_key,
    check_restarts,
    check_spelling,
    groups_by,
    has_repeats,
    is_key,
    merged_questions,
    named,
    numbers_in,
)
from torchplmix.io.layouts.labels import items_in
from torchplmix.io.layouts.layout import (
    SCORES,
    Confidence,
    Layout,
    Read,
    Reading,
    Search,
    ballots_in,
)
from torchplmix.io.layouts.numbers import read_numbers
from torchplmix.io.layouts.pairs import sides
from torchplmix.io.options import Options, option, scores_advice, spell
from torchplmix.io.tables.names import role_of, words_of
from torchplmix.io.tables.roles import keys_in
from torchplmix.io.tables.table import Table

__all__ = ["LAYOUT"]

_EITHER_WAY = {"preference", "pref", "importance", "value"}
_RIVALS = {"finish", "final", "rank", "ranking"}  # beside a column that is plainly called a rank


def propose(search: Search) -> Iterator[Reading]:
    """Offer each item and rank column, with the columns that split the rows into ballots."""
    table, columns, options = search.table, search.columns, search.options
    if search.listed:
        yield from _listed(table, columns, options) if len(columns) > 2 else []
        return
    paired = {c for pair in sides(table, columns) for c in pair}
    free = [c for c in columns if c not in paired]
    numeric = [c for c in free if table.is_numeric(c) and table.body.codes[:, c].any()]
    exact = [[c for c in free if role_of(table.names[c]) == role] for role in ("item", "rank")]
    rivals = [c for c in numeric if c not in exact[1] and _RIVALS & set(words_of(table.names[c]))]
    ranks = exact[1] + named(table, rivals if exact[1] else numeric, "rank")
    scores = named(table, numeric, "score")
    values = (scores or ranks) if options.scores else (ranks or scores)
    items = exact[0] or named(table, [c for c in free if c not in values], "item")
    items = [c for c in items if c not in numeric] or items
    is_named = bool(items and values)
    if items and not values:
        values = [c for c in numeric if c not in items + named(table, numeric, "key")]
    elif not is_named and len(columns) <= 4:
        items, values = items or [c for c in free[::-1] if c not in numeric], values or numeric
    if not is_named:  # numbers that never fall are more likely the ballots'
        values = [c for c in values if not (np.diff(numbers_in(table, c)) >= 0).all()] or values

    given = [search.roles[role] for role in ("id", "ranker") if role in search.roles]
    within = [search.roles["dataset"]] if "dataset" in search.roles else []
    choices = [
        (item, value)
        for item, value in product(items[:4], values[:4])
        if is_named or has_repeats(table, [item])
    ]
    others = [c for c in free if c not in (*items[:1], *values)][:MOST_KEYS]
    usual = given + named(table, others, "key")
    pairs = [[a, b] for a, b in combinations(dict.fromkeys(usual + others), 2) if a in usual]
    for keys in ([[c] for c in usual], pairs, [[c] for c in others if c not in usual]):
        readings = []
        for item, value in choices:
            fitting = (x for x in keys if item not in x and is_key(table, x + within, item))
            for key in islice(fitting, 1 if keys and keys[0][0] in usual else 2):
                is_sure = (
                    key[0] in usual if value in scores else _starts(table, key + within, value)
                )
                is_sure |= key == given[:1] and exact == [[item], [value]]
                sure = Confidence.BY_NAMES if key[0] in usual else Confidence.BY_CELLS
                needs = SCORES[::-1] if named(table, [value], "cost") else SCORES
                if options.scores is not None or (
                    value not in scores and _starts(table, key + within, value)
                ):
                    needs = ()
                if options.scores is None and _marks_choices(table, value):
                    needs = SCORES[:1]
                confidence = sure if is_named and is_sure else Confidence.POSSIBLE
                readings.append(Reading([*key, item, value], confidence, needs=needs))
        yield from readings
        if any(reading.confidence > Confidence.POSSIBLE for reading in readings):
            return
    if given and list(map(len, exact)) == [1, 1]:
        yield Reading([given[0], *exact[0], *exact[1]], Confidence.BY_NAMES)


def parse(table: Table, columns: list[int], options: Options) -> Ballots:
    """Return a ballot for each key."""
    *keys, item_column, value_column = columns
    if options.scores is None and named(table, [value_column], "score"):
        raise ValueError(
            f"the numbers in {table.show([value_column])} may be scores. {scores_advice()}"
        )
    table.refuse(keys, table.body.codes[:, keys] == 0, lambda _: "the ranker is not named")
    within = [table.column(name, "") for name in (options.dataset, options.ranker) if name]
    ballot = groups_by(table, keys + within)
    lookup, items = items_in(table, [item_column], options.items)
    check_key(table, keys, within, item_column, value_column)
    if not options.scores and not (options.columns and (options.ties or options.repair)):
        check_restarts(table, keys, within, item_column, value_column)
    for key in keys:
        check_spelling(table, key, item_column)
    marks, notes, facts, away = read_numbers(table, [value_column], ballot, options)
    facts["away"] = away._replace(item=items[away.item, 0]).take(items[away.item, 0] != EMPTY)

    is_marked = np.zeros((len(ballot), 1), bool)
    is_marked[marks.item] = True
    no_item = table.body.codes[:, [item_column]] == 0
    table.refuse([item_column], no_item & is_marked, lambda _: "a rank has no item")
    notes += lookup.notes
    if options.scores:
        notes += merged_questions(table, keys, within, item_column, value_column)
    is_whole = len(ballot) >= (ballot.max() + 1) * len(lookup.items)
    is_open = options.scores is options.base is options.unranked is None
    if is_open and not is_whole and _marks_choices(table, value_column):
        notes.append(
            f"{WARNING}items that a ballot has no row for are read as losing. If its rows are the "
            f"items shown, and 1 marks the chosen, pass {option('scores', True)}; if all were on "
            f"offer, {option('unranked', 'last')}"
        )
    if unranked := int(((items != EMPTY) & ~is_marked).sum()):
        note = f"{plural(unranked, 'row')} without a rank read as unranked"
        is_blank = (items[:, 0] != EMPTY) & (table.body.codes[:, value_column] == 0)
        is_absent = (options.unranked or facts["unranked"]) == "absent" and not options.scores
        if is_absent and not is_whole and (is_blank & ~is_marked[:, 0]).any():
            codes = option("unranked_codes", [*(options.unranked_codes or ()), ""])
            note = (
                f"{WARNING}{note}, and so as taking no part. If an empty rank marks an item that "
                f"took part and lost, pass {codes}; if not, write DNS"
            )
        notes.append(note)
    marks = marks._replace(item=items[marks.item, 0])
    ids = keys_in(table, keys[0])
    for key in keys[1:]:
        ids = ids.astype(str).astype(object) + " " + keys_in(table, key).astype(str).astype(object)
    marks = marks.take(marks.item != EMPTY)
    return ballots_in(table, lookup.items, marks, notes, of_row=ballot, ids=ids, **facts)


def _rival_values(read: Read) -> Iterator[str]:
    """Question ranks that have nothing to do with a spare column of scores or choices."""
    table, (*keys, value) = read.table.take_rows(slice(SAMPLE)), read.columns
    rivals = named(table, read.spare, "score") + named(table, read.spare, "choice")
    for column in [] if read.is_picked or not named(table, [value], "rank") else rivals:
        both = pd.DataFrame({c: numbers_in(table, c) for c in (value, column)}).dropna()
        both -= both.groupby(groups_by(table, keys[:-1])[both.index]).transform("mean")
        if len(both) > 20 and both.std().all() and abs(both[value].corr(both[column])) < 0.3:
            picks = {"columns": [table.names[c] for c in (*keys, column)], "scores": True}
            yield (
                f"{table.show([value])} is read as the rank, but hardly agrees with "
                f"{table.show([column])}. If it is only the order of display, pass {spell(picks)}; "
                f"if not, list it in {option('columns')}"
            )


def _liking(read: Read) -> Iterator[str]:
    """Question a name that is given to ranks and to ratings alike."""
    value = read.columns[-1:]
    words = set(words_of(read.table.names[value[0]]))
    if read.ballots.maybe_scores and words & _EITHER_WAY and not words & {"rank", "order"}:
        yield (
            f"1 is read as the best in {read.table.show(value)}. Pass {option('scores', True)} if "
            f"higher is better, or {option('scores', False)} if not"
        )


def _listed(table: Table, columns: list[int], options: Options) -> Iterator[Reading]:
    *keys, item, value = columns
    if not table.body.codes[:, value].any():
        return
    if {*named(table, columns, "rank"), *named(table, columns, "score")} == {value} and (
        table.is_numeric(value) or options.unranked_codes
    ):
        yield Reading(columns, Confidence.BY_NAMES)
    elif table.is_numeric(value) and not table.is_numeric(item):
        yield Reading(columns, Confidence.BY_CELLS)
    elif table.is_numeric(value) and len(keys) == 1 and is_key(table, keys, item):
        yield Reading(columns, Confidence.POSSIBLE)


def _starts(table: Table, key: list[int], value: int) -> bool:
    """Whether the rows that share a key mostly hold a best rank, once."""
    ranks, groups = numbers_in(table, value), groups_by(table, key)
    return any((np.bincount(groups, ranks == best) == 1).mean() > 0.5 for best in (1, 0))


def _marks_choices(table: Table, value: int) -> bool:
    """Whether a column that is not named as a rank holds just 0 and 1."""
    found = numbers_in(table, value)
    return set(np.unique(found[~np.isnan(found)])) == {0, 1} and not named(table, [value], "rank")


LAYOUT = Layout(
    "long",
    "each row is one ranker's rank of one item",
    "the ranker, item and rank columns, in order,",
    ("base", "scores", "unranked_codes"),
    propose,
    parse,
    range(3, 10),
    (_rival_values, _liking),
)
