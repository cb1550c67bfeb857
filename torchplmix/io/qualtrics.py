"""Qualtrics exports, which have two or three header rows and a column for each answer."""

import re
from dataclasses import replace

from torchplmix.io.cells import fold
from torchplmix.io.table import Table

__all__ = ["choice_names", "questions", "without_extra_headers"]

_LABELS = {"responseid": "response id", "startdate": "start date"}
_CHOICE = re.compile(r"(.+)[_ ]\d+")
_DASH = re.compile(" [-\u2013\u2014] ")


def without_extra_headers(table: Table) -> Table:
    """Move an export's second header into ``labels`` and drop its third; leave other tables."""
    labels = table.body.row(0)
    has_ids = len(table.places) > 1 and any('{"importid"' in fold(t) for t in table.body.row(1))
    pairs = zip(map(fold, table.names), map(fold, labels), strict=True)
    if not has_ids and not any(_LABELS.get(name) == label for name, label in pairs):
        return table
    table = table.take_rows(slice(1 + has_ids, None))
    if not table.places.size:
        raise ValueError("no data: the Qualtrics export has no responses")
    body = table.body._replace(texts=["" if text == "-99" else text for text in table.body.texts])
    return replace(table, body=body, labels=labels, notes=[*table.notes, "Qualtrics export"])


def questions(table: Table) -> dict[str, list[int]]:
    """Return the columns of each question that has several, without text and display order."""
    found: dict[str, list[int]] = {}
    for column, name in enumerate(table.names):
        if (match := _CHOICE.fullmatch(name)) and not match[1].upper().endswith("_DO"):
            found.setdefault(match[1], []).append(column)
    return {question: columns for question, columns in found.items() if len(columns) > 1}


def choice_names(labels: list[str]) -> list[str]:
    """Remove the question that starts each of ``Which is best? - Apple``."""
    parts = [_DASH.split(label) for label in labels]
    while all(len(own) > 1 and own[0] == parts[0][0] for own in parts):
        parts = [own[1:] for own in parts]
    return [" - ".join(own) for own in parts]
