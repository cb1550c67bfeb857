"""Turn the labels in a table's cells into items."""

import re
from typing import NamedTuple

import numpy as np

from torchplmix._text import listing
from torchplmix.io.ballots import EMPTY, OVERVOTE
from torchplmix.io.cells import fold, integer, is_missing
from torchplmix.io.options import option

__all__ = ["Lookup", "are_numbers", "look_up"]

_MARKERS = {"undervote": EMPTY, "skipped": EMPTY, "overvote": OVERVOTE}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")
_BRACKETED = re.compile(r"[\[{].*,.*[\]}]")
_PADDING = ("0", "-1")


class Lookup(NamedTuple):
    """The items, and what each label stands for."""

    items: tuple[str, ...]
    codes: np.ndarray  # for each label: an item's index, EMPTY or OVERVOTE
    problems: dict[str, str]  # why some labels cannot be read
    named: bool
    notes: list[str]


def are_numbers(labels: list[str]) -> bool:
    """Whether the items go by numbers."""
    words = [label for label in labels if label and integer(label) is None]
    others = sum(map(bool, labels)) - len(words)
    return others > 0 and all(is_missing(word) or _marker(word) for word in words)


def look_up(labels: list[str], items: tuple[str, ...] | None, padded: bool) -> Lookup:
    """Match labels to the user's ``items``, or else make an item of each, in sorted order.

    Where the items go by numbers and rows are ``padded``, 0, -1 and NA fill the unused positions.
    """
    numeric = are_numbers(labels)
    keys = [str(n) if numeric and (n := integer(x)) is not None else x for x in labels]
    fillers = {key: code for key in keys if (code := _marker(key))}
    fillers |= {key: EMPTY for key in keys if is_missing(key) and (items or (numeric and padded))}
    fillers |= {key: EMPTY for key in keys if key in _PADDING and numeric and padded}

    problems, doubtful = {}, []
    if items is None:
        items = tuple(sorted(set(keys) - {"", *fillers}, key=_natural))
        problems = _suspicious([key for key in keys if key and key not in fillers])
        doubtful = list(filter(is_missing, items))
    index = _index(items, keys)
    if numeric and not any(integer(item) is not None for item in items):
        index = {str(i + 1): i for i in range(len(items))}
    meaning = {"": EMPTY} | fillers | index
    for label, key in zip(labels, keys, strict=True):
        if key not in meaning:
            problems[label] = f"{label[:60]!r} is not in {option('items')} ({listing(items)})"

    notes = []
    if empty := [key for key in fillers if meaning[key] == EMPTY]:
        notes.append(f"{listing(map(repr, empty))} read as empty")
    if doubtful:
        notes.append(
            f"{listing(map(repr, doubtful))} read as an item; if it marks an empty rank, "
            f"list the others in {option('items')}"
        )
    named = items != tuple(str(i + 1) for i in range(len(items)))
    codes = np.array([meaning.get(key, EMPTY) for key in keys], np.int32)
    return Lookup(items, codes, problems, named, notes)


def _marker(label: str) -> int | None:
    """Return what one of a cast-vote record's keywords stands for."""
    return _MARKERS.get(fold(label).rstrip("."))


def _index(items: tuple[str, ...], keys: list[str]) -> dict[str, int]:
    """Return the item that each key spells: exactly, or else loosely if only one item fits."""
    exact = {item: i for i, item in enumerate(items)}
    loose: dict[str, list[int]] = {}
    for item, i in exact.items():
        loose.setdefault(fold(item), []).append(i)
    return {key: found[0] for key in keys if len(found := loose.get(fold(key), [])) == 1} | exact


def _suspicious(labels: list[str]) -> dict[str, str]:
    """Return the labels that should not become items unasked, each with the reason."""
    problems = {}
    spellings: dict[str, str] = {}
    known = set(labels)
    mostly_numbers = 2 * sum(integer(label) is not None for label in labels) > len(labels)
    for label in labels:
        first = spellings.setdefault(fold(label), label)
        if first != label:
            problems[label] = (
                f"{label[:60]!r} and {first[:60]!r} differ only in letter case or spacing. "
                f"List the items in {option('items')}: one spelling to merge them, "
                "both to keep them apart"
            )
        elif _SPREADSHEET_ERROR.fullmatch(label):
            problems[label] = f"{label!r} is a spreadsheet's error, not an item"
        elif "\n" in label:
            problems[label] = f"{label[:60]!r} runs over several lines: a quote may be astray"
        elif _BRACKETED.fullmatch(label) or _joins(label, known):
            problems[label] = (
                f"{label[:60]!r} seems to hold several items. If it is a tie, write 'overvote' "
                f"in its place; if it is one item, list them all in {option('items')}"
            )
        elif mostly_numbers and integer(label) is None:
            problems[label] = (
                f"{label[:60]!r} is not a whole number, as most items are. If it is an item, "
                f"list them all in {option('items')}"
            )
    return problems


def _joins(label: str, known: set[str]) -> bool:
    """Whether a label is several of the others in one cell, such as ``tea|milk``."""
    parts = re.split(r"\s*[|;,=>]\s*", label)
    return len(parts) > 1 and known.issuperset(parts)


def _natural(label: str) -> tuple[list[str | int], str]:
    """Sort ``item 2`` before ``item 10``."""
    parts = re.split(r"(\d{1,30})", fold(label))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label
