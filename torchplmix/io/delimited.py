"""Comma-, semicolon-, tab- and bar-separated text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from torchplmix.data.rankings import Rankings
from torchplmix.io.cells import protect
from torchplmix.io.grid import Grid
from torchplmix.io.headers import RANK_OF
from torchplmix.io.limits import check_cells

__all__ = ["delimited_rows", "parse_delimited"]

_DELIMITERS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar"}
_DECLARED = re.compile(r'"?sep=([\t;,|])"?[\t;,]*\n', re.IGNORECASE)  # as Excel reads it
_SAMPLE = 200_000  # characters that show the delimiter
_END = "\0"  # in no file; it comes back as a row of its own unless a quote is open


def parse_delimited(text: str) -> tuple[Grid, str]:
    """Return the cells, and a note on their delimiter."""
    if declared := _DECLARED.match(text):
        delimiter, text = declared[1], "\n" + text[declared.end() :]
    else:
        scores = {delimiter: _score(text[:_SAMPLE], delimiter) for delimiter in _DELIMITERS}
        delimiter = max(scores, key=scores.__getitem__) if any(scores.values()) else ","
    n_lines = text.count("\n") + 1
    check_cells(n_lines, text.count(delimiter) // n_lines)
    return Grid.from_rows(_records(text, delimiter)), f"{_DELIMITERS[delimiter]}-separated"


def delimited_rows(data: Rankings) -> list[list[object]]:
    """Return a table with a column for each item, whose header says that it holds ranks."""
    check_cells(len(data) + 1, data.n_items + 3)
    columns: dict[str, list[object]] = {}
    if data.ids is not None:
        columns["id"] = [x if isinstance(x, int) else protect(str(x)) for x in data.ids.tolist()]
    columns["count"] = data.counts.tolist()
    if data.unranked == "absent":
        columns["unranked"] = ["absent"] * len(data)
    ranks = np.full((data.n_items, len(data)), "", object)
    row, position = np.nonzero(data._orderings >= 0)
    ranks[data._orderings[row, position], row] = position + 1
    for name, column in zip(data.items, ranks, strict=True):
        columns[protect(RANK_OF + name)] = column.tolist()
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = chain(io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8"), [_END])
    number = 0
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            if row and row[-1].endswith(_END):
                if row != [_END]:
                    raise csv.Error("the file ends inside it")
                return
            number += 1
            yield row
    except csv.Error as error:
        raise ValueError(
            f"row {number + 1}: a quote is not closed, or a cell is too long ({error})"
        ) from None


def _score(text: str, delimiter: str) -> tuple[int, ...]:
    """Rate a delimiter by how many of the first rows it splits, and how evenly."""
    try:
        widths = [len(row) for row in islice(_records(text, delimiter), 100) if row]
    except ValueError:
        widths = [line.count(delimiter) + 1 for line in text.split("\n")[:100] if line]
    split = Counter(width for width in widths if width > 1)
    if not split or (widths[0] == 1 and 2 * split.total() < len(widths)):
        return ()
    return split.total(), max(split.values())
