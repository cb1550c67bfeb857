"""The options of `read`, and how messages spell them."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from torchplmix.io.cells import as_text

__all__ = ["LAYOUTS", "TableOptions", "as_flags", "check_choice", "names_of", "option"]

LAYOUTS = ("orderings", "ranks", "long", "cell")


@dataclass(frozen=True)
class TableOptions:
    """What the user said about a table; None wherever the table must speak for itself."""

    layout: str | None = None
    columns: tuple[str, ...] | None = None
    id: str | None = None
    count: str | None = None
    dataset: str | None = None
    items: tuple[str, ...] | None = None
    header: bool | None = None


def option(name: str, value: Any = None) -> str:
    """Spell an option as the caller would type it."""
    return _spelling.get()(name, value)


@contextmanager
def as_flags() -> Iterator[None]:
    """Within this block, messages name command-line flags instead of keywords."""
    token = _spelling.set(_flag)
    try:
        yield
    finally:
        _spelling.reset(token)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse a value that is neither None nor among the choices."""
    if value is not None and (not isinstance(value, str) or value not in choices):
        raise ValueError(f"{option(name)} takes {', '.join(map(repr, choices))}, not {value!r}")


def names_of(name: str, value: Any) -> tuple[str, ...] | None:
    """Return an option's one name or several names as a tuple."""
    if value is None:
        return None
    if isinstance(value, Set | Mapping):
        raise ValueError(f"{option(name)} takes a list, in order, not a {type(value).__name__}")
    several = isinstance(value, Iterable) and not isinstance(value, str)
    names = tuple(map(as_text, value if several else [value]))
    if not names or len(set(names)) < len(names) or not all(names):
        raise ValueError(f"{option(name)} takes distinct names, none empty, not {value!r}")
    return names


def _keyword(name: str, value: Any) -> str:
    return f"{name}=" if value is None else f"{name}={value!r}"


def _flag(name: str, value: Any) -> str:
    if value is None or isinstance(value, bool):
        return f"--no-{name}" if value is False else f"--{name}"
    return f"--{name} {shlex.quote(value)}"


_spelling: ContextVar[Callable[[str, Any], str]] = ContextVar("spelling", default=_keyword)
