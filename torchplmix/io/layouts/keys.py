"""The columns of a long table: what their names say, and whether they part it into ballots."""

import numpy as np
import pandas as pd

from torchplmix._warnings import WARNING
from torchplmix.io.cells import loosely
from torchplmix.io.options import option, spell
from torchplmix.io.tables.names import number_in, words_of
from torchplmix.io.tables.table import Table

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
SAMPLE = 100_000  # rows
MOST_KEYS = 12  # columns that are tried as the ranker


def named(table: Table, among: list[int], kind: str) -> list[int]:
    """Return the columns whose short names have one of the words of this kind."""
    wanted = set(_WORDS[kind].split())
    found = {c: set(own) for c in among if len(own := words_of(table.names[c])) < 4}
    return [c for c, own in found.items() if own & wanted and not own & _BEFOREHAND]


def numbers_in(table: Table, column: int) -> np.ndarray:
    codes, texts = table.body.take_columns([column])
    return np.array([number_in(text) for text in texts], float)[codes[:, 0]]


def is_key(table: Table, key: list[int], item: int) -> bool:
    """Whether rows share these columns' values, and then seldom their item too."""
    if len(table.places) > SAMPLE and has_repeats(head := table.take_rows(slice(SAMPLE)), key):
        table = head
    n_rows = len(table.places)
    return has_repeats(table, key) and groups_by(table, [*key, item]).max() + 1 > 0.8 * n_rows


def has_repeats(table: Table, columns: list[int]) -> bool:
    return bool(groups_by(table, columns).max() + 1 < 0.9 * len(table.places))


def groups_by(table: Table, columns: list[int]) -> np.ndarray:
    """Number the rows by their values in some columns, in order of appearance, (rows,)."""
    groups = np.zeros(len(table.places), np.int64)
    for column in columns:
        groups = pd.factorize(groups * len(table.body.texts) + table.body.codes[:, column])[0]
    return groups


def check_key(table: Table, keys: list[int], within: list[int], item: int, value: int) -> None:
    """Refuse a key under which items recur because another column parts several ballots."""
    table = table.take_rows(slice(SAMPLE))
    if groups_by(table, [*keys, *within, item]).max() + 1 > 0.8 * len(table.places):
        return
    others = [c for c in range(len(table.names)) if c not in (*keys, *within, item, value)]
    for column in others[:MOST_KEYS]:
        if is_key(table, [*keys, *within, column], item):
            names = [table.names[c] for c in (*keys, column, item, value)]
            raise ValueError(
                f"items recur within one {table.show(keys)}, but not within one "
                f"{table.show([column])} of it. Pass {option('columns', names)} to read a ballot "
                f"for each, and name the person who gave several with {option('ranker')}"
            )


def check_restarts(table: Table, keys: list[int], within: list[int], item: int, value: int) -> None:
    """Refuse a key whose ties arise because the ranks start again with another column's values."""
    table = table.take_rows(slice(SAMPLE))
    ballot, is_first = groups_by(table, keys + within), numbers_in(table, value) == 1
    is_tied = (np.bincount(ballot, is_first) > 1)[ballot]
    others = [c for c in range(len(table.names)) if c not in (*keys, *within, item, value)]
    for column in others[:MOST_KEYS] if is_tied.any() else []:
        parts = pd.factorize(groups_by(table, [*keys, *within, column])[is_tied])[0]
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


def merged_questions(
    table: Table, keys: list[int], within: list[int], item: int, value: int
) -> list[str]:
    """Warn of a column whose name says that it parts what is read as one ballot."""
    n_ballots = groups_by(table, keys + within).max() + 1
    others = [c for c in range(len(table.names)) if c not in (*keys, *within, item, value)]
    for column in named(table, others, "question"):
        n_parts = groups_by(table, [*keys, *within, column]).max() + 1
        if 1.5 * n_ballots < n_parts < len(table.places) / 1.5:
            names = [table.names[c] for c in (*keys, column, item, value)]
            return [
                f"{WARNING}scores are compared across values of {table.show([column])}. If each "
                f"is a ballot of its own, pass {option('columns', names)}, and name the person "
                f"who gave several with {option('ranker')}"
            ]
    return []


def check_spelling(table: Table, key: int, item: int) -> None:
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
