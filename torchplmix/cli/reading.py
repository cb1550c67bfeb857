"""The files that a command reads, and the flags that say how."""

from __future__ import annotations

import argparse
import csv
import sys
import warnings
from collections import Counter
from typing import Any

import torchplmix as plm
from torchplmix._text import plural, printable
from torchplmix._warnings import WARNING, warnings_among
from torchplmix.cli.messages import say

__all__ = ["add_reading_options", "read_files"]


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the positional ``files`` and a flag for each option of `torchplmix.read`."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="PrefLib, BLT, CSV, TSV, JSON Lines, xlsx, Parquet, SPSS, Stata or R files",
    )
    group = parser.add_argument_group("reading")
    for name, settings in _FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)
        if name == "scores":
            group.add_argument("--lower-scores", **_LOWER_SCORES)


def read_files(args: argparse.Namespace) -> dict[str, plm.Rankings]:
    """Read each file, and say on standard error how it was read.

    The keys are the files as they were typed. With ``--dataset`` they are the datasets' names,
    after ``file:`` if there are several files.
    """
    from torchplmix.io.options import as_flags

    options = {name: getattr(args, name) for name in _FLAGS}
    datasets: dict[str, plm.Rankings] = {}
    for file in args.files:
        with as_flags(), warnings.catch_warnings():
            warnings.simplefilter("ignore", plm.DataWarning)  # each is among the notes
            result = plm.read(file, **options)
        if isinstance(result, dict):
            prefix = f"{file}:" if len(args.files) > 1 else ""
            found = {prefix + name: data for name, data in result.items()}
        else:
            found = {file: result}
        if found.keys() & datasets.keys():
            raise ValueError(f"{printable(file)} is named twice")
        datasets |= found
        print(printable(f"{file}: {_account(list(found.values()))}"), file=sys.stderr)
        for text in warnings_among(next(iter(found.values())).notes):
            say("warning", f"{file}: {text}")
    return datasets


def _account(batch: list[plm.Rankings]) -> str:
    """Say in one line what a file held, how it was read and what was changed."""
    first = batch[0]
    sizes = [plural(len(batch), "dataset")] if len(batch) > 1 else []
    sizes += [plural(sum(data.n_rankers for data in batch), "ranker")]
    sizes += [plural(first.n_items, "item")]
    sizes += [f"unranked {first.unranked}" if first.offered is None else "offered sets"]
    changes: Counter[str] = Counter()
    for data in batch:
        changes.update(data.changes)
    repairs = [f"{plural(count, 'ranker')} {what}" for what, count in changes.items()]
    notes = [note for note in first.notes if not note.startswith(WARNING)]
    return "; ".join([", ".join(sizes), *notes, *repairs])


def _names(text: str) -> list[str]:
    """Split at commas; a name that holds one goes in double quotes."""
    return next(csv.reader([text.replace("\n", " ").replace("\r", " ")], skipinitialspace=True))


def _policies(text: str) -> str | dict[str, str]:
    if "=" not in text:
        return text
    pairs = (pair.partition("=") for pair in text.split(","))
    return {fault.strip(): policy.strip() for fault, _, policy in pairs}


_LIST: dict[str, Any] = {"type": _names, "metavar": "A,B,..."}
_LOWER_SCORES: dict[str, Any] = {
    "action": "store_const",
    "const": "lower",
    "dest": "scores",
    "help": "the numbers are times or penalties: lower is better",
}
_FLAGS: dict[str, dict[str, Any]] = {
    "unranked": {
        "choices": ("last", "absent"),
        "help": "whether items that a ballot leaves out lost, or were not on offer",
    },
    "ties": {"choices": ("keep", "error"), "help": "keep takes a tie as an unknown order"},
    "repair": {
        "type": _policies,
        "metavar": "POLICY",
        "help": "truncate, close or drop faulty ballots; or by fault, as in "
        "tie=truncate,gap=close,repeat=close,blank=drop,covariate=drop",
    },
    "layout": {
        "metavar": "NAME",
        "help": "orderings (a column for each position), ranks (a column for each item), long "
        "(rows of ranker, item and rank), cell (such as 'a > b > c'), pairs, best-worst or marks",
    },
    "columns": {
        **_LIST,
        "help": "the columns that hold the rankings, or the start that their names share",
    },
    "items": {**_LIST, "help": "all of a table's items, in order"},
    "base": {"type": int, "choices": (0, 1), "help": "the best rank, or the first item's number"},
    "scores": {
        "action": "store_true",
        "default": None,
        "help": "the numbers are scores or ratings: higher is better",
    },
    "unranked_codes": {**_LIST, "help": "codes, such as DNF, for items that lost to the ranked"},
    "id": {"metavar": "COLUMN", "help": "the column that identifies each row"},
    "count": {"metavar": "COLUMN", "help": "the column that counts each row's rankers"},
    "sample_weight": {"metavar": "COLUMN", "help": "the column of survey weights"},
    "ranker": {"metavar": "COLUMN", "help": "the column that marks the rankings of one person"},
    "dataset": {"metavar": "COLUMN", "help": "the column that splits a table into datasets"},
    "covariates": {
        **_LIST,
        "action": "extend",
        "help": "the columns on which membership of a component depends",
    },
    "categorical": {
        **_LIST,
        "action": "extend",
        "help": "the covariates whose numbers stand for categories",
    },
    "header": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether a table has a header, where its first row could be data",
    },
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook, or the object in an R file"},
    "encoding": {"metavar": "NAME", "help": "the encoding of text, if not UTF-8 or Windows-1252"},
}
