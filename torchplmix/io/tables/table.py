"""A table with named columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from torchplmix._text import listing
from torchplmix._warnings import WARNING
from torchplmix.io.cells import as_text, fold, is_missing, may_be_thousands
from torchplmix.io.options import option
from torchplmix.io.tables.grid import Grid
from torchplmix.io.tables.names import may_weight, number_in, role_of

__all__ = ["Table"]


@dataclass(frozen=True)
class Table:
    """Named columns of text, and the way back to the user's rows."""

    names: list[str]
    body: Grid
    places: np.ndarray  # (rows,) row numbers in the file, or a frame's index
    notes: list[str]
    consecutive: bool = True  # whether a row's position in the body is enough to find it again
    labels: list[str] | None = None  # a second header, which names items
    questions: list[str] | None = None  # the question that a header spreads over each column
    value_labels: list[list[str]] | None = None  # of each column's numbers, as in "5 = best"
    values: pd.DataFrame | None = None  # the cells with their types, where the source has types
    decimal_comma: bool = True  # whether 1,200 could be 1.2
    implied: Mapping[str, Any] = field(default_factory=dict)  # the options that the source settles

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, note: str) -> "Table":
        """Take a frame as it is: every row is a row of data, known by its index."""
        if frame.empty:
            raise ValueError("no data: the table is empty")
        plain = any(frame.index.equals(pd.RangeIndex(base, base + len(frame))) for base in (0, 1))
        names = [_name(column) for column in frame.columns]
        places = frame.index.to_numpy(None if frame.index.dtype.kind in "iuf" else object)
        notes = [note] + [
            f"{WARNING}{name!r} is in the frame's index, and is not used: pass its .reset_index()"
            for name in map(str, frame.index.names)
            if "count" in (role_of(name) or "") or may_weight(name)
        ]
        return cls(names, Grid.from_frame(frame), places, notes, plain, values=frame)

    def find(self, name: str) -> int | None:
        """Return the column of this name, in any letter case if that leaves no doubt."""
        found = [c for c, own in enumerate(self.names) if own == name]
        found = found or [c for c, own in enumerate(self.names) if fold(own) == fold(name)]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are called {name!r}")
        return found[0] if found else None

    def column(self, name: str, keyword: str) -> int:
        """Return the column that an option names."""
        if (column := self.find(name)) is None:
            raise ValueError(
                f"{option(keyword)} names {name!r}, but the columns are "
                f"{self.show(range(len(self.names)), most=20)}"
            )
        return column

    def show(self, columns: Sequence[int], most: int = 6) -> str:
        """List columns for a message."""
        names = (self.names[c] for c in columns)
        return listing((repr(x if len(x) <= 60 else f"{x[:30]}...{x[-27:]}") for x in names), most)

    def refuse(self, columns: Sequence[int], bad: np.ndarray, cause: Callable[[str], str]) -> None:
        """Raise for the first true cell of ``bad`` (rows, columns); ``cause`` words its text."""
        if bad.any():
            rows = np.flatnonzero(bad.any(1))
            column = columns[bad[rows[0]].argmax()]
            text = self.body.texts[self.body.codes[rows[0], column]]
            others = f" ({len(rows):,} rows have this fault)" if len(rows) > 1 else ""
            raise ValueError(
                f"row {self.places.item(rows[0])!r}, column {self.show([column])}: "
                f"{cause(text)}{others}"
            )

    def refuse_texts(self, columns: Sequence[int], causes: Mapping[str, str]) -> None:
        """Raise for the first cell whose text has a cause."""
        if causes:
            codes, texts = self.body.take_columns(columns)
            bad = np.array([text in causes for text in texts])[codes]
            self.refuse(columns, bad, causes.__getitem__)

    def thousands(self, columns: Sequence[int]) -> dict[str, str]:
        """Return the numbers whose stop or comma could mark thousands, each with that cause."""
        texts = self.body.take_columns(columns).texts
        signs = ",." if self.decimal_comma and self.values is None else ","
        return {
            text: f"{text!r} could hold thousands or decimals. Write it without the separator, or "
            "with a fourth decimal"
            for sign in signs
            for text in may_be_thousands(texts, sign)
        }

    def is_numeric(self, column: int) -> bool:
        """Whether a column mostly holds numbers, so that one typing error does not decide."""
        cells = [text for text in self.body.sample(column) if not is_missing(text)]
        return 2 * sum(number_in(text) is None for text in cells) < max(len(cells), 1)

    def take_rows(self, rows: slice) -> "Table":
        """Return some rows."""
        values = None if self.values is None else self.values.iloc[rows]
        body = self.body.take_rows(rows)
        return replace(self, body=body, places=self.places[rows], values=values)


def _name(column: Any) -> str:
    """Return a frame's name for a column; of two levels, as ``question [item]``."""
    if not isinstance(column, tuple) or len(column) != 2:
        return as_text(column)
    question, item = ("" if str(x).startswith("Unnamed: ") else as_text(x) for x in column)
    return f"{question} [{item}]" if question and item else question or item
