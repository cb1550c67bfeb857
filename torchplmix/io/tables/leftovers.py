"""Question the columns that have no use, but may count, weight or name the rankers."""

import re

import numpy as np

from torchplmix._warnings import WARNING
from torchplmix.io.ballots import Ballots
from torchplmix.io.cells import integer, number
from torchplmix.io.options import option
from torchplmix.io.tables.names import (
    may_count,
    may_name_people,
    may_weight,
    names_people,
    role_of,
)
from torchplmix.io.tables.roles import is_constant
from torchplmix.io.tables.table import Table

__all__ = ["check_weights", "note_rankers"]

_GROUPED = re.compile(r"\d{1,3}([ ,'\u202f]\d{3})+")  # 1,200
_FORMATTED = re.compile(r"\d[\d ,.'\u202f]*%?")


def note_rankers(
    ballots: Ballots, table: Table, spare: list[int], first: slice | np.ndarray
) -> None:
    """Point out a column that seems to name the people who each gave several ballots."""
    likeliest = sorted(spare, key=lambda column: not names_people(table.names[column]))
    for column in likeliest if ballots.rankers is None else []:
        name, codes = table.names[column], table.body.codes[first, column]
        if (
            (names_people(name) or may_name_people(name))
            and codes.all()
            and 1 < len(np.unique(codes)) < len(codes)
            and is_constant(ballots, table, column, first)
        ):
            ballots.notes.append(
                f"each ballot counts as a person of its own, but values of {name!r} recur: if it "
                f"names who ranked, pass {option('ranker', name)}"
            )
            return


def check_weights(
    ballots: Ballots, table: Table, spare: list[int], first: slice | np.ndarray, is_left_out: bool
) -> None:
    """Do not pass over in silence a column whose name says that it counts or weights the ballots.

    The usual names are an error, unless the user picked other columns. The rest are a warning.
    """
    for column in spare:
        name, role = table.names[column], role_of(table.names[column])
        is_weight = (
            role == "possible weight" or may_weight(name)
        ) and ballots.sample_weights is None
        is_count = role == "possible count" or may_count(name)
        cells = table.body.sample(column) if is_weight or is_count else []
        is_formatted = all(map(_FORMATTED.fullmatch, cells))
        if not cells or not (is_formatted or table.is_numeric(column)):
            continue
        if not is_constant(ballots, table, column, first):
            continue
        are_whole = all(integer(text) is not None or _GROUPED.fullmatch(text) for text in cells)
        remedies = [f"{option('sample_weight', name)} if it holds survey weights"] * is_weight
        if (ballots.counts == 1).all() and (are_whole or may_count(name)):
            once = "" if are_whole else ", once its shares are turned into numbers of rankers"
            remedies.insert(0, f"{option('count', name)} if it counts them{once}")
        if not remedies:
            continue
        doubt, advice = f"column {name!r} may count rankers, or weight them", " or ".join(remedies)
        if role and not is_left_out and all(number(text) is not None for text in cells):
            raise ValueError(
                f"{doubt}. Pass {advice}. If it does neither, list the rankings' own in "
                f"{option('columns')}, or make it a covariate with {option('covariates', [name])}"
            )
        ballots.notes.append(f"{WARNING}{doubt}, but is not used. Pass {advice}")
