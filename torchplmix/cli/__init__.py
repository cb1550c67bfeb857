"""The command line.

``--help`` must not wait for NumPy, pandas or PyTorch. The modules here therefore reach the library
through the lazy names of ``torchplmix``, or import from it inside the function that runs.
"""

import argparse
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from functools import cache, partial
from types import FrameType
from typing import NoReturn

from torchplmix.cli.messages import say, silence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    owns_process = arguments is None
    if owns_process and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_interrupt)
    try:
        args = make_parser().parse_args(arguments)
        with warnings.catch_warnings():
            once = cache(partial(say, "warning"))
            warnings.showwarning = lambda message, *_: once(str(message))  # type: ignore[assignment, misc]
            args.run(args)
    except BrokenPipeError:  # as after `| head`
        silence(sys.stdout)
        return 141
    except (ValueError, OSError, ImportError, MemoryError) as error:
        say("error", str(error) or "out of memory")  # only a MemoryError comes with no text
        return 1
    except KeyboardInterrupt:
        if owns_process:
            _quit()
        say("stopped", "interrupted")
        return 130
    finally:
        if signal.getsignal(signal.SIGINT) is _on_interrupt:  # Python's own exit takes a while
            signal.signal(signal.SIGINT, signal.SIG_DFL)
    return 0


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    from importlib.metadata import version

    from torchplmix.cli import describe, fit, selftest, study

    parser = argparse.ArgumentParser(
        prog="torchplmix", description="Bayesian mixtures of Plackett-Luce models for rankings."
    )
    parser.add_argument("--version", action="version", version=version("torchplmix"))
    commands = parser.add_subparsers(title="commands", required=True)
    for command in (fit, describe, study, selftest):
        command.register(commands)
    for each in (parser, *commands.choices.values()):
        each.allow_abbrev = False  # a new flag could make a short form ambiguous
    return parser


def _on_interrupt(_: int, frame: FrameType | None) -> None:
    """Raise as Python does, but not into an import: C extensions crash on it or swallow it."""
    if any("importlib._bootstrap" in f.f_code.co_filename for f, _ in traceback.walk_stack(frame)):
        _quit()
    raise KeyboardInterrupt


def _quit() -> NoReturn:
    """End at once, without waiting for a thread that is compiling."""
    say("stopped", "interrupted")
    os._exit(130)
