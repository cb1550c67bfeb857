"""A table with named columns, and the search for its header among a file's first rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from torchplmix._text import listing, plural
from torchplmix.io.cells import as_text, fold, integer, is_missing
from torchplmix.io.grid import Grid
from torchplmix.io.headers import position_of, ranked_item, role_of
from torchplmix.io.options import TableOptions, option

__all__ = ["Table", "table_from_frame", "table_from_grid"]

_TOP = 50  # rows searched for a header


@dataclass(frozen=True)
class Table:
    """Named columns of text, and the way back to the user's rows."""

    names: list[str]
    body: Grid
    places: np.ndarray  # (rows,) row numbers in the file, or a frame's index
    notes: list[str]
    consecutive: bool = True  # whether a row's position in the body is enough to find it again
    labels: list[str] | None = None  # Qualtrics' second header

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
        return listing((repr(self.names[c][:60]) for c in columns), most)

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

    def take_rows(self, rows: slice | np.ndarray) -> "Table":
        """Return some rows."""
        return replace(self, body=self.body.take_rows(rows), places=self.places[rows])


def table_from_frame(frame: pd.DataFrame, note: str) -> Table:
    """Take a frame as it is: every row is a row of data, known by its index."""
    if frame.empty:
        raise ValueError("no data: the table is empty")
    plain = any(frame.index.equals(pd.RangeIndex(base, base + len(frame))) for base in (0, 1))
    names = [as_text(name) for name in frame.columns]
    places = frame.index.to_numpy(None if frame.index.dtype.kind in "iuf" else object)
    return Table(names, Grid.from_frame(frame), places, [note], consecutive=plain)


def table_from_grid(grid: Grid, note: str, options: TableOptions) -> Table:
    """Find the header of a file's cells, passing over a title and empty rows and columns."""
    filled = grid.codes != 0
    places = np.flatnonzero(filled.any(1)) + 1
    if not places.size:
        raise ValueError("no data: every cell is empty")
    grid = Grid(grid.codes[places - 1][:, filled.any(0)], grid.texts)
    named = [*(options.columns or ()), options.id, options.count, options.dataset]
    wanted = {fold(name) for name in named if name}
    top = 0 if options.header is False else _header_row(grid, places, wanted)
    names, notes = grid.row(top), [note]

    has_header = options.header
    if has_header is None:
        has_header = _is_header(names, grid.take_rows(slice(top + 1, top + 1000)), wanted)
    if has_header is None or (top and not has_header):
        raise ValueError(
            f"row {places[top]} ({listing(repr(name[:40]) for name in names)}) could be a header "
            f"or data. Pass {option('header', True)} or {option('header', False)}"
        )
    if not has_header:
        names = [str(number) for number in range(1, len(names) + 1)]
        notes.append("no header")
    elif top:
        notes.append(f"header on row {places[top]}")

    table = Table(names, grid, places, notes).take_rows(slice(top + has_header, None))
    if not table.places.size:
        raise ValueError(f"no data: there are no rows below the header on row {places[top]}")
    if has_header:
        _check_body(table, grid.codes[top], int(places[top]))
    if empty := int(table.places[-1] - table.places[0]) + 1 - len(table.places):
        notes.append(f"{plural(empty, 'empty row')} passed over")
    return replace(table, consecutive=not empty)


def _header_row(grid: Grid, places: np.ndarray, wanted: set[str]) -> int:
    """Return the first row that is no title: a title is narrow, and a wider row follows it."""
    filled = grid.codes[:_TOP] != 0
    if filled.shape[1] == 1:
        names = [grid.row(r)[0] for r in range(len(filled))]
        lead = next((r for r, name in enumerate(names) if ">" in name), len(names))
        known = (r for r in range(lead) if fold(names[r]) in wanted or role_of(names[r]) == "cell")
        return next(known, 0)
    sizes = filled.sum(1)
    widest = sizes.max()
    for r in range(len(sizes) - 1):
        set_apart = places[r + 1] > places[r] + 1 and sizes[r] < sizes[r + 1] - 1
        is_title = 2 * sizes[r] <= widest or set_apart
        if not is_title or (sizes[r] > 1 and _is_known(grid.row(r), wanted)):
            return r
    return len(sizes) - 1


def _is_known(names: list[str], wanted: set[str]) -> bool:
    return any(
        role_of(name) or position_of(name) or ranked_item(name) or fold(name) in wanted
        for name in names
        if integer(name) is None
    )


def _is_header(names: list[str], below: Grid, wanted: set[str]) -> bool | None:
    """Tell whether a row is a header, from the rows below it; None if it could be either."""
    if _is_known(names, wanted):
        return True
    columns = [below.take_columns([c]).texts[1:] for c in range(len(names))]
    numeric = [all(integer(t) is not None or is_missing(t) for t in texts) for texts in columns]
    seen = {fold(text) for texts in columns for text in texts}
    if len(names) == 1 and len(below.codes) and ">" not in names[0] + below.row(0)[0]:
        return None  # a title, a header and a ballot of one item all look alike
    like_data = [
        numbers
        if integer(name) is not None
        else not numbers and (fold(name) in seen or ">" in name)
        for name, numbers in zip(names, numeric, strict=True)
        if name and not is_missing(name)
    ]
    if not any(like_data):
        return True
    values = [integer(name) for name in names if name]
    counting = all(a is not None and b == a + 1 for a, b in pairwise(values)) and len(values) > 1
    recurring = all(fold(name) in seen or ">" in name for name in names if name)
    return False if all(like_data) and recurring and not counting else None


def _check_body(table: Table, header: np.ndarray, header_row: int) -> None:
    """Refuse cells beyond the header, and a second copy of it."""
    beyond = int(np.flatnonzero(header)[-1]) + 1
    if (stray := np.flatnonzero(table.body.codes[:, beyond:].any(1))).size:
        raise ValueError(
            f"row {table.places[stray[0]]} has more cells than the header on row {header_row}: "
            "a name may hold the delimiter without quotes, or a column may lack a name"
        )
    if _is_known(table.names, set()):
        again = np.flatnonzero((table.body.codes == header).all(1))
        if again.size:
            raise ValueError(f"row {table.places[again[0]]} repeats the header")
