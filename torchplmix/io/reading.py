"""Read rankings from a file or a frame."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from torchplmix._text import plural, printable
from torchplmix.data.rankings import Rankings, Unranked
from torchplmix.io import preflib
from torchplmix.io.ballots import Ballots
from torchplmix.io.blt import parse_blt
from torchplmix.io.cells import as_text
from torchplmix.io.delimited import parse_delimited
from torchplmix.io.excel import read_workbook
from torchplmix.io.options import LAYOUTS, TableOptions, check_choice, names_of, option
from torchplmix.io.repairs import Repaired, policies_of, repair_ballots
from torchplmix.io.rfiles import read_r
from torchplmix.io.table import table_from_frame, table_from_grid
from torchplmix.io.tabular import parse_table
from torchplmix.io.text import read_text

__all__ = ["read"]

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Layout = Literal["orderings", "ranks", "long", "cell"]

_FORMATS = {
    **{f".{type}": "PrefLib" for type in preflib.TYPES},
    ".blt": "BLT",
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt"), "delimited"),
    **dict.fromkeys((".xlsx", ".xlsm"), "Excel"),
    **dict.fromkeys((".rdata", ".rda", ".rds"), "R"),
}
_TABLE = {"layout", "columns", "id", "count", "dataset", "items"}
_APPLICABLE = {
    "PrefLib": {"encoding"},
    "BLT": {"encoding"},
    "delimited": _TABLE | {"header", "encoding"},
    "Excel": _TABLE | {"header", "sheet"},
    "R": _TABLE | {"sheet"},
    "frame": _TABLE,
}


class _Options(TypedDict, total=False):
    unranked: Unranked | None
    repair: str | Mapping[str, str] | None
    layout: Layout | None
    columns: str | Iterable[Any] | None
    id: str | None
    count: str | None
    items: Iterable[Any] | None
    header: bool | None
    sheet: str | None
    encoding: str | None


@overload
def read(source: Source, *, dataset: None = None, **options: Unpack[_Options]) -> Rankings: ...
@overload
def read(source: Source, *, dataset: str, **options: Unpack[_Options]) -> dict[str, Rankings]: ...
def read(
    source: Source,
    *,
    unranked: Unranked | None = None,
    repair: str | Mapping[str, str] | None = None,
    layout: Layout | None = None,
    columns: str | Iterable[Any] | None = None,
    id: str | None = None,
    count: str | None = None,
    dataset: str | None = None,
    items: Iterable[Any] | None = None,
    header: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Rankings | dict[str, Rankings]:
    """Read a PrefLib, BLT, CSV, TSV, xlsx or R data file, or a pandas frame.

    The extension gives the format. Whatever the file leaves open is an error that names the
    option to settle it, and so is an option that does not apply to the format.

    Parameters
    ----------
    source : path or DataFrame
    unranked : {"last", "absent"}, optional
        Whether the items that a row leaves out lost to those it lists, or were not on offer.
        By default "last", unless the file came from `write` and says otherwise.
    repair : {"truncate", "close", "drop"} or dict, optional
        What to do with a faulty ballot: keep what comes before the fault, pass over the fault,
        or leave the ballot out. A dict gives a policy for each of "tie" (overvotes too), "gap",
        "repeat" and "blank". Under any policy a ballot with nothing in it is dropped.
    layout : {"orderings", "ranks", "long", "cell"}, optional
        A table's layout: a column for each position, a column for each item, a row for each
        ranker and item, or cells such as ``a > b > c``.
    columns : str or list of str, optional
        The columns that hold the rankings, or the start that their names share. For the long
        layout: the ranker, item and rank columns.
    id, count, dataset : str, optional
        The columns that identify each row, count its rankers, and name its dataset.
    items : list, optional
        All of a table's items, in the order wanted: the labels in its cells, or else names for
        the item numbers 1, 2, ... or for the columns of ranks.
    header : bool, optional
        Whether a table has a header, where its first row could be either that or data.
    sheet : str, optional
        The sheet of a workbook or the object in an R file, where there are several.
    encoding : str, optional
        The encoding of text that is not UTF-8 and has no byte-order mark.

    Returns
    -------
    Rankings, or with ``dataset`` a dict of them by name, all on the same items
        ``notes`` says how the source was read, ``changes`` counts the rankers that each repair
        touched, and ``ids`` matches the rows to the source's.

    Examples
    --------
    >>> frame = pd.DataFrame({"ranking": ["tea > milk", "juice"], "count": [3, 1]})
    >>> read(frame).n_rankers
    4
    """
    check_choice("unranked", unranked, ("last", "absent"))
    check_choice("layout", layout, LAYOUTS)
    if header is not None and not isinstance(header, bool):
        raise ValueError(f"{option('header')} takes True or False, not {header!r}")
    for name, value in (("sheet", sheet), ("encoding", encoding)):
        if value is not None and not isinstance(value, str):
            raise ValueError(f"{option(name)} takes a name, not {value!r}")
    policies = policies_of(repair)
    id, count, dataset = (None if name is None else as_text(name) for name in (id, count, dataset))
    options = TableOptions(
        layout, names_of("columns", columns), id, count, dataset, names_of("items", items), header
    )
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise ValueError(
            f"expected a path or a DataFrame, not a {type(source).__name__}; "
            "for arrays and lists use Rankings.from_orderings or Rankings.from_ranks"
        )
    try:
        ballots = _parse(source, options, sheet, encoding)
        return _assemble(ballots, repair_ballots(ballots, policies), unranked)
    except ValueError as error:
        if isinstance(source, pd.DataFrame):
            raise
        raise ValueError(f"{printable(os.fspath(source))}: {error}") from error.__cause__


def _parse(
    source: Source, options: TableOptions, sheet: str | None, encoding: str | None
) -> Ballots:
    given = vars(options) | {"sheet": sheet, "encoding": encoding}
    if isinstance(source, pd.DataFrame):
        _check_applicable(given, "frame")
        return parse_table(table_from_frame(source, "data frame"), options)
    path = Path(source).expanduser()
    if (format := _FORMATS.get(path.suffix.lower())) is None:
        path.stat()  # a missing file is the likelier mistake
        raise ValueError(f"the extension must be one of {', '.join(_FORMATS)}")
    _check_applicable(given, format)
    match format:
        case "PrefLib":
            return preflib.parse_preflib(read_text(path, encoding))
        case "BLT":
            return parse_blt(read_text(path, encoding))
        case "R":
            return parse_table(*read_r(path, sheet, options))
        case "Excel":
            grid, note = read_workbook(path, sheet)
        case _:
            grid, note = parse_delimited(read_text(path, encoding))
    return parse_table(table_from_grid(grid, note, options), options)


def _check_applicable(given: dict[str, Any], format: str) -> None:
    for name, value in given.items():
        if value is not None and name not in _APPLICABLE[format]:
            kind = "a data frame" if format == "frame" else f"{format} files"
            raise ValueError(f"{option(name)} does not apply to {kind}")


def _assemble(
    ballots: Ballots, repaired: Repaired, unranked: Unranked | None
) -> Rankings | dict[str, Rankings]:
    """Return the repaired ballots as one dataset, or as a batch."""
    notes = list(ballots.notes)
    if uncounted := int((ballots.counts == 0).sum()):
        notes.append(f"{plural(uncounted, ballots.unit)} with a count of 0 passed over")
    if ballots.unranked is not None:
        notes.append(f"the file says that unranked items are {ballots.unranked}")
    ids = ballots.ids
    if ids is None and (ballots.datasets is not None or not repaired.kept.all()):
        ids = ballots.places

    def build(rows: np.ndarray, whose: str) -> Rankings:
        kept = rows[repaired.kept[rows]]
        if not kept.size:
            raise ValueError(f"no data: {whose} has no ballot that ranks an item")
        counts = ballots.counts[rows]
        touched = {what: int(counts[mask[rows]].sum()) for what, mask in repaired.changed.items()}
        return Rankings(
            repaired.orderings[kept],
            ballots.items,
            counts=ballots.counts[kept],
            unranked=unranked or ballots.unranked or "last",
            ids=None if ids is None else ids[kept],
            named=ballots.named,
            notes=notes,
            changes={what: n for what, n in (ballots.changes | touched).items() if n},
        )

    rows = np.arange(len(ballots.counts))
    if ballots.datasets is None:
        return build(rows, "the source")
    groups = pd.Series(rows).groupby(ballots.datasets, sort=False)
    return {name: build(group.to_numpy(), f"dataset {name!r}") for name, group in groups}
