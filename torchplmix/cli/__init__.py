"""The command line."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version

from torchplmix._text import printable
from torchplmix.cli import describe, fit, study

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="torchplmix", description="Bayesian mixtures of Plackett-Luce models for rankings."
    )
    parser.add_argument("--version", action="version", version=version("torchplmix"))
    commands = parser.add_subparsers(title="commands", required=True)
    for command in (fit, describe, study):
        command.register(commands)
    for each in (parser, *commands.choices.values()):
        each.allow_abbrev = False  # a new flag could make a short form ambiguous
    args = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _say("warning", message)  # type: ignore[assignment, misc]
            args.run(args)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, MemoryError) as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        if arguments is None:  # the process is ours: do not wait for a thread that is compiling
            os._exit(130)
        return 130
    return 0


def _say(kind: str, message: object) -> None:
    print(f"torchplmix: {kind}: {printable(message)}", file=sys.stderr, flush=True)
