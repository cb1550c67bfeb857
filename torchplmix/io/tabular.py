"""Read ballots out of a table, in each of the four layouts."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from torchplmix._text import plural
from torchplmix.data.rankings import Unranked
from torchplmix.io import qualtrics
from torchplmix.io.ballots import EMPTY, Ballots, Marks, tell_apart
from torchplmix.io.cells import clean, fold, integer, unprotect
from torchplmix.io.headers import rank_in
from torchplmix.io.labels import are_numbers, look_up
from torchplmix.io.layouts import Plan, plan_table
from torchplmix.io.limits import check_cells, parse_count
from torchplmix.io.options import TableOptions, option
from torchplmix.io.table import Table

__all__ = ["parse_table"]

_MAX_RANK = 10**9

Items = tuple[str, ...] | None


class _Found(NamedTuple):
    items: tuple[str, ...]
    marks: Marks
    named: bool
    notes: list[str]
    ballot_of_row: np.ndarray | None = None  # where a ballot takes several rows


def parse_table(table: Table, options: TableOptions) -> Ballots:
    """Return the ballots in a table."""
    table = qualtrics.without_extra_headers(table)
    plan = plan_table(table, options)
    found = _READERS[plan.layout](table, plan, options.items)
    counts = _counts(table, plan.roles.get("count"))
    first: slice | np.ndarray = slice(None)
    if found.ballot_of_row is not None:
        first = np.unique(found.ballot_of_row, return_index=True)[1]
        if "count" in plan.roles:
            table.refuse(
                [plan.roles["count"]],
                (counts != counts[first][found.ballot_of_row])[:, None],
                lambda text: f"the count {text} differs from the one in this ranker's first row",
            )
    notes = [*table.notes, *plan.notes, *found.notes]
    ballots = Ballots(found.items, found.marks, counts[first], table.places[first], "row", notes)
    ballots.named = found.named
    if "id" in plan.roles:
        ballots.ids = _ids(table, plan.roles["id"])[first]
    elif not table.consecutive:
        ballots.ids = ballots.places
    if "dataset" in plan.roles:
        codes, texts = table.body.take_columns([plan.roles["dataset"]])
        table.refuse([plan.roles["dataset"]], codes == 0, lambda _: "the dataset is not named")
        ballots.datasets = np.array(texts, object)[codes[first, 0]]
    if "unranked" in plan.roles:
        ballots.unranked = _unranked(table, plan.roles["unranked"])
    return ballots


def _read_orderings(table: Table, plan: Plan, items: Items) -> _Found:
    codes, texts = table.body.take_columns(plan.columns)
    lookup = look_up(texts, items, padded=True)
    _refuse_texts(table, plan.columns, lookup.problems)
    cells = lookup.codes[codes]
    if are_numbers(texts) and (items is None or integer(items[0]) is None):
        zero = np.array([integer(text) == 0 for text in texts])[codes]
        followed = np.logical_or.accumulate(cells[:, ::-1] != EMPTY, axis=1)[:, ::-1]
        if any(integer(text) == -1 for text in texts):
            followed[:] = True
        table.refuse(
            plan.columns,
            zero & followed,
            lambda _: (
                f"0 could be an item or an empty position. List the items' numbers in "
                f"{option('items')}, with 0 if it is one"
            ),
        )
    ballot, position = np.nonzero(cells != EMPTY)
    marks = Marks(ballot, position + 1, cells[ballot, position])
    return _Found(lookup.items, marks, lookup.named, lookup.notes)


def _read_ranks(table: Table, plan: Plan, items: Items) -> _Found:
    notes: list[str] = []
    if items is None:
        if "" in plan.names:
            raise ValueError(f"column {plan.columns[plan.names.index('')] + 1} has no name")
        items = tell_apart(plan.names, range(1, len(plan.names) + 1), notes)
    elif len(items) != len(plan.columns):
        raise ValueError(
            f"{option('items')} has {plural(len(items), 'name')} for "
            f"{plural(len(plan.columns), 'column')} of ranks"
        )
    columns, folded = plan.columns, set(map(fold, plan.names))
    if set(items) == set(plan.names):
        columns = [plan.columns[plan.names.index(item)] for item in items]
    elif any(
        fold(item) != fold(name) and fold(item) in folded
        for item, name in zip(items, plan.names, strict=True)
    ):
        raise ValueError(
            f"{option('items')} must reorder all of the columns, spelt as they are, or rename them"
        )
    ranks = _ranks(table, columns, np.arange(len(table.places)))
    ballot, item = np.nonzero(ranks)
    named = items != tuple(str(i + 1) for i in range(len(items)))
    return _Found(items, Marks(ballot, ranks[ballot, item], item), named, notes)


def _read_long(table: Table, plan: Plan, items: Items) -> _Found:
    ranker_column, item_column, rank_column = plan.columns
    rankers = table.body.codes[:, ranker_column].astype(np.int64)
    table.refuse([ranker_column], rankers[:, None] == 0, lambda _: "the ranker is not named")
    if "dataset" in plan.roles:
        rankers = rankers * len(table.body.texts) + table.body.codes[:, plan.roles["dataset"]]
    ballot = pd.factorize(rankers)[0]

    codes, texts = table.body.take_columns([item_column])
    lookup = look_up(texts, items, padded=False)
    _refuse_texts(table, [item_column], lookup.problems)
    item, rank = lookup.codes[codes[:, 0]], _ranks(table, [rank_column], ballot)[:, 0]
    table.refuse([item_column], (codes == 0) & (rank[:, None] > 0), lambda _: "a rank has no item")
    notes = lookup.notes
    if unranked := int(((item != EMPTY) & (rank == 0)).sum()):
        notes.append(f"{plural(unranked, 'row')} without a rank read as unranked")
    marked = (item != EMPTY) & (rank > 0)
    marks = Marks(ballot[marked], rank[marked], item[marked])
    return _Found(lookup.items, marks, lookup.named, notes, ballot)


def _read_cells(table: Table, plan: Plan, items: Items) -> _Found:
    codes, texts = table.body.take_columns(plan.columns)
    if not any(">" in text for text in texts):
        raise ValueError(f"no cell of {table.show(plan.columns)} holds an ordering like 'a > b'")
    known: dict[str, int] = {}
    labels: list[int] = []
    ranks, sizes = [], []
    for text in texts:  # each distinct cell once
        before = len(labels)
        for rank, group in enumerate(text.split(">"), 1):
            for label in group.split("="):
                labels.append(known.setdefault(label, len(known)))
                ranks.append(rank)
        sizes.append(len(labels) - before)
    spellings = [clean(label) for label in known]
    lookup = look_up(spellings, items, padded=False)
    if lookup.problems:
        causes = {
            text: lookup.problems[label]
            for text in texts
            for label in map(clean, re.split("[>=]", text))
            if label in lookup.problems
        }
        _refuse_texts(table, plan.columns, causes)

    check_cells(len(codes), max(sizes))
    lengths, ends = np.array(sizes)[codes[:, 0]], np.cumsum(sizes)[codes[:, 0]]
    ballot = np.repeat(np.arange(len(codes)), lengths)
    source = np.arange(len(ballot)) + np.repeat(ends - np.cumsum(lengths), lengths)
    item = lookup.codes[labels][source]
    marked = item != EMPTY
    marks = Marks(ballot[marked], np.array(ranks)[source[marked]], item[marked])
    return _Found(lookup.items, marks, lookup.named, lookup.notes)


_READERS: dict[str, Callable[[Table, Plan, Items], _Found]] = {
    "orderings": _read_orderings,
    "ranks": _read_ranks,
    "long": _read_long,
    "cell": _read_cells,
}


def _refuse_texts(table: Table, columns: list[int], causes: dict[str, str]) -> None:
    """Raise for the first cell whose text has a cause."""
    if causes:
        codes, texts = table.body.take_columns(columns)
        bad = np.array([text in causes for text in texts])[codes]
        table.refuse(columns, bad, causes.__getitem__)


def _ranks(table: Table, columns: list[int], ballot_of_row: np.ndarray) -> np.ndarray:
    """Return the ranks (rows, columns), with 0 for an unranked item."""
    codes, texts = table.body.take_columns(columns)
    values = [rank_in(text) for text in texts]
    causes = {
        text: f"{text[:60]!r} is not a rank, which is a whole number from 1"
        for text, value in zip(texts, values, strict=True)
        if value is None or not 0 <= value <= _MAX_RANK
    }
    _refuse_texts(table, columns, causes)
    zeros = np.array([integer(text) == 0 for text in texts])[codes].sum(1)
    per_ballot = np.bincount(ballot_of_row, zeros)
    if len(per_ballot) > 1 and (per_ballot == 1).all():
        raise ValueError(
            "every ballot has exactly one 0, so the ranks may count from 0. If they do, add 1 to "
            "them; if 0 means unranked, leave those cells empty"
        )
    return np.array(values, np.int32)[codes]


def _counts(table: Table, column: int | None) -> np.ndarray:
    if column is None:
        return np.ones(len(table.places), np.int64)
    codes, texts = table.body.take_columns([column])
    values, causes = [0] * len(texts), {}
    for code, text in enumerate(texts):
        try:
            values[code] = parse_count(text)
        except ValueError as error:
            causes[text] = str(error)
    _refuse_texts(table, [column], causes)
    return np.array(values, np.int64)[codes[:, 0]]


def _ids(table: Table, column: int) -> np.ndarray:
    """Return integers if every id is written as one, and otherwise strings."""
    codes, texts = table.body.take_columns([column])
    with suppress(ValueError, OverflowError):
        numbers = list(map(int, texts[1:]))
        if codes.all() and list(map(str, numbers)) == texts[1:]:  # unlike "007"
            return np.array(numbers, np.int64)[codes[:, 0] - 1]
    return np.array([unprotect(t) if "'" in t else t for t in texts], object)[codes[:, 0]]


def _unranked(table: Table, column: int) -> Unranked:
    codes, texts = table.body.take_columns([column])
    meanings = np.array([fold(text) for text in texts], object)[codes]
    meaning: Unranked = "absent" if meanings[0, 0] == "absent" else "last"
    table.refuse(
        [column],
        meanings != meaning,
        lambda text: f"expected 'last' in every row or 'absent' in every row, not {text[:60]!r}",
    )
    return meaning
