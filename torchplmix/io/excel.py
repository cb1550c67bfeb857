"""Excel workbooks, through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from torchplmix._extras import require
from torchplmix.io.cells import as_text
from torchplmix.io.containers import choose, damaged
from torchplmix.io.grid import Grid
from torchplmix.io.limits import check_bytes, read_bytes

__all__ = ["read_workbook"]

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def read_workbook(path: Path, sheet: str | None) -> tuple[Grid, str]:
    """Return the cells of the named sheet or the only one in use, and a note that names it."""
    openpyxl = require("openpyxl", "excel")
    raw = io.BytesIO(read_bytes(path))
    with damaged("an xlsx workbook"):
        archive = zipfile.ZipFile(raw)
    check_bytes(sum(member.file_size for member in archive.infolist()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with damaged("an xlsx workbook"):
            book = openpyxl.load_workbook(raw, read_only=True, data_only=True)
            used = [page.title for page in book.worksheets if any(map(any, _texts(page)))]
            pages = (name for name in archive.namelist() if "worksheets/" in name)
            has_formulas = any(_FORMULA.search(archive.read(name)) for name in pages)
        title = choose("sheet", used, sheet)
        grid = Grid.from_rows(_texts(book[title]))
        if has_formulas:
            _check_formulas(openpyxl.load_workbook(raw, read_only=True)[title], book[title])
    return grid, f"sheet {title!r}"


def _texts(page: Any) -> Iterator[list[str]]:
    page.reset_dimensions()  # the size that a sheet claims is often wrong
    with damaged("an xlsx workbook"):
        for row in page.iter_rows(values_only=True):
            texts = ["" if value is None else as_text(value) for value in row]
            while texts and not texts[-1]:
                texts.pop()
            yield texts


def _check_formulas(formulas: Any, values: Any) -> None:
    """Refuse a formula that was saved without its result, and so would pass for an empty cell."""
    formulas.reset_dimensions()
    for written, computed in zip(formulas.iter_rows(), values.iter_rows(), strict=True):
        for formula, result in zip(written, computed, strict=True):
            if formula.data_type == "f" and result.value is None and result.data_type == "n":
                raise ValueError(
                    f"row {formula.row}: the formula in {formula.coordinate} has no saved result. "
                    "Open the workbook in a spreadsheet and save it"
                )
