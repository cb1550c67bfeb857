"""The columns that describe each ballot: its id, count, weight, person, dataset and covariates."""

from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from torchplmix.io.ballots import Ballots
from torchplmix.io.cells import fold, integer, is_missing, number, unprotect
from torchplmix.io.limits import parse_count
from torchplmix.io.options import Options, option
from torchplmix.io.tables.names import ranked_item, role_of
from torchplmix.io.tables.table import Table

__all__ = ["WRITTEN", "add_roles", "find_roles", "is_constant", "keys_in"]

Roles = dict[str, int]

# The names that only `write` gives, and that count only beside its columns of ranks.
WRITTEN = {"sample_weight": "sample weight", "ranker": "ranker key", "ties": "ties"}


def find_roles(table: Table, options: Options, taken: Collection[int]) -> Roles:
    """Return the column of each role: the one that the user named, or else one of a usual name."""
    given = {r: getattr(options, r) for r in ("id", "count", "sample_weight", "ranker", "dataset")}
    roles = {role: table.column(name, role) for role, name in given.items() if name is not None}
    for role in ("id", "count", "unranked"):
        free = sorted(set(range(len(table.names))).difference(roles.values(), taken))
        found = [c for c in free if role_of(table.names[c]) == role and role not in roles]
        if role == "count" and len(found) > 1:
            raise ValueError(f"{table.show(found)} could each be the count. Pass {option('count')}")
        if role == "id" and 0 in free and table.names[0] in ("", "Unnamed: 0"):
            found.append(0)  # the row names that R and pandas write
        roles = ({role: found[0]} if found else {}) | roles
    if any(map(ranked_item, table.names)):
        found_written = {r: table.names.index(x) for r, x in WRITTEN.items() if x in table.names}
        roles = {r: c for r, c in found_written.items() if c not in taken} | roles
    return dict(sorted(roles.items(), key=lambda pair: pair[1]))


def add_roles(ballots: Ballots, table: Table, roles: Roles, first: slice | np.ndarray) -> None:
    """Give each ballot what its rows say of it; ``first`` picks the first row of each."""

    def one_a_ballot(role: str, read: Callable[[Table, int], np.ndarray]) -> np.ndarray:
        values = read(table, roles[role])
        if ballots.of_row is not None:
            table.refuse(
                [roles[role]],
                (values != values[first][ballots.of_row])[:, None],
                lambda x: f"the {role} {x} differs from the one in this ranker's first row",
            )
        return values[first]

    if ballots.ids is None and "id" in roles:
        ballots.ids = keys_in(table, roles["id"])[first]
    elif ballots.ids is None and not table.consecutive:
        ballots.ids = ballots.places
    if "count" in roles:
        ballots.counts = one_a_ballot("count", _counts)
    if "sample_weight" in roles:
        ballots.sample_weights = one_a_ballot("sample_weight", _weights)
    for role in roles.keys() & {"ranker", "dataset"}:
        empty = table.body.codes[:, [roles[role]]] == 0
        table.refuse([roles[role]], empty, lambda _: "the name is missing")
    if "ranker" in roles:
        absent = filter(is_missing, table.body.take_columns([roles["ranker"]]).texts)
        cause = "the name is missing; give each such person a name of their own"
        table.refuse_texts([roles["ranker"]], dict.fromkeys(absent, cause))
        ballots.rankers = one_a_ballot("ranker", keys_in)
    if "dataset" in roles:
        codes, texts = table.body.take_columns([roles["dataset"]])
        ballots.datasets = np.array(texts, object)[codes[first, 0]]
    if "ranker" in roles and "sample_weight" in roles:
        _check_one_weight_a_person(table, roles)
    if "unranked" in roles:
        is_absent = _setting(table, roles["unranked"], "last", "absent") == "absent"
        ballots.unranked = "absent" if is_absent else "last"
        ballots.notes.append(f"the file says that unranked items are {ballots.unranked}")
    if "ties" in roles:
        ballots.has_ties = bool(_setting(table, roles["ties"], "keep"))


def is_constant(ballots: Ballots, table: Table, column: int, first: slice | np.ndarray) -> bool:
    """Whether all the rows of each ballot agree in a column."""
    codes = table.body.codes[:, column]
    return ballots.of_row is None or bool((codes == codes[first][ballots.of_row]).all())


def keys_in(table: Table, column: int) -> np.ndarray:
    """Return integers if every key is written as one, and otherwise strings."""
    codes, texts = table.body.take_columns([column])
    with suppress(ValueError, OverflowError):
        plain = texts[1:]
        if plain and plain[0].endswith(".0"):  # as a program writes a column with holes in it
            plain = [text.removesuffix(".0") for text in plain]
        numbers = list(map(int, plain))
        if codes.all() and list(map(str, numbers)) == plain:  # unlike "007"
            return np.array(numbers, np.int64)[codes[:, 0] - 1]
    return np.array(list(map(unprotect, texts)), object)[codes[:, 0]]


def _counts(table: Table, column: int) -> np.ndarray:
    codes, texts = table.body.take_columns([column])
    values, causes = [0] * len(texts), {}
    for code, text in enumerate(texts):
        try:
            values[code] = parse_count(text, table.decimal_comma)
        except ValueError as error:
            advice = (
                f". If these are survey weights, name the column with {option('sample_weight')}"
            )
            is_fraction = integer(text) is None and (number(text) or 0) > 0
            causes[text] = f"{error}{advice * is_fraction}"
    table.refuse_texts([column], causes)
    return np.array(values, np.int64)[codes[:, 0]]


def _weights(table: Table, column: int) -> np.ndarray:
    table.refuse_texts([column], table.thousands([column]))
    codes, texts = table.body.take_columns([column])
    values = np.array([number(text) for text in texts], float)[codes]
    table.refuse(
        [column],
        ~(np.isfinite(values) & (values >= 0)),
        lambda text: f"the sample weight is {text[:40]!r}, not a number from 0 up",
    )
    return values[:, 0]


def _check_one_weight_a_person(table: Table, roles: Roles) -> None:
    weights = pd.Series(_weights(table, roles["sample_weight"]))
    keys = [table.body.codes[:, roles[role]] for role in ("ranker", "dataset") if role in roles]
    table.refuse(
        [roles["sample_weight"]],
        (weights != weights.groupby(keys).transform("first")).to_numpy()[:, None],
        lambda text: f"the sample weight {text} differs from the one in this person's first row",
    )


def _setting(table: Table, column: int, *choices: str) -> str:
    """Return the one word that fills a column."""
    codes, texts = table.body.take_columns([column])
    words = np.array([fold(text) for text in texts], object)[codes]
    word = words[0, 0] if words[0, 0] in choices else choices[0]
    expected = " or ".join(f"{choice!r} in every row" for choice in choices)
    table.refuse([column], words != word, lambda text: f"expected {expected}, not {text[:60]!r}")
    return word
