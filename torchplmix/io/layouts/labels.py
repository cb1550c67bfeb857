"""Turn the labels in a table's cells into items."""

import re
from typing import NamedTuple

import numpy as np

from torchplmix._text import listing, says_no_answer
from torchplmix._warnings import WARNING
from torchplmix.io.ballots import EMPTY, OVERVOTE, Marks
from torchplmix.io.cells import clean, fold, integer, is_missing, loosely
from torchplmix.io.layouts.numbers import USUAL_CODES
from torchplmix.io.options import option
from torchplmix.io.tables.table import Table

__all__ = ["PADDING", "Lookup", "are_numbers", "items_in", "look_up", "runs"]

_MARKERS = dict.fromkeys(("undervote", "skipped", "blank", "noselection"), EMPTY)
_MARKERS["overvote"] = OVERVOTE
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")
_BRACKETED = re.compile(r"[\[{]([^,]*,.*)[\]}]")
_SIGNS = re.compile(r"\s*[|;,=<>~\u223c\u2248\u2265]\s*")
_JOINS = re.compile(r"\s*[/&+,]\s*| and | or ")
_COUNTED = re.compile(r"\d+(?: *[:*]|x ) *(\D.*)")
_BESIDE_NUMBER = re.compile(r"\d+ +(\D.*)|(.*\S)(?: +[x*(-]|:) ?\d+\)?")  # "30 a", "c x30", "c: 30"
PADDING = ("0", "-1")
_MOST_ADVISED = 60  # items that an error spells out


class Lookup(NamedTuple):
    """The items, and what each label stands for: one item, none, or several that are tied."""

    items: tuple[str, ...]
    codes: np.ndarray  # the labels' items one after another: indices, or OVERVOTE
    sizes: np.ndarray  # (labels,) how many of the codes each has
    problems: dict[str, str]  # why some labels cannot be read
    notes: list[str]

    def marks(self, ballot: np.ndarray, rank: np.ndarray, label: np.ndarray) -> Marks:
        """Return the marks that some labels make."""
        which, at = runs(self.sizes, label)
        return Marks(ballot[which], rank[which], self.codes[at])


def runs(sizes: np.ndarray, picks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of runs laid end to end, return which pick each entry serves, and where the entry lies."""
    lengths, ends = sizes[picks], np.cumsum(sizes)[picks]
    which = np.repeat(np.arange(len(picks)), lengths)
    return which, np.arange(len(which)) + (ends - np.cumsum(lengths))[which]


def are_numbers(labels: list[str]) -> bool:
    """Whether the items go by numbers."""
    words = [label for label in labels if label and integer(label) is None]
    others = sum(map(bool, labels)) - len(words)
    return others > 0 and all(is_missing(word) or _marker(word) for word in words)


def items_in(
    table: Table, columns: list[int], items: tuple[str, ...] | None
) -> tuple[Lookup, np.ndarray]:
    """Return the items of cells that hold one each, and each cell's index or EMPTY."""
    codes, texts = table.body.take_columns(columns)
    lookup = look_up(texts, items, (), ties=False)
    table.refuse_texts(columns, lookup.problems)
    indices = np.full(len(texts), EMPTY, np.int32)
    indices[lookup.sizes > 0] = lookup.codes
    return lookup, indices[codes]


def look_up(
    labels: list[str], items: tuple[str, ...] | None, padding: tuple[str, ...], ties: bool = True
) -> Lookup:
    """Match labels to the user's ``items``, or else make an item of each, in sorted order.

    Where the items go by numbers, ``padding`` fills the unused positions, and then so does NA.
    With ``ties``, a label such as ``tea|milk`` is a tie.
    """
    known = set(items or ()) | set(labels)
    members = [_tied(x, known) if ties and x not in (items or ()) else [x] for x in labels]
    singles = list(dict.fromkeys(label for group in members for label in group))
    numeric = are_numbers(singles)
    keys = [str(n) if numeric and (n := integer(x)) is not None else x for x in singles]
    fillers = {key: code for key in keys if (code := _marker(key))}
    fillers |= {key: EMPTY for key in keys if is_missing(key) and (items or (numeric and padding))}
    fillers |= {key: EMPTY for key in keys if key in padding and numeric}
    unanswered = [*filter(says_no_answer, keys), *(_stray_codes(keys, fillers) if padding else ())]
    fillers |= dict.fromkeys(unanswered if items else (), EMPTY)

    problems, doubtful, joined, counted = {}, [], [], []
    if items is None:
        items = tuple(sorted(set(keys) - {"", *fillers}, key=_natural))
        problems = _suspicious([key for key in dict.fromkeys(keys) if key and key not in fillers])
        doubtful = [x for x in items if is_missing(x) or x in unanswered]
        named = set(items)
        joined = [x for x in items if ties and _is_made_of(named, _JOINS, x.strip("()"))]
        beside = filter(None, map(_BESIDE_NUMBER.fullmatch, items))
        counted = [match[0] for match in beside if (match[1] or match[2]) in named]
    index = _index(items, keys)
    if numeric and not any(integer(item) is not None for item in items):
        index = {str(i + 1): i for i in range(len(items))}
    meaning = {"": EMPTY} | fillers | index
    for label, key in zip(singles, keys, strict=True):
        if key not in meaning:
            problems[label] = f"{label[:60]!r} is not in {option('items')} ({listing(items)})"

    notes = []
    if empty := [key for key in fillers if meaning[key] == EMPTY]:
        notes.append(f"{listing(map(repr, empty))} read as empty")
    if doubtful:
        level = "" if set(doubtful).isdisjoint(unanswered) else WARNING
        notes.append(
            f"{level}{listing(map(repr, doubtful))} read as an item; if it marks an empty rank, "
            f"list the others in {option('items')}"
        )
    if joined:
        notes.append(
            f"{WARNING}{listing(map(repr, joined))} is read as one item, though its parts are "
            f"items too. Write a tie as 'a|b'; if it is one item, list all in {option('items')}"
        )
    if counted:
        notes.append(
            f"{WARNING}{listing(map(repr, counted))} is read as an item, though it is another "
            "with a number. Give counts a column of their own; if the number belongs to the name, "
            f"list all in {option('items')}"
        )
    code_of = {x: meaning.get(key, EMPTY) for x, key in zip(singles, keys, strict=True)}
    found = [[code_of[x] for x in group if code_of[x] != EMPTY] for group in members]
    causes = {
        label: problems[x]
        for label, group in zip(labels, members, strict=True)
        for x in group
        if x in problems
    }
    codes = np.array([code for group in found for code in group], np.int32)
    return Lookup(items, codes, np.array(list(map(len, found)), np.int64), causes, notes)


def _stray_codes(keys: list[str], fillers: dict[str, int]) -> list[str]:
    """Return the codes such as -99 that stand among names, or beyond items numbered 1, 2, ..."""
    numbers = {x: n for x in keys if x not in fillers and (n := integer(x)) is not None}
    codes = [x for x, n in numbers.items() if n in USUAL_CODES or (n == 0 and len(numbers) == 1)]
    largest = max((n for x, n in numbers.items() if x not in codes), default=0)
    is_dense = largest <= 2 * (len(numbers) - len(codes))
    return [x for x in codes if is_dense and not 0 < numbers[x] <= 2 * largest]


def _marker(label: str) -> int | None:
    """Return what one of a cast-vote record's keywords stands for."""
    return _MARKERS.get(re.sub(r"[\s_.()\[\]-]", "", fold(label)))


def _tied(label: str, known: set[str]) -> list[str]:
    """Return the items in ``{a, b}``, ``a|b`` or ``a;b``, or else the label as it is."""
    if match := _BRACKETED.fullmatch(label):
        return [clean(part).strip("'\"") for part in match[1].split(",")]
    for separator, enough in (("|", any), ("=", all), (";", all), (",", all)):
        parts = list(map(clean, label.split(separator))) if separator in label else []
        if parts and all(parts) and enough(part in known for part in parts):
            return parts
    return [label]


def _index(items: tuple[str, ...], keys: list[str]) -> dict[str, int]:
    """Return the item that each key spells: exactly, or else loosely if only one item fits."""
    exact = {item: i for i, item in enumerate(items)}
    loose: dict[str, list[int]] = {}
    for item, i in exact.items():
        loose.setdefault(loosely(item), []).append(i)
    return {key: found[0] for key in keys if len(found := loose.get(loosely(key), [])) == 1} | exact


def _suspicious(labels: list[str]) -> dict[str, str]:
    """Return the labels that should not become items unasked, each with the reason."""
    problems = {}
    spellings: dict[str, str] = {}
    for label in sorted(labels, key=lambda x: (len(x.encode(errors="replace")), x.isupper())):
        spellings.setdefault(loosely(label), label)
    merged = sorted(spellings.values(), key=_natural) if len(spellings) <= _MOST_ADVISED else None
    known = set(labels)
    mostly_numbers = 2 * sum(integer(label) is not None for label in labels) > len(labels)
    has_closer = any(_depth(label) < 0 for label in labels)
    for label in labels:
        if (first := spellings[loosely(label)]) != label:
            problems[label] = (
                f"{label[:60]!r} and {first[:60]!r} differ only in letter case, spacing or stops. "
                f"Are they one item? Pass {option('items', merged)} with one spelling to merge "
                "them, or list both to keep them apart"
            )
        elif _SPREADSHEET_ERROR.fullmatch(label):
            problems[label] = f"{label!r} is a spreadsheet's error, not an item"
        elif "\n" in label:
            problems[label] = f"{label[:60]!r} runs over several lines: a quote may be astray"
        elif has_closer and _depth(label) > 0:
            problems[label] = (
                f"{label[:60]!r} opens a bracket that another label closes. Write an ordering as "
                f"'a > b = c > d'; if the bracket belongs to a name, list all in {option('items')}"
            )
        elif _is_made_of(known, _SIGNS, label):
            problems[label] = (
                f"{label[:60]!r} seems to hold several items. Give each a place of its own, or "
                f"write a tie as 'a|b'; if it is one item, list them all in {option('items')}"
            )
        elif (counted := _COUNTED.fullmatch(label)) and counted[1] in known:
            problems[label] = (
                f"{label[:60]!r} seems to hold a count and an item. Give the counts a column of "
                f"their own; if it is one item, list them all in {option('items')}"
            )
        elif mostly_numbers and integer(label) is None:
            problems[label] = (
                f"{label[:60]!r} is not a whole number, as most items are. If it is an item, "
                f"list them all in {option('items')}"
            )
    return problems


def _depth(label: str) -> int:
    return sum(map(label.count, "([{")) - sum(map(label.count, ")]}"))


def _is_made_of(known: set[str], separator: re.Pattern[str], label: str) -> bool:
    parts = separator.split(label)
    return len(parts) > 1 and known.issuperset(parts)


def _natural(label: str) -> tuple[list[str | int], str]:
    """Sort ``item 2`` before ``item 10``."""
    parts = re.split(r"(\d{1,30})", fold(label))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label
