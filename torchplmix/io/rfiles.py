"""R's .RData and .rds files, through rdata, which runs no R code."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from torchplmix._extras import require
from torchplmix.io.containers import choose, damaged
from torchplmix.io.limits import read_bytes, read_stream
from torchplmix.io.options import TableOptions
from torchplmix.io.table import Table, table_from_frame

__all__ = ["read_r"]

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def read_r(path: Path, name: str | None, options: TableOptions) -> tuple[Table, TableOptions]:
    """Return the named matrix or data frame, or the only one, and the options that it implies."""
    rdata = require("rdata", "r")
    raw = read_bytes(path)
    with damaged("an R data file"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # about classes such as top_ordering
        for magic, unpack in _PACKERS.items():
            if raw.startswith(magic):
                raw = read_stream(unpack(io.BytesIO(raw)))
                break
        suffix = ".rds" if path.suffix.lower() == ".rds" else ".rda"
        content = rdata.conversion.convert(rdata.parser.parse_data(raw, extension=suffix))
    objects = content if isinstance(content, dict) else {path.stem: content}
    tables = {str(key): value for key, value in objects.items() if getattr(value, "ndim", 0) == 2}
    name = choose("object", list(tables), name)
    frame = _frame(tables[name])
    table = table_from_frame(frame, f"R object {name!r}")
    if options.layout is None and options.columns is None and _is_plmix(frame):
        numbers = tuple(str(number) for number in range(1, frame.shape[1] + 1))
        options = replace(options, layout="orderings", items=options.items or numbers)
    return table, options


def _frame(value: Any) -> pd.DataFrame:
    """Return a matrix or data frame, with what has no name numbered from 1 as in R."""
    frame = value.to_pandas() if hasattr(value, "to_pandas") else pd.DataFrame(value)
    if frame.index.equals(pd.RangeIndex(len(frame))):
        frame.index += 1
    if frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        frame.columns += 1
    return frame


def _is_plmix(frame: pd.DataFrame) -> bool:
    """Whether these are PLMIX's orderings: Rank_1 to Rank_K, holding 1 to K, padded with 0."""
    size = frame.shape[1]
    names = [str(name).lower().replace("_", "") for name in frame.columns]
    expected = [f"rank{position}" for position in range(1, size + 1)]
    return names == expected and bool(frame.isin(range(size + 1)).all(axis=None))
