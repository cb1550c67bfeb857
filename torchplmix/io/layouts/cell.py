"""A whole ordering in one cell: ``a > b = c``, ``a;b;c;`` or ``["a", ["b", "c"]]``."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np

from torchplmix._warnings import WARNING
from torchplmix.io.ballots import Ballots
from torchplmix.io.cells import clean, integer, number
from torchplmix.io.layouts.labels import are_numbers, look_up, runs
from torchplmix.io.layouts.layout import Confidence, Layout, Read, Reading, Search, ballots_in
from torchplmix.io.layouts.offers import unused_offers
from torchplmix.io.layouts.positions import unordered, worst_first
from torchplmix.io.limits import check_cells
from torchplmix.io.options import Options, option
from torchplmix.io.tables.names import role_of, words_of
from torchplmix.io.tables.table import Table

__all__ = ["LAYOUT", "has_arrows", "splitter"]

Groups = list[list[str]]

_STRING = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'"""
_TOKEN = re.compile(rf"""{_STRING}|[\[\]{{}}]|[^\[\]{{}},"'\s][^\[\]{{}},]*""")
_LIST = re.compile(r"\[(.*)\]|c?\((.*)\)", re.DOTALL)
_SPACED = re.compile(r"(?:\d++|\w)(?: +(?:\d++|\w))*+")  # "3 1 2" and "C A B"
_ARROW = re.compile("(?:--?|=)>")
_DOTS = re.compile(r"[>,;] *(\.\.\.?|\u2026) *([>,;]|$)")
_NUMBERED = re.compile(r"#?\d+ ?[.):=-] *(\D.*)|(.*?[^\d ]) *[=:(] *-?[\d.]+\)?")  # "1. a", "a=2"
_AS_SHOWN = {
    "do",
    "display",
    "displayed",
    "shown",
    "presented",
    "presentation",
    "options",
    "offered",
}
_SEPARATORS = (";", "|", "\n", "\t", "\u2192", ",")
_ORDER_WORDS = {"rank", "ranks", "ranked", "ranking", "rankings", "order", "ordering", "prioritize"}
_VALUES = {"ranks", "scores", "ratings", "points"}


def propose(search: Search) -> Iterator[Reading]:
    """Offer each column of arrows, or else each column of lists whose labels recur."""
    table, columns = search.table, search.columns
    is_alone = len(columns) == 1
    texts = table.body.take_columns(columns).texts if is_alone else []
    if is_alone and (search.options.columns or any(">" in text or " < " in text for text in texts)):
        yield Reading(columns, Confidence.BY_CELLS)
    elif arrows := [c for c in columns if has_arrows(table, c)]:
        yield from (Reading([c], Confidence.BY_CELLS, table.names[c]) for c in arrows)
    else:
        found = {c: confidence for c in columns if (confidence := _confidence(table, c))}
        if not found and splitter(texts[1:]):
            found = {columns[0]: Confidence.POSSIBLE}
        yield from (Reading([c], sure, table.names[c]) for c, sure in found.items())


def parse(table: Table, columns: list[int], options: Options) -> Ballots:
    """Return a ballot for each row."""
    codes, texts = table.body.take_columns(columns)
    if (split := splitter(texts[1:], options.items or ())) is None:
        raise ValueError(
            f"no cell of {table.show(columns)} holds an ordering like 'a > b', 'a;b' or '[a, b]'"
            + "; write 'b < a' best first, as 'a > b'" * any("<" in text for text in texts)
        )
    weak = (x for x in texts if ">=" in x and any(own[0] == "" for own in split(x)[1:]))
    table.refuse_texts(columns, dict.fromkeys(weak, "'>=' may be a win or a tie: write '>' or '='"))
    if not options.items:
        table.refuse_texts(columns, _numbered(texts, split))
        dotted = (x for x in texts if _DOTS.search(x))
        cause = "dots stand for items: write those out, tied with '=', or end the ordering there"
        table.refuse_texts(columns, dict.fromkeys(dotted, cause))
    known: dict[str, int] = {}
    labels: list[int] = []
    ranks, sizes = [], []
    for text in texts:  # each distinct cell once
        before = len(labels)
        for rank, group in enumerate(split(text), 1):
            for label in group:
                labels.append(known.setdefault(label, len(known)))
                ranks.append(rank)
        sizes.append(len(labels) - before)
    lookup = look_up([clean(label) for label in known], options.items, padding=("-1",))
    if are_numbers(list(known)) and _VALUES.intersection(words_of(table.names[columns[0]])[-1:]):
        lookup.notes.append(
            f"{WARNING}the numbers in {table.show(columns)} are read as items, best first. If they "
            f"are the items' ranks or scores, give each a column, and pass "
            f"{option('layout', 'ranks')}"
        )
    if not options.items:
        lookup.notes.extend(_cut_names(texts, split))
    if problems := lookup.problems:
        held = ((x, clean(label)) for x in texts for group in split(x) for label in group)
        table.refuse_texts(columns, {x: problems[label] for x, label in held if label in problems})

    check_cells(len(codes), max(sizes))
    cell = np.repeat(np.arange(len(texts)), sizes)
    distinct = lookup.marks(cell, np.array(ranks, np.int32), np.array(labels, np.int64))
    ballot, at = runs(np.bincount(distinct.ballot, minlength=len(texts)), codes[:, 0])
    marks = distinct._replace(ballot=ballot, rank=distinct.rank[at], item=distinct.item[at])
    return ballots_in(table, lookup.items, marks, lookup.notes)


def _parallel_lists(read: Read) -> Iterator[str]:
    """Question a list beside another as long, where one holds numbers and the other names."""
    table = read.table.take_rows(slice(200))

    def lists_in(column: int) -> tuple[list[int], bool]:
        codes, texts = table.body.take_columns([column])
        split = splitter(texts[1:]) or (lambda _: [])
        labels = [[clean(x) for group in split(text) for x in group] for text in texts]
        is_numeric = all(number(x) is not None for own in labels for x in own)
        return [len(labels[code]) for code in codes[:, 0]], is_numeric

    sizes, is_numeric = lists_in(read.columns[0])
    for column in read.spare:
        if lists_in(column) == (sizes, not is_numeric):
            yield (
                f"{table.show(read.columns)} is read as the ordering, and {table.show([column])}, "
                "with lists as long, is not used. If one ranks or scores the other's items, give "
                "each item a row, as pandas' explode does; if not, leave that column out"
            )


def splitter(cells: list[str], items: tuple[str, ...] = ()) -> Callable[[str], Groups] | None:
    """Return the function that splits a column's cells into the labels at each rank."""
    if not cells:
        return None
    if all(_LIST.fullmatch(x) and ">" not in re.sub(_STRING, "", x) for x in cells):
        return _list
    if _are_split_by_arrows(cells):
        are_arrows = all(len(_ARROW.findall(x)) == x.count(">") for x in cells)
        sign = _ARROW if are_arrows else re.compile(">")
        return lambda text: [group.split("=") for group in sign.split(text)]
    for separator in _SEPARATORS:
        if any(separator in x and x not in items for x in cells):
            return partial(_split_at, separator, [x for x in items if separator in x])
    if all(map(_SPACED.fullmatch, cells)) and any(" " in x for x in cells):
        return lambda text: [[label] for label in text.split()]
    return None


def _are_split_by_arrows(cells: list[str]) -> bool:
    """Whether ``>`` parts the items, and is not in a name, as in ``tea, Range >300km, milk``."""
    if not any(">" in x for x in cells) or all(x.endswith(";") for x in cells):
        return False
    parts = {part.strip() for x in cells[:1000] for part in x.split(">")}
    for separator in _SEPARATORS:
        labels = {label.strip() for x in cells[:1000] for label in x.split(separator)}
        sides = [side.strip() for label in labels for side in label.split(">") if side.strip()]
        if len(set(sides)) == len(sides) and sum(separator in x for x in parts) > len(labels):
            return False
    return True


def _split_at(separator: str, whole: list[str], text: str) -> Groups:
    """Split a cell, but not within the names that hold the separator."""
    for name in sorted(whole, key=len, reverse=True):
        text = text.replace(name, name.replace(separator, "\0"))
    parts = text.rstrip(separator).split(separator)
    return [[x.replace("\0", separator) if whole else x] for x in parts]


def _cut_names(texts: list[str], split: Callable[[str], Groups]) -> list[str]:
    """Warn of two labels that only occur one after the other, as the parts of a name would."""
    lists = [[x for group in split(text) for x in group] for text in texts[1:1000]]
    uses = Counter(clean(label) for own in lists for label in own)
    steps = Counter((clean(a), b) for own in lists for a, b in pairwise(own))
    return [
        f"{WARNING}{a!r} is always followed by {clean(b)!r}. If they are one name with a comma, "
        f"list all in {option('items')}"
        for (a, b), n in steps.items()
        if n == uses[a] == uses[clean(b)] > 5 and any(f"{a},{b}" in text for text in texts)
    ][:1]


def _numbered(texts: list[str], split: Callable[[str], Groups]) -> dict[str, str]:
    """Return every cell, with the reason, if the same names recur under different numbers."""
    names: dict[str, str] = {}
    for text in texts[1:1000]:
        found = [_NUMBERED.fullmatch(clean(label)) for group in split(text) for label in group]
        own = {match[0]: match[1] or match[2] for match in found if match}
        if len(set(own.values())) < len(found):
            return {}
        names |= own
    cause = (
        "the items seem to carry their ranks or scores. List them best first without the numbers, "
        f"or give each a column; if the numbers belong to the names, list all in {option('items')}"
    )
    return dict.fromkeys(texts[1:], cause) if len(set(names.values())) < len(names) else {}


def _list(text: str) -> Groups:
    """Split a list as JSON, Python, NumPy or R prints it; a list or set within it is a tie."""
    inner = text[text.startswith("c") + 1 : -1]
    groups: Groups = []
    depth = 0
    for token in inner.split() if _SPACED.fullmatch(inner.strip()) else _TOKEN.findall(inner):
        if depth <= 0 and token not in ("]", "}"):
            groups.append([])
        if token in ("[", "{", "]", "}"):
            depth = max(depth + (1 if token in "[{" else -1), 0)
        else:
            groups[-1].append(_unquoted(token))
    return groups


def _unquoted(token: str) -> str:
    if token[0] == '"':
        with suppress(ValueError):
            return json.loads(token).encode().decode()  # which refuses half a character
    return re.sub(r"\\(.)", r"\1", token[1:-1]) if token[0] in "'\"" else token


def has_arrows(table: Table, column: int) -> bool:
    """Whether a column holds orderings such as ``a > b``, and not the odd remark with one."""
    if role_of(table.names[column]) == "cell":
        return any(">" in text.strip(">") for text in table.body.take_columns([column]).texts)
    arrows = sum(">" in text.strip(">") for text in table.body.sample(column))
    return 2 * arrows > min(len(table.places), 500)


def _confidence(table: Table, column: int) -> Confidence | None:
    """Tell orderings from remarks, and from ticked boxes, which always come in one order."""
    cells = table.body.sample(column)
    if table.is_numeric(column) or (split := splitter(cells)) is None:
        return None
    lists = [[clean(label) for group in split(text) for label in group] for text in cells]
    labels = {label for own in lists for label in own}
    name = table.names[column]
    is_named = role_of(name) == "cell" or bool(_ORDER_WORDS & set(words_of(name)))
    steps = {pair for own in lists for pair in pairwise(own)}
    is_shuffled = any((b, a) in steps for a, b in steps if a != b)
    if not is_named and not (is_shuffled and 2 * len(labels) <= sum(map(len, lists))):
        return None
    if len(words := words_of(name)) < 4 and _AS_SHOWN & set(words):
        return Confidence.POSSIBLE
    # A list of numbers may as well hold each item's rank.
    are_numbers = all(integer(label) is not None for label in labels)
    is_full = all(set(own) == labels for own in lists)
    if are_numbers and labels <= set(map(str, range(max(map(len, lists)) + 1))):
        return Confidence.POSSIBLE
    return Confidence.BY_CELLS if is_named or is_full else Confidence.POSSIBLE


LAYOUT = Layout(
    "cell",
    "each cell lists items, best first",
    "the one column that holds the orderings",
    (),
    propose,
    parse,
    range(1, 2),
    (worst_first, unordered, unused_offers, _parallel_lists),
)
