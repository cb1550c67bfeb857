"""PrefLib's ordinal formats: soc, soi, toc and toi, with the current header or the legacy one."""

import re
from dataclasses import dataclass, field

from torchplmix._text import plural
from torchplmix.data.encoding import check_item_count
from torchplmix.data.rankings import Rankings
from torchplmix.io.ballots import BallotBox, Ballots, on_line, tell_apart
from torchplmix.io.cells import clean, fold, integer
from torchplmix.io.limits import parse_count

__all__ = ["TYPES", "format_preflib", "parse_preflib"]

TYPES = ("soc", "soi", "toc", "toi")

# PrefLib has no field for this, and other readers pass over a description.
_ABSENT = "items that an order leaves out were absent"
_NAME = re.compile(r"alternative name (\d{1,18})")
_GROUP = re.compile(r"\s*(?:\{([^{}]*)\}|([^{},]+))\s*(?:,(?=.)|$)")
_COUNT = re.compile(r"^[^:,]*")
_QUOTED = re.compile(r'"(.*)"')

Line = tuple[int, str]


@dataclass
class _Header:
    names: dict[int, str] = field(default_factory=dict)
    n_items: int | None = None
    n_voters: int | None = None
    n_orders: int | None = None
    type: str | None = None
    absent: bool = False

    def add_name(self, number: int, name: str) -> None:
        if number in self.names:
            raise ValueError(f"item {number} is named twice")
        quoted = _QUOTED.fullmatch(name := clean(name))
        self.names[number] = clean(quoted[1]) if quoted else name


def parse_preflib(text: str) -> Ballots:
    """Parse a PrefLib file, and check its body against its header."""
    lines = [(n, line) for n, line in enumerate(map(clean, text.split("\n")), 1) if line]
    legacy = bool(lines) and not lines[0][1].startswith("#")
    header, body = _legacy_header(lines) if legacy else _current_header(lines)
    numbers = _item_numbers(header)
    index = {str(number): i for i, number in enumerate(numbers)}

    box, with_rest = BallotBox(), 0
    for number, line in body:
        with on_line(number):
            count, separator, order = line.partition("," if legacy else ":")
            if not separator:
                raise ValueError(f"expected a count and an order, not {line[:40]!r}")
            groups = _groups(order, index)
            listed = [item for group in groups for item in group]
            complete = len(set(listed)) == len(index)
            if header.type in ("soc", "toc") and not complete:
                raise ValueError(
                    f"the header promises complete orders ({header.type}), but this one has "
                    f"{len(set(listed))} of {len(index)} items"
                )
            if complete and len(listed) == len(index) and len(groups[-1]) > 1:
                groups.pop()
                with_rest += 1
            box.add(number, parse_count(clean(count)), groups)

    notes = ["legacy PrefLib" if legacy else "PrefLib"]
    if with_rest:
        notes.append(
            f"a last tie of all other items read as unranked on {plural(with_rest, 'line')}"
        )
    names = [header.names.get(number, "") for number in numbers]
    ballots = box.close(tell_apart(names, numbers, notes), notes)
    ballots.named = bool(header.names)
    ballots.unranked = "absent" if header.absent else None
    _check_totals(header, body, sum(ballots.counts.tolist()), text.endswith("\n"))
    return ballots


def format_preflib(data: Rankings, file_name: str, type: str) -> str:
    """Return the text of a soc or soi file, with the commonest orders first."""
    orderings, counts, _, _ = data._distinct
    if type == "soc" and (orderings.shape[1] < data.n_items or (orderings < 0).any()):
        raise ValueError("a .soc file holds complete orderings only: write a .soi file")
    fields = {
        "FILE NAME": file_name,
        "TITLE": file_name.rpartition(".")[0],
        "DESCRIPTION": _ABSENT if data.unranked == "absent" else "",
        "DATA TYPE": type,
        "MODIFICATION TYPE": "original",
        "RELATES TO": "",
        "RELATED FILES": "",
        "PUBLICATION DATE": "",
        "MODIFICATION DATE": "",
        "NUMBER ALTERNATIVES": data.n_items,
        "NUMBER VOTERS": data.n_rankers,
        "NUMBER UNIQUE ORDERS": len(counts),
    }
    for number, name in enumerate(data.items, 1):
        fields[f"ALTERNATIVE NAME {number}"] = f'"{name}"' if _QUOTED.fullmatch(name) else name
    lines = [f"# {key}: {value}" for key, value in fields.items()]
    for u in (-counts).argsort(kind="stable"):
        order = ",".join(str(item + 1) for item in orderings[u].tolist() if item >= 0)
        lines.append(f"{counts[u]}: {order}")
    return "\n".join(lines) + "\n"


def _current_header(lines: list[Line]) -> tuple[_Header, list[Line]]:
    header, body = _Header(), []
    for number, line in lines:
        if not line.startswith("#"):
            body.append((number, line))
            continue
        key, _, value = line[1:].partition(":")
        with on_line(number):
            match fold(key):
                case "number alternatives":
                    header.n_items = _number(value)
                    check_item_count(header.n_items)
                case "number voters":
                    header.n_voters = _number(value)
                case "number unique orders":
                    header.n_orders = _number(value)
                case "description":
                    header.absent = _ABSENT in value
                case "data type":
                    header.type = fold(value)
                    if header.type not in TYPES:
                        raise ValueError(f"data of type {header.type!r} are not rankings")
                case other if name := _NAME.fullmatch(other):
                    header.add_name(int(name[1]), value)
    return header, body


def _legacy_header(lines: list[Line]) -> tuple[_Header, list[Line]]:
    number, line = lines[0]
    with on_line(number):
        if (size := integer(line)) is None:
            raise ValueError(f"a PrefLib file starts with '#' or a number, not {line[:40]!r}")
        check_item_count(size)
    if len(lines) < size + 2:
        raise ValueError(f"the header promises {size:,} items, but the file ends within it")
    header = _Header(n_items=size)
    for number, line in lines[1 : size + 1]:
        with on_line(number):
            item, _, name = line.partition(",")
            header.add_name(_number(item), name)
    number, line = lines[size + 1]
    with on_line(number):
        if line.count(",") != 2:
            raise ValueError(f"expected 'voters,sum of counts,orders', not {line[:40]!r}")
        _, header.n_voters, header.n_orders = map(_number, line.split(","))
    return header, lines[size + 2 :]


def _number(text: str) -> int:
    if (number := integer(clean(text))) is None:
        raise ValueError(f"expected a whole number, not {clean(text)[:40]!r}")
    return number


def _item_numbers(header: _Header) -> list[int]:
    if not header.names:
        if header.n_items is None:
            raise ValueError("the header has no NUMBER ALTERNATIVES and names no items")
        return list(range(1, header.n_items + 1))
    if header.n_items not in (None, len(header.names)):
        raise ValueError(
            f"the header promises {header.n_items:,} items, but names {len(header.names):,}"
        )
    return sorted(header.names)


def _groups(order: str, index: dict[str, int]) -> list[list[int]]:
    """Return the items at each rank of ``1,{2,3},4``."""
    if order and "{" not in order and not order.endswith(","):
        return [[_item(token, index)] for token in order.lstrip().split(",")]
    groups, start = [], 0
    while start < len(order):
        if not (match := _GROUP.match(order, start)):
            raise ValueError(f"the order is malformed or cut off at {order[start:][:40]!r}")
        start = match.end()
        if tokens := match[1] or match[2]:
            groups.append([_item(token, index) for token in tokens.split(",")])
    return groups


def _item(token: str, index: dict[str, int]) -> int:
    if token not in index and (token := str(_number(token))) not in index:
        raise ValueError(f"item {token} is not declared in the header")
    return index[token]


def _check_totals(header: _Header, body: list[Line], n_voters: int, ends_line: bool) -> None:
    # A last line that was cut short keeps its count, but may now repeat another line's order.
    distinct = len({_COUNT.sub("", line).replace(" ", "") for _, line in body})
    n_orders = len(body) if ends_line and header.n_orders == len(body) else distinct
    for noun, promised, found in (
        ("voter", header.n_voters, n_voters),
        ("unique order", header.n_orders, n_orders),
    ):
        if promised is not None and promised != found:
            raise ValueError(
                f"the header promises {plural(promised, noun)}, but the body has {found:,}: "
                "the file is cut off or was edited"
            )
