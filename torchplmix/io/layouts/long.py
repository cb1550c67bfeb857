"""A row for each ranker and item: race results, ratings, and tidy data of any kind."""

from collections.abc import Iterator
from itertools import combinations, islice, product

import numpy as np
import pandas as pd

from torchplmix._text import plural
from torchplmix._warnings import WARNING
from torchplmix.io.ballots import EMPTY, Ballots
from torchplmix.io.cells import loosely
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
from torchplmix.io.tables.names import number_in, role_of, words_of
from torchplmix.io.tables.roles import keys_in
from torchplmix.io.tables.table import Table

__all__ = ["LAYOUT", "named"]

_WORDS = {
    "key": "ranker respondent voter judge juror jury rater reviewer user subject participant "
    "person from race track circuit event contest game match heat round season year ballot task "
    "set query qid prix",
    "item": "item candidate alternative alt option to driver rider runner horse athlete player "
    "competitor team entry product brand movie film song doc document model variety",
    "rank": "rank ranking position pos place placing finish finished preference pref result",
    "score": "score scores points pts rating stars grade votes relevance utility borda liking",
    "choice": "chosen choice selected picked clicked",
    "question": "question q task block page screen round heat trial set query qid contest season",
    "cost": "time times seconds secs minutes duration strokes error errors loss cost",
}
_BEFOREHAND = {"start", "starting", "grid", "seed", "previous", "display", "shown"}
_RIVALS = {"finish", "final", "rank", "ranking"}  # beside a column that is plainly called a rank
_SAMPLE = 100_000  # rows
_MOST_KEYS = 12  # columns that are tried as the ranker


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
        values = [c for c in values if not (np.diff(_numbers(table, c)) >= 0).all()] or values

    given = [search.roles[role] for role in ("id", "ranker") if role in search.roles]
    within = [search.roles["dataset"]] if "dataset" in search.roles else []
    choices = [
        (item, value)
        for item, value in product(items[:4], values[:4])
        if is_named or _has_repeats(table, [item])
    ]
    others = [c for c in free if c not in (*items[:1], *values)][:_MOST_KEYS]
    usual = given + named(table, others, "key")
    pairs = [[a, b] for a, b in combinations(dict.fromkeys(usual + others), 2) if a in usual]
    for keys in ([[c] for c in usual], pairs, [[c] for c in others if c not in usual]):
        readings = []
        for item, value in choices:
            fitting = (x for x in keys if item not in x and _is_key(table, x + within, item))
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
    ballot = _groups(table, keys + within)
    lookup, items = items_in(table, [item_column], options.items)
    _check_key(table, keys, within, item_column, value_column)
    if not options.scores and not (options.columns and (options.ties or options.repair)):
        _check_restarts(table, keys, within, item_column, value_column)
    for key in keys:
        _check_spelling(table, key, item_column)
    marks, notes, facts, away = read_numbers(table, [value_column], ballot, options)
    facts["away"] = away._replace(item=items[away.item, 0]).take(items[away.item, 0] != EMPTY)

    is_marked = np.zeros((len(ballot), 1), bool)
    is_marked[marks.item] = True
    no_item = table.body.codes[:, [item_column]] == 0
    table.refuse([item_column], no_item & is_marked, lambda _: "a rank has no item")
    notes += lookup.notes
    if options.scores:
        notes += _merged_questions(table, keys, within, item_column, value_column)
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
    table, (*keys, value) = read.table.take_rows(slice(_SAMPLE)), read.columns
    rivals = named(table, read.spare, "score") + named(table, read.spare, "choice")
    for column in [] if read.is_picked or not named(table, [value], "rank") else rivals:
        both = pd.DataFrame({c: _numbers(table, c) for c in (value, column)}).dropna()
        both -= both.groupby(_groups(table, keys[:-1])[both.index]).transform("mean")
        if len(both) > 20 and both.std().all() and abs(both[value].corr(both[column])) < 0.3:
            picks = {"columns": [table.names[c] for c in (*keys, column)], "scores": True}
            yield (
                f"{table.show([value])} is read as the rank, but hardly agrees with "
                f"{table.show([column])}. If it is only the order of display, pass {spell(picks)}; "
                f"if not, list it in {option('columns')}"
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
    elif table.is_numeric(value) and len(keys) == 1 and _is_key(table, keys, item):
        yield Reading(columns, Confidence.POSSIBLE)


def named(table: Table, among: list[int], kind: str) -> list[int]:
    """Return the columns whose short names have one of the words of this kind."""
    wanted = set(_WORDS[kind].split())
    found = {c: set(own) for c in among if len(own := words_of(table.names[c])) < 4}
    return [c for c, own in found.items() if own & wanted and not own & _BEFOREHAND]


def _starts(table: Table, key: list[int], value: int) -> bool:
    """Whether the rows that share a key mostly hold a best rank, once."""
    ranks, groups = _numbers(table, value), _groups(table, key)
    return any((np.bincount(groups, ranks == best) == 1).mean() > 0.5 for best in (1, 0))


def _marks_choices(table: Table, value: int) -> bool:
    """Whether a column that is not named as a rank holds just 0 and 1."""
    found = _numbers(table, value)
    return set(np.unique(found[~np.isnan(found)])) == {0, 1} and not named(table, [value], "rank")


def _numbers(table: Table, column: int) -> np.ndarray:
    codes, texts = table.body.take_columns([column])
    return np.array([number_in(text) for text in texts], float)[codes[:, 0]]


def _is_key(table: Table, key: list[int], item: int) -> bool:
    """Whether rows share these columns' values, and then seldom their item too."""
    if len(table.places) > _SAMPLE and _has_repeats(head := table.take_rows(slice(_SAMPLE)), key):
        table = head
    n_rows = len(table.places)
    return _has_repeats(table, key) and _groups(table, [*key, item]).max() + 1 > 0.8 * n_rows


def _has_repeats(table: Table, columns: list[int]) -> bool:
    return bool(_groups(table, columns).max() + 1 < 0.9 * len(table.places))


def _groups(table: Table, columns: list[int]) -> np.ndarray:
    """Number the rows by their values in some columns, in order of appearance, (rows,)."""
    groups = np.zeros(len(table.places), np.int64)
    for column in columns:
        groups = pd.factorize(groups * len(table.body.texts) + table.body.codes[:, column])[0]
    return groups


def _check_key(table: Table, keys: list[int], within: list[int], item: int, value: int) -> None:
    """Refuse a key under which items recur because another column parts several ballots."""
    table = table.take_rows(slice(_SAMPLE))
    if _groups(table, [*keys, *within, item]).max() + 1 > 0.8 * len(table.places):
        return
    others = [c for c in range(len(table.names)) if c not in (*keys, *within, item, value)]
    for column in others[:_MOST_KEYS]:
        if _is_key(table, [*keys, *within, column], item):
            names = [table.names[c] for c in (*keys, column, item, value)]
            raise ValueError(
                f"items recur within one {table.show(keys)}, but not within one "
                f"{table.show([column])} of it. Pass {option('columns', names)} to read a ballot "
                f"for each, and name the person who gave several with {option('ranker')}"
            )


def _check_restarts(
    table: Table, keys: list[int], within: list[int], item: int, value: int
) -> None:
    """Refuse a key whose ties arise because the ranks start again with another column's values."""
    table = table.take_rows(slice(_SAMPLE))
    ballot, is_first = _groups(table, keys + within), _numbers(table, value) == 1
    is_tied = (np.bincount(ballot, is_first) > 1)[ballot]
    others = [c for c in range(len(table.names)) if c not in (*keys, *within, item, value)]
    for column in others[:_MOST_KEYS] if is_tied.any() else []:
        parts = pd.factorize(_groups(table, [*keys, *within, column])[is_tied])[0]
        firsts = np.bincount(parts, is_first[is_tied])
        is_finer = len(firsts) > 1.5 * len(np.unique(ballot[is_tied]))
        if is_finer and (firsts > 0).mean() >= 0.9 and is_tied.sum() > 1.5 * len(firsts):
            apart, whole = (
                [table.names[c] for c in (*keys, *x, item, value)] for x in ([column], [])
            )
            raise ValueError(
                f"the ranks of one {table.show(keys)} start again with each "
                f"{table.show([column])}. Pass {option('columns', apart)} to read a ballot for "
                f"each, and name the person who gave several with {option('ranker')}; or "
                f"{spell({'columns': whole, 'ties': 'keep'})} if they are one ballot with ties"
            )


def _merged_questions(
    table: Table, keys: list[int], within: list[int], item: int, value: int
) -> list[str]:
    """Warn of a column whose name says that it parts what is read as one ballot."""
    n_ballots = _groups(table, keys + within).max() + 1
    others = [c for c in range(len(table.names)) if c not in (*keys, *within, item, value)]
    for column in named(table, others, "question"):
        n_parts = _groups(table, [*keys, *within, column]).max() + 1
        if 1.5 * n_ballots < n_parts < len(table.places) / 1.5:
            names = [table.names[c] for c in (*keys, column, item, value)]
            return [
                f"{WARNING}scores are compared across values of {table.show([column])}. If each "
                f"is a ballot of its own, pass {option('columns', names)}, and name the person "
                f"who gave several with {option('ranker')}"
            ]
    return []


def _check_spelling(table: Table, key: int, item: int) -> None:
    """Refuse two spellings of a key that share no item, and so seem to be one ballot."""
    codes, texts = table.body.take_columns([key])
    if (joined := "".join(texts)).isascii() and joined.isdigit():
        return
    merged = pd.factorize(np.array([loosely(text) for text in texts], object))[0]
    first = np.unique(merged, return_index=True)[1][merged]
    if (first == np.arange(len(texts))).all():
        return
    rows = pd.DataFrame({"key": merged[codes[:, 0]], "item": table.body.codes[:, item]})
    apart = set(rows["key"][rows.duplicated()])
    causes = {
        text: f"{text[:60]!r} and {texts[first[i]][:60]!r} differ only in letter case, spacing or "
        "stops: spell them alike if they are one ranker, or rename one"
        for i, text in enumerate(texts)
        if first[i] != i and merged[i] not in apart
    }
    table.refuse_texts([key], causes)


LAYOUT = Layout(
    "long",
    "each row is one ranker's rank of one item",
    "the ranker, item and rank columns, in order,",
    ("base", "scores", "unranked_codes"),
    propose,
    parse,
    range(3, 10),
    (_rival_values,),
)
