"""SPSS and Stata files, whose columns and numbers carry labels."""

import io
import warnings
from dataclasses import replace

import pandas as pd

from torchplmix._extras import require
from torchplmix.io.cells import as_text
from torchplmix.io.containers.choosing import damaged
from torchplmix.io.limits import check_bytes, check_cells
from torchplmix.io.options import Options
from torchplmix.io.tables.table import Table

__all__ = ["read_spss", "read_stata"]


def read_spss(content: bytes, options: Options) -> Table:
    """Return the table in a .sav or .zsav file. Values that it declares missing are empty."""
    pyreadstat = require("pyreadstat", "spss")
    with damaged("an SPSS file"):
        _, about = pyreadstat.read_sav(io.BytesIO(content), metadataonly=True)
        check_cells(about.number_rows or 0, about.number_columns)
        row_bytes = max(sum(about.variable_storage_width.values()), 1)
        check_bytes((about.number_rows or 0) * row_bytes)
        numbers, _ = pyreadstat.read_sav(io.BytesIO(content))
        words = pyreadstat.set_value_labels(numbers, about, formats_as_category=True)
    return _table(numbers, words, about.column_labels, "SPSS", options)


def read_stata(content: bytes, options: Options) -> Table:
    """Return the table in a .dta file."""
    with damaged("a Stata file"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=pd.errors.CategoricalConversionWarning)
        with pd.read_stata(io.BytesIO(content), iterator=True) as file:
            labels = list(file.variable_labels().values())
            numbers = file.read(convert_categoricals=False)
        words = pd.read_stata(io.BytesIO(content))
    return _table(numbers, words, labels, "Stata", options)


def _table(
    numbers: pd.DataFrame, words: pd.DataFrame, labels: list[str], note: str, options: Options
) -> Table:
    """Use a column's value labels if every value has one, unless ranks or scores are wanted."""
    numbers.index = words.index = pd.RangeIndex(1, len(numbers) + 1)
    worded = [
        name for name in words if all(isinstance(x, str) for x in words[name].dropna().unique())
    ]
    values = numbers.assign(**{name: words[name] for name in worded})
    cells = numbers if options.scores or options.layout == "ranks" else values
    table = Table.from_frame(cells, note)
    texts = [as_text(label) or name for label, name in zip(labels, table.names, strict=True)]
    meanings = [
        [f"{as_text(n)} = {x}" for n, x in pairs if isinstance(x, str) and x != n]
        for pairs in (dict.fromkeys(zip(numbers[c], words[c], strict=True)) for c in numbers)
    ]
    named = texts if texts != table.names else None
    return replace(table, values=values, labels=named, value_labels=meanings)
