"""Decide which columns of a table hold what, or say which option would."""

import re
from typing import NamedTuple

import numpy as np

from torchplmix._text import listing
from torchplmix.io import qualtrics
from torchplmix.io.cells import fold
from torchplmix.io.headers import position_of, rank_in, ranked_item, role_of
from torchplmix.io.options import TableOptions, option
from torchplmix.io.plausibility import check_columns
from torchplmix.io.table import Table

__all__ = ["Plan", "plan_table"]

_DESCRIPTIONS = {
    "orderings": "orderings (a column for each position)",
    "ranks": "ranks (a column for each item)",
    "long": "long (ranker, item, rank)",
    "cell": "an ordering in each cell",
}
_BRACKETED = re.compile(r"(.*)\[(.+)\]", re.DOTALL)  # a grid of Google Forms or LimeSurvey


class Plan(NamedTuple):
    """How to read a table."""

    layout: str
    columns: list[int]  # in the long layout: ranker, item, rank
    names: list[str]  # of those columns, without the words around an item's name
    roles: dict[str, int]  # the columns for "id", "count", "dataset" and "unranked", if any
    notes: list[str]


def plan_table(table: Table, options: TableOptions) -> Plan:
    """Settle the layout and the use of each column."""
    given = {"id": options.id, "count": options.count, "dataset": options.dataset}
    roles = {role: table.column(name, role) for role, name in given.items() if name is not None}
    chosen = _named_columns(table, options.columns) if options.columns else None
    for role in ("id", "count", "unranked"):
        taken = {*roles.values(), *(chosen or ())}
        if role not in roles and (column := _usual_column(table, role, taken)) is not None:
            roles[role] = column
    free = [c for c in range(len(table.names)) if c not in roles.values()]

    layout, columns = options.layout, chosen
    if columns is None:
        layout, columns = _usual_columns(table, free, roles, layout)
    names = _plain_names(table, columns)
    layout = layout or _layout_of(table, columns, names, options)
    if layout == "long" and len(columns) == 3:
        if options.id is not None and roles["id"] != columns[0]:
            raise ValueError(f"{option('id')} does not apply: the ranker column holds the ids")
        roles["id"] = columns[0]
    _check_uses(table, layout, columns, roles)

    ignored = [c for c in range(len(table.names)) if c not in {*columns, *roles.values()}]
    if chosen is None and table.labels is None:
        check_columns(table, layout, columns, roles.get("count"), options.count is not None)
    notes = [f"{_DESCRIPTIONS[layout]} in {table.show(columns, 3)}"]
    notes += [f"{role} from {table.show([column])}" for role, column in roles.items()]
    notes += [f"not used: {table.show(ignored, 3)}"] if ignored else []
    return Plan(layout, columns, names, roles, notes)


def _named_columns(table: Table, wanted: tuple[str, ...]) -> list[int]:
    """Return the columns listed, or those that one name starts."""
    if len(wanted) == 1 and table.find(wanted[0]) is None:
        start = fold(wanted[0])
        for question, columns in qualtrics.questions(table).items():
            if table.labels is not None and fold(question) == start.rstrip("_"):
                return columns
        boundary = r"(?!\d)" if start[-1].isdigit() else ""  # Q1 does not start Q10
        pattern = re.compile(re.escape(start) + boundary)
        found = [c for c, name in enumerate(table.names) if pattern.match(fold(name))]
        if found:
            return _position_columns(table, found) or found
    return [table.column(name, "columns") for name in wanted]


def _usual_column(table: Table, role: str, taken: set[int]) -> int | None:
    found = [c for c, name in enumerate(table.names) if role_of(name) == role and c not in taken]
    if role == "count" and len(found) > 1:
        raise ValueError(f"{table.show(found)} could each be the count. Pass {option('count')}")
    if role == "id" and 0 not in taken and table.names[0] in ("", "Unnamed: 0"):
        found.append(0)  # the row names that R and pandas write
    return found[0] if found else None


def _usual_columns(
    table: Table, free: list[int], roles: dict[str, int], layout: str | None
) -> tuple[str | None, list[int]]:
    """Return the columns that hold the rankings, and their layout if their names tell."""
    if table.labels is not None:
        return layout, _only("question", qualtrics.questions(table))
    if layout in (None, "ranks") and (found := [c for c in free if ranked_item(table.names[c])]):
        return "ranks", found
    if layout in (None, "long"):
        found = [c for r in ("item", "rank") for c in free if role_of(table.names[c]) == r]
        if "id" in roles and [role_of(table.names[c]) for c in found] == ["item", "rank"]:
            return "long", [roles["id"], *found]
        if layout == "long":
            return layout, []
    if layout != "cell" and (found := _position_columns(table, free)):
        return layout, found
    if layout in (None, "cell") and (found := [c for c in free if _has_arrows(table, c)]):
        return "cell", _only("ranking", {table.names[c]: [c] for c in found})
    if layout == "ranks":
        return layout, [c for c in free if not _is_prose(table, c)]
    return layout, free


def _only(noun: str, groups: dict[str, list[int]]) -> list[int]:
    if len(groups) != 1:
        found = f"several {noun}s: {listing(map(repr, groups))}" if groups else f"no {noun}"
        raise ValueError(f"the table has {found}. Name the one to read with {option('columns')}")
    return next(iter(groups.values()))


def _position_columns(table: Table, among: list[int]) -> list[int]:
    """Return the columns named for positions, best first, if there are any."""
    positions = {c: position for c in among if (position := position_of(table.names[c]))}
    if len(positions) < 2:
        return []
    contests: dict[str, list[int]] = {}
    for column in sorted(positions, key=lambda c: positions[c].number):
        contests.setdefault(positions[column].contest, []).append(column)
    columns = _only("contest", contests)
    numbers = [positions[c].number for c in columns]
    if numbers not in (list(range(len(numbers))), list(range(1, len(numbers) + 1))):
        raise ValueError(
            f"the columns {table.show(columns)} miss or repeat a position. "
            f"List those to read, best first, in {option('columns')}"
        )
    return columns


def _plain_names(table: Table, columns: list[int]) -> list[str]:
    if table.labels is not None:
        return qualtrics.choice_names([table.labels[c] for c in columns])
    names = [table.names[c] for c in columns]
    matches = [match for name in names if (match := _BRACKETED.fullmatch(name))]
    is_grid = len(matches) == len(names) and len({match[1] for match in matches}) == 1
    if is_grid and not any(map(ranked_item, names)):
        return [match[2] for match in matches]
    return [ranked_item(name) or name for name in names]


def _layout_of(table: Table, columns: list[int], names: list[str], options: TableOptions) -> str:
    """Return the one layout that these columns can have."""
    if len(columns) == 1:
        return "cell"
    if columns and all(ranked_item(table.names[c]) for c in columns):
        return "ranks"
    numeric = [table.is_numeric(c) for c in columns]
    positions = [position for name in names if (position := position_of(name))]
    if names and len(positions) == len(names):
        # Over numbers, "rank 2" may be the item ranked second or the rank of item 2.
        if not all(numeric) or all(position.noun != "rank" for position in positions):
            return "orderings"
    elif table.labels is not None and all(numeric):
        return "ranks"
    elif options.columns and numeric[1:] == [False, True] and table.body.codes[:, columns[2]].any():
        return "long"
    if columns and all(numeric):
        raise ValueError(
            f"the numbers in {table.show(columns)} could be orderings or ranks. Pass "
            f"{option('layout', 'ranks')} if each column is an item and holds its rank, or "
            f"{option('layout', 'orderings')} if each column is a position and holds an item"
        )
    raise ValueError(
        f"cannot tell how {table.show(columns) or 'its columns'} hold rankings. Name the layout "
        f"(orderings, ranks, long or cell) with {option('layout')}, and the columns to read "
        f"with {option('columns')}"
    )


def _is_prose(table: Table, column: int) -> bool:
    """Whether a column holds some text and not one rank."""
    ranks = [rank_in(text) for text in table.body.take_columns([column]).texts]
    return None in ranks and not any(ranks)


def _has_arrows(table: Table, column: int) -> bool:
    """Whether a column holds orderings such as ``a > b``, and not the odd remark with one."""
    codes, texts = table.body.take_columns([column])
    share = np.array([">" in text.strip(">") for text in texts])[codes].mean()
    return bool(share > (0 if role_of(table.names[column]) == "cell" else 0.5))


def _check_uses(table: Table, layout: str, columns: list[int], roles: dict[str, int]) -> None:
    if layout == "long" and len(columns) != 3:
        raise ValueError(
            f"list the ranker, item and rank columns, in order, in {option('columns')}"
        )
    if layout == "cell" and len(columns) != 1:
        raise ValueError(f"name the one column that holds the orderings with {option('columns')}")
    if not columns:
        raise ValueError(f"no column is left for the rankings. Name them with {option('columns')}")
    uses = [*columns[layout == "long" :], *roles.values()]
    if len(set(uses)) < len(uses):
        raise ValueError(f"column {table.show([max(uses, key=uses.count)])} is named for two uses")
