"""Write rankings to a file."""

import csv
import io
import os
import re
from pathlib import Path

from torchplmix._files import replacing
from torchplmix._text import printable
from torchplmix.data.rankings import Rankings
from torchplmix.io.cells import clean
from torchplmix.io.delimited import delimited_rows
from torchplmix.io.preflib import format_preflib

__all__ = ["write"]

_UNWRITABLE = re.compile(r"[\x00-\x1f\ud800-\udfff]")


def write(data: Rankings, path: str | os.PathLike[str]) -> None:
    """Write a PrefLib (.soi, .soc) or delimited (.csv, .tsv) file that `read` returns equal.

    PrefLib holds each distinct ordering once, with its count. A delimited file keeps the rows
    and their ids, has a column ``rank of <item>`` for each item, and holds no cell that a
    spreadsheet would take for a formula.

    Parameters
    ----------
    data : Rankings
    path : path
        Its extension gives the format. An existing file is replaced.
    """
    if not isinstance(data, Rankings):
        raise ValueError(f"write takes one Rankings and then a path, not a {type(data).__name__}")
    for name in data.items:
        if not name or name != clean(name) or _UNWRITABLE.search(name):
            raise ValueError(
                f"the item {name!r} would not read back: a name cannot be empty, start or end "
                "with a space, or hold a control character, a no-break space or a detached accent"
            )
    path = Path(path).expanduser()
    match suffix := path.suffix.lower():
        case ".soi" | ".soc":
            content = format_preflib(data, printable(path.name), suffix[1:]).encode()
        case ".csv" | ".tsv":
            text = io.StringIO()
            csv.writer(text, "excel" if suffix == ".csv" else "excel-tab").writerows(
                delimited_rows(data)
            )
            content = text.getvalue().encode("utf-8-sig")  # Excel needs the mark to see UTF-8
        case _:
            raise ValueError(f"the extension must be .soi, .soc, .csv or .tsv, not {suffix!r}")
    with replacing(path) as temporary:
        temporary.write_bytes(content)
