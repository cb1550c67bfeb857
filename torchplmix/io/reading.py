"""Read rankings from a file or a frame: container, then table, then layout, then choices."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

import pandas as pd

from torchplmix._text import printable
from torchplmix.data.rankings import Rankings, Unranked
from torchplmix.io.choices.assembly import assemble
from torchplmix.io.choices.repairs import policies_of
from torchplmix.io.containers.formats import open_source
from torchplmix.io.layouts.selection import parse_table
from torchplmix.io.options import Options
from torchplmix.io.tables.table import Table

__all__ = ["read"]

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Names: TypeAlias = str | Iterable[Any]


class _Options(TypedDict, total=False):
    unranked: Unranked | None
    ties: Literal["error", "keep"] | None
    repair: str | Mapping[str, str] | None
    layout: str | None
    columns: Names | None
    items: Iterable[Any] | None
    base: int | None
    scores: bool | Literal["lower"] | None
    unranked_codes: Names | None
    id: str | None
    count: str | None
    sample_weight: str | None
    ranker: str | None
    covariates: Names | None
    categorical: Names | None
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
    ties: Literal["error", "keep"] | None = None,
    repair: str | Mapping[str, str] | None = None,
    layout: str | None = None,
    columns: Names | None = None,
    items: Iterable[Any] | None = None,
    base: int | None = None,
    scores: bool | Literal["lower"] | None = None,
    unranked_codes: Names | None = None,
    id: str | None = None,
    count: str | None = None,
    sample_weight: str | None = None,
    ranker: str | None = None,
    dataset: str | None = None,
    covariates: Names | None = None,
    categorical: Names | None = None,
    header: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Rankings | dict[str, Rankings]:
    """Read a file of rankings, or a pandas frame.

    The extension gives the format: PrefLib, BLT, CSV, TSV, JSON Lines, Excel, Parquet, SPSS, Stata
    or R, perhaps followed by ``.gz``. Whatever the file leaves open is an error that names the
    option to settle it, and so is an option that does not apply to the format.

    Parameters
    ----------
    source : path or DataFrame
    unranked : {"last", "absent"}, optional
        Whether the items that a row leaves out lost to those it lists, or were not on offer. By
        default "absent" for pairs, best and worst, scores and ``unranked_codes``; else "last".
    ties : {"keep", "error"}, optional
        "keep" takes a tie as an unknown order. By default a tie is a fault, except for equal
        scores, drawn pairs, and the items between a best and a worst.
    repair : {"truncate", "close", "drop"} or dict, optional
        What to do with a faulty ballot: keep what comes before the fault, pass over the fault,
        or leave the ballot out. A dict gives a policy for each of "tie" (overvotes too), "gap",
        "repeat", "blank" and "covariate" (a missing one). The last two are always dropped.
    layout : {"orderings", "ranks", "long", "cell", "pairs", "best-worst", "marks"}, optional
        A table's layout: a column for each position; a column for each item; a row for each
        ranker and item; cells such as ``a > b > c``; two items and who won; the best and worst of
        some items; or a column of 0 and 1 for each candidate and rank.
    columns : str or list of str, optional
        The columns that hold the rankings, or the start that their names or question share.
    items : list, optional
        All of a table's items, in the order wanted: the labels in its cells, or else names for
        the item numbers or for the columns of ranks.
    base : {0, 1}, optional
        The best rank, or in orderings the number of the first item.
    scores : bool or "lower", optional
        True if the numbers are scores or ratings, and higher is better; "lower" if lower is.
    unranked_codes : list of str, optional
        What stands in place of a rank, such as "DNF", for an item that lost to all the ranked.
    id, count, sample_weight, dataset : str, optional
        The columns that identify each row, count its rankers, weight them, and name its dataset.
    ranker : str, optional
        The column whose equal values mark the rankings of one person.
    covariates : list of str, optional
        The columns to keep as covariates. By default, all that have no other use.
    categorical : list of str, optional
        The covariates whose numbers stand for categories.
    header : bool, optional
        Whether a table has a header, where its first row could be either that or data.
    sheet : str, optional
        The sheet of a workbook or the object in an R file, where there are several.
    encoding : str, optional
        The encoding of text that is not UTF-8 or Windows-1252, and has no byte-order mark.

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
    options = Options.checked(**{name: x for name, x in locals().items() if name != "source"})
    policies_of(repair)  # a mistake in it should not wait for a large file
    if isinstance(source, pd.DataFrame):
        return _read(source, options)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"expected a path or a DataFrame, not a {type(source).__name__}; "
            "for arrays and lists use Rankings.from_orderings or Rankings.from_ranks"
        )
    try:
        return _read(Path(source).expanduser(), options)
    except RecursionError:
        raise ValueError(
            f"{printable(os.fspath(source))}: its lists are nested too deeply"
        ) from None
    except ValueError as error:
        raise ValueError(f"{printable(os.fspath(source))}: {error}") from error.__cause__


def _read(source: Path | pd.DataFrame, options: Options) -> Rankings | dict[str, Rankings]:
    found = open_source(source, options)
    if isinstance(found, Table):
        implied = {name: x for name, x in found.implied.items() if getattr(options, name) is None}
        options = replace(options, **implied)
        found = parse_table(found, options)
    found.is_indexed = isinstance(source, pd.DataFrame) and found.of_row is None
    return assemble(found, options)
