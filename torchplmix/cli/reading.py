"""The files that a command reads, and the flags that say how."""

import argparse
import sys

from torchplmix._text import printable
from torchplmix.data.rankings import Rankings
from torchplmix.io.reading import read

__all__ = ["add_reading_options", "read_files"]


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the positional ``files`` and a flag for each option of `torchplmix.read`."""
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("--unranked", choices=("last", "absent"), default="last")


def read_files(args: argparse.Namespace) -> dict[str, Rankings]:
    """Read each file, and say on standard error how it was read."""
    datasets = {}
    for file in args.files:
        datasets[file] = read(file, unranked=args.unranked)
        print(printable(f"{file}: PrefLib"), file=sys.stderr)
    return datasets
