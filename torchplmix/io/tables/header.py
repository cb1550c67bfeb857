"""Find a table among a file's cells: its header, and the rows around it that are not data."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from torchplmix._text import listing, plural
from torchplmix.io.cells import fold, integer, is_missing, number
from torchplmix.io.options import Options, option
from torchplmix.io.tables.grid import Grid
from torchplmix.io.tables.names import is_familiar
from torchplmix.io.tables.questions import has_second_header, merge_headers
from torchplmix.io.tables.table import Table

__all__ = ["table_from_grid"]

_MAX_TITLE = 12  # rows searched for familiar names
_TOP = 50  # rows that show how wide the table is
_SAMPLE = 1000  # rows that show what its cells are like
_TOTALS = ("total", "totals", "grand total")
_MEANS = ("mean", "average", "mean rank", "average rank")
_LIST = re.compile(r"""[>;|,\[\]'"]""")  # what parts the items of an ordering in one cell


def table_from_grid(grid: Grid, note: str, options: Options) -> Table:
    """Find the header of a file's cells, passing over a title and empty rows and columns."""
    filled = grid.codes != 0
    places = np.flatnonzero(filled.any(1)) + 1
    if not places.size:
        raise ValueError("no data: every cell is empty")
    grid = Grid(grid.codes[np.ix_(places - 1, filled.any(0))], grid.texts)
    named = [*(options.columns or ()), options.id, options.count, options.dataset]
    wanted = {fold(name) for name in named if name}
    top = 0 if options.header is False else _header_row(grid, places, wanted)

    familiar = _familiar_names(grid, top, wanted) > 0
    is_header = familiar or _is_header(grid.row(top), grid.take_rows(slice(top + 1, top + _SAMPLE)))
    stacked = False
    if top and places[top] == places[top - 1] + 1 and _spans(grid, top - 1, is_header):
        top, stacked, is_header, familiar = top - 1, bool(is_header), True, False
    has_header = is_header if options.header is None else options.header
    if has_header is None or (top and not has_header):
        otherwise = "remove the rows above it" if top else option("header", False)
        raise ValueError(
            f"row {places[top]} ({listing(repr(name[:40]) for name in grid.row(top))}) could be a "
            f"header or data. Pass {option('header', True)} or {otherwise}"
            + (f"; if those are ballots too, pass {option('header', False)}" if top else "")
        )

    names = grid.row(top) if has_header else [str(c + 1) for c in range(grid.codes.shape[1])]
    table = Table(names, grid, places, [note]).take_rows(slice(top + has_header, None))
    if not has_header:
        table.notes.append("no header")
    else:
        table.notes.extend([f"header on row {places[top]}"] if top else [])
        table = _below_header(table, int(places[top]), stacked)
        again = np.flatnonzero((table.body.codes == grid.codes[top]).all(1))
        if familiar and again.size:
            raise ValueError(f"row {table.places[again[0]]} repeats the header")
        table = _without_totals(table)
    if empty := int(table.places[-1] - table.places[0]) + 1 - len(table.places):
        table.notes.append(f"{plural(empty, 'empty row')} passed over")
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
        is_familiar(name) or fold(name) in wanted
        for name in (grid.texts[code] for code in unique)
        if integer(name) is None
    )


def _is_header(names: list[str], below: Grid) -> bool | None:
    """Tell whether unfamiliar names are a header, from the rows below; None if it is unclear."""
    columns = [below.take_columns([c]).texts[1:] for c in range(len(names))]
    numeric = [all(integer(t) is not None or is_missing(t) for t in texts) for texts in columns]
    seen = _seen(below)
    if len(names) == 1 and len(below.codes) and not _LIST.search(names[0] + below.row(0)[0]):
        return None  # a title, a header and a ballot of one item all look alike
    like_data = [
        numbers if integer(name) is not None else not numbers and _is_like(name, seen)
        for name, numbers in zip(names, numeric, strict=True)
        if name and not is_missing(name)
    ]
    if not any(like_data):
        return True
    values = [integer(name) for name in names if name]
    counting = all(a is not None and b == a + 1 for a, b in pairwise(values)) and len(values) > 1
    recurring = all(_is_like(name, seen) for name in names if name)
    return False if all(like_data) and recurring and not counting else None


def _seen(below: Grid) -> set[str]:
    """Return the labels in some rows, within orderings too."""
    texts = [below.texts[code] for code in np.unique(below.codes)]
    return {fold(part) for text in texts for part in (text, *_LIST.split(text))} - {""}


def _is_like(name: str, seen: set[str]) -> bool:
    """Whether a cell is a label from the rows below, or an ordering."""
    parts = [part for part in map(fold, _LIST.split(name)) if part]
    return ">" in name or fold(name) in seen or (len(parts) > 1 and parts[0] in seen)


def _spans(grid: Grid, row: int, header_below: bool | None) -> bool:
    """Whether a row that is too narrow for a header holds questions that span several columns."""
    own, below = grid.row(row), grid.row(row + 1)
    names = [name for name in own if name]
    seen = _seen(grid.take_rows(slice(row + 1, row + _SAMPLE)))
    if any(number(name) is not None or _is_like(name, seen) for name in names):
        return False
    if header_below:
        return len(names) > 1 or any(a and not b for a, b in zip(own, below, strict=True))
    is_wordy = any(" " in name or is_familiar(name) for name in names)
    return is_wordy and (header_below is False or len(names) > 1)


def _below_header(table: Table, header_row: int, stacked: bool) -> Table:
    """Take a second header out of the rows, and refuse cells that have no header."""
    if table.places.size and (stacked or has_second_header(table)):
        table = merge_headers(table)
    if len(table.places) > 1 and set(table.body.row(0)) - {""} == {"-"}:
        table.notes.append(f"row {table.places[0]}, of dashes, passed over")
        table = table.take_rows(slice(1, None))
    if not table.places.size:
        raise ValueError(f"no data: there are no rows below the header on row {header_row}")
    beyond = max(c for c, name in enumerate(table.names) if name) + 1
    stray = np.flatnonzero(table.body.codes[:, beyond:].any(1))
    last = table.names[beyond - 1]  # a question may span the rest; a row name adds just one cell
    is_spanned = beyond == 1 or (len(table.names) > beyond + 1 and not is_familiar(last))
    if stray.size and not (is_spanned and stray[0] < 3 and 2 * stray.size > len(table.places)):
        raise ValueError(
            f"row {table.places[stray[0]]} has more cells than the header on row {header_row}: "
            "a name may hold the delimiter without quotes, or a column may lack a name"
        )
    return table


def _without_totals(table: Table) -> Table:
    """Pass over a closing row of totals that add up, and refuse one that does not."""
    codes, texts = table.body
    first, *others = np.flatnonzero(codes[-1])
    label = codes[-1, first]
    word = fold(texts[label]).rstrip(":")
    if word not in _TOTALS + _MEANS or np.count_nonzero(codes == label) > 1:
        return table
    values = np.array([number(text) or 0 for text in texts])[codes[:, others]]
    if word in _MEANS and (values[-1] % 1).any():
        raise ValueError(f"row {table.places[-1]} seems to hold means, not a ranking: remove it")
    if word in _MEANS or (others and not values[-1].any()):
        return table  # an item or a ranker of that name
    if len(codes) < 3 or not others or not np.allclose(values[:-1].sum(0), values[-1]):
        raise ValueError(f"row {table.places[-1]} seems to hold totals, not a ranking: remove it")
    table.notes.append(f"row {table.places[-1]}, of totals, passed over")
    return table.take_rows(slice(-1))
