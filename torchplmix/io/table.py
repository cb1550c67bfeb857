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

_MAX_TITLE = 12  # rows searched for familiar names
_TOP = 50  # rows that show how wide the table is
_SAMPLE = 1000  # rows that show what its cells are like
_TOTALS = ("total", "totals", "grand total")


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

    def is_numeric(self, column: int) -> bool:
        """Whether a column mostly holds numbers, so that one typing error does not decide."""
        codes, texts = self.body.take_columns([column])
        words = np.array([bool(t) and integer(t) is None and not is_missing(t) for t in texts])
        return bool(2 * words[codes].sum() < max(np.count_nonzero(codes), 1))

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
    grid = Grid(grid.codes[np.ix_(places - 1, filled.any(0))], grid.texts)
    named = [*(options.columns or ()), options.id, options.count, options.dataset]
    wanted = {fold(name) for name in named if name}
    top = 0 if options.header is False else _header_row(grid, places, wanted)
    names, notes = grid.row(top), [note]

    has_header, familiar = options.header, _familiar_names(grid, top, wanted) > 0
    if has_header is None:
        has_header = familiar or _is_header(names, grid.take_rows(slice(top + 1, top + _SAMPLE)))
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
        _check_width(table, int(places[top]))
    if has_header and familiar:
        _check_strays(table, grid.codes[top])
    if empty := int(table.places[-1] - table.places[0]) + 1 - len(table.places):
        notes.append(f"{plural(empty, 'empty row')} passed over")
    return replace(table, consecutive=not empty)


def _header_row(grid: Grid, places: np.ndarray, wanted: set[str]) -> int:
    """Return the first row with familiar names, or else the first that is too wide for a title."""
    filled = grid.codes[:_TOP] != 0
    filled[:, 0] |= filled[:, 1:].all(1)  # R and pandas leave the column of row names unnamed
    sizes = filled.sum(1)
    widest = sizes.max()
    wide = 2 * sizes > widest
    wide[:-1] &= (np.diff(places[:_TOP]) == 1) | (sizes[:-1] >= sizes[1:] - 1)  # not set apart
    first_wide = int(wide.argmax())
    for r in range(min(len(sizes), _MAX_TITLE)):
        familiar = _familiar_names(grid, r, wanted)
        if r >= first_wide and any(">" in t or integer(t) is not None for t in grid.row(r)):
            break  # the data have begun
        if familiar >= (1 if r == first_wide else min(2, widest)):
            return r
    return first_wide


def _familiar_names(grid: Grid, row: int, wanted: set[str]) -> int:
    """Count a row's cells that are usual names for columns, or that the user gave as names."""
    own, sample = grid.codes[row], grid.codes[:_SAMPLE]
    unique = own[~np.isin(own, sample[(sample != own).any(1)])]  # an item's name would recur
    return sum(
        bool(role_of(name) or position_of(name) or ranked_item(name) or fold(name) in wanted)
        for name in (grid.texts[code] for code in unique)
        if integer(name) is None
    )


def _is_header(names: list[str], below: Grid) -> bool | None:
    """Tell whether unfamiliar names are a header, from the rows below; None if it is unclear."""
    columns = [below.take_columns([c]).texts[1:] for c in range(len(names))]
    numeric = [all(integer(t) is not None or is_missing(t) for t in texts) for texts in columns]
    seen = {fold(part) for texts in columns for text in texts for part in text.split(">")}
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


def _check_width(table: Table, header_row: int) -> None:
    """Refuse cells beyond the end of the header."""
    beyond = max(c for c, name in enumerate(table.names) if name) + 1
    if (stray := np.flatnonzero(table.body.codes[:, beyond:].any(1))).size:
        raise ValueError(
            f"row {table.places[stray[0]]} has more cells than the header on row {header_row}: "
            "a name may hold the delimiter without quotes, or a column may lack a name"
        )


def _check_strays(table: Table, header: np.ndarray) -> None:
    """Refuse a second copy of the header, and a closing row of totals."""
    codes, texts = table.body
    if (again := np.flatnonzero((codes == header).all(1))).size:
        raise ValueError(f"row {table.places[again[0]]} repeats the header")
    first = codes[-1][codes[-1] != 0][0]
    if fold(texts[first]).rstrip(":") in _TOTALS and np.count_nonzero(codes == first) == 1:
        raise ValueError(f"row {table.places[-1]} seems to hold totals, not a ranking: remove it")
