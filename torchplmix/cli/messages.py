"""What the command line says on standard error."""

import os
import sys
from typing import TextIO

from torchplmix._text import printable


def say(kind: str, message: object) -> None:
    """Print one line, such as ``torchplmix: warning: ...``. A lost reader must not cost a fit."""
    if sys.stderr is None:
        return
    try:
        print(f"torchplmix: {kind}: {printable(message)}", file=sys.stderr, flush=True)
    except OSError:
        silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Send all that is left of a broken stream nowhere, so that Python can flush it at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
