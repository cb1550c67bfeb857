"""Check the files that a command is to write, before it does any work."""

import argparse
import os
import shutil
from itertools import count
from pathlib import Path

from torchplmix._extras import require
from torchplmix._files import check_writable
from torchplmix.cli.messages import say
from torchplmix.cli.sampling import flag, given


def check_outputs(args: argparse.Namespace, inputs: list[str]) -> None:
    """Refuse a file that cannot be written or is in use, and let no output destroy data."""
    taken = set(map(os.path.realpath, inputs))
    outputs = given(args, "save", "report", "assignments")
    for name, path in outputs.items():
        check_writable(path)
        if os.path.realpath(path) in taken:
            raise ValueError(f"{flag(name)} would overwrite {path!r}, which this command uses")
        taken.add(os.path.realpath(path))
    if args.assignments:
        _check_assignments(args.assignments, inputs)
    if args.report:
        require("matplotlib", "plot")
        if args.report.lower().endswith((".pdf", ".docx", ".png", ".md")):
            say("warning", f"--report writes HTML, so {args.report!r} should end in .html")
    for name, path in outputs.items():
        if _may_be_data(Path(path), inputs) or (name != "save" and _is_fit(Path(path))):
            kept = next(x for i in count(1) if not os.path.lexists(x := f"{path}.{i}.bak"))
            shutil.copy2(path, kept)
            doubt = (
                f"{flag(name)} replaces {path!r}, which looks like data or a fit, and is not read"
            )
            say("warning", f"{doubt}. What it held is kept in {kept!r}")


def _check_assignments(path: str, inputs: list[str]) -> None:
    if _may_be_data(Path(path), inputs):
        raise ValueError(
            f"--assignments would overwrite {path!r}, which looks like data. Give the output "
            "another name, or delete that file"
        )
    if path.lower().endswith((".xlsx", ".xls", ".ods", ".parquet", ".json")):
        raise ValueError("--assignments writes CSV: give it a name that ends in .csv")


def _may_be_data(path: Path, inputs: list[str]) -> bool:
    """Whether a file is like the inputs, as the first of ``--assignments *.csv`` is."""
    kinds = {Path(name).suffix for name in inputs} - {"", ".safetensors"}
    head = _head(path) if path.suffix in kinds else b""
    return bool(head) and b"component" not in head  # as earlier outputs say


def _is_fit(path: Path) -> bool:
    """Whether a file starts as safetensors do: a length, and then JSON."""
    return _head(path)[5:10] == b'\0\0\0{"'


def _head(path: Path) -> bytes:
    if not path.is_file() or not os.access(path, os.R_OK):
        return b""
    with path.open("rb") as file:
        return file.read(10_000)
