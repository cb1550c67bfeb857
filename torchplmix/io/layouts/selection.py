"""Ask every layout how it would read a table; take the surest, or show the user the choice."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from torchplmix._text import listing
from torchplmix._warnings import WARNING
from torchplmix.io.ballots import LOST, Ballots
from torchplmix.io.cells import fold
from torchplmix.io.choices.advice import spelt_out
from torchplmix.io.layouts import best_worst, cell, long, marks, orderings, pairs, ranks
from torchplmix.io.layouts.layout import Confidence, Layout, Read, Reading, Search
from torchplmix.io.layouts.slots import unused_slots
from torchplmix.io.options import Options, check_choice, option, scores_advice, spell
from torchplmix.io.tables.covariates import add_covariates, named_covariates
from torchplmix.io.tables.leftovers import check_weights, note_rankers
from torchplmix.io.tables.questions import questions, with_questions
from torchplmix.io.tables.roles import add_roles, find_roles
from torchplmix.io.tables.table import Table

__all__ = ["LAYOUTS", "parse_table"]

LAYOUTS = {
    module.LAYOUT.name: module.LAYOUT
    for module in (ranks, orderings, long, cell, pairs, best_worst, marks)
}

_MOST_SHOWN = 6  # readings in an error
_PREVIEW = 200  # rows that are read to show the first two

Offer = tuple[Layout, Reading]


def parse_table(table: Table, options: Options) -> Ballots:
    """Return the ballots in a table."""
    check_choice("layout", options.layout, LAYOUTS)
    table = with_questions(table)
    picked, listed = _picked(table, options.columns)
    covariates = named_covariates(table, options)
    roles = find_roles(table, options, [*picked, *covariates])
    used = {*roles.values(), *covariates}
    free = picked if listed else [c for c in picked or range(len(table.names)) if c not in used]
    _check_uses(table, [c for role, c in roles.items() if role != "ranker"])
    layout, reading = _choose(Search(table, free, options, roles, listed))

    columns = reading.columns
    keys = columns[:-2] if layout is long.LAYOUT else []
    if options.id is not None and keys and roles["id"] not in keys:
        raise ValueError(f"{option('id')} does not apply: the ranker column holds the ids")
    roles = {role: c for role, c in roles.items() if role != "id" or not keys}
    _check_uses(table, [*columns[len(keys) :], *{*roles.values(), *covariates}])

    ballots = layout.parse(table, columns, options)
    ballots.notes[:0] = [
        *table.notes,
        f"{layout.name} in {table.show(columns, 3)}, where {layout.meaning}",
        *(f"{role.replace('_', ' ')} from {table.show([c])}" for role, c in roles.items()),
    ]
    first: slice | np.ndarray = slice(None)
    if ballots.of_row is not None:
        first = np.flatnonzero(np.diff(np.maximum.accumulate(ballots.of_row), prepend=-1))
        ballots.counts, ballots.places = ballots.counts[first], ballots.places[first]
        ballots.ids = None if ballots.ids is None else ballots.ids[first]
    add_roles(ballots, table, roles, first)
    spare = sorted(set(range(len(table.names))).difference(columns, used))
    check_weights(ballots, table, spare, first, bool(picked))
    read = Read(table, columns, spare, ballots, bool(picked))
    ballots.notes += [
        WARNING + text for doubt in (*layout.doubts, unused_slots) for text in doubt(read)
    ]
    add_covariates(ballots, table, spare, options, first)
    note_rankers(ballots, table, spare + ([roles["id"]] if "id" in roles else keys), first)
    return ballots


def _check_uses(table: Table, uses: list[int]) -> None:
    if len(set(uses)) < len(uses):
        raise ValueError(f"column {table.show([max(uses, key=uses.count)])} is named for two uses")


def _picked(table: Table, wanted: tuple[str, ...] | None) -> tuple[list[int], bool]:
    """Return the columns that the user picked, and whether by listing them, not by their start."""
    if wanted and len(wanted) == 1 and table.find(wanted[0]) is None:
        start, every = fold(wanted[0]), range(len(table.names))
        asked = {fold(question): found for question, found in questions(table, every).items()}
        if table.labels is not None and start.rstrip("_") in asked:
            return asked[start.rstrip("_")], False
        boundary = r"(?!\d)" if start[-1].isdigit() else ""  # Q1 does not start Q10
        pattern = re.compile(re.escape(start) + boundary)
        found = {c for c in every if pattern.match(fold(table.names[c]))}
        found.update(*(asked[question] for question in asked if pattern.match(question)))
        if found:
            return sorted(found), False
    return [table.column(name, "columns") for name in wanted or ()], bool(wanted)


def _choose(search: Search) -> Offer:
    """Return the one surest reading, which must be more than possible unless the user named it."""
    options = search.options
    given = [name for name in ("base", "scores", "unranked_codes") if _is_set(options, name)]
    layouts = [layout for layout in LAYOUTS.values() if set(given) <= set(layout.options)]
    if (named := LAYOUTS.get(options.layout or "")) is not None:
        if unfit := [name for name in given if name not in named.options]:
            raise ValueError(f"{option(unfit[0])} does not apply to the layout {named.name!r}")
        if search.listed and len(search.columns) in named.n_columns:
            return named, Reading(search.columns, Confidence.BY_NAMES)
    offers = _surest(search, [named] if named else layouts)
    is_settled = len(offers) == 1 and not offers[0][1].doubtful
    if is_settled and (named or offers[0][1].confidence > Confidence.POSSIBLE):
        return offers[0]
    if named:  # another layout may know better
        others = _surest(search._replace(options=replace(options, layout=None)), layouts)
        offers = [offer for offer in others if offer[1].confidence > Confidence.POSSIBLE] or offers
    if offers:
        raise ValueError(_question(search, offers))
    if named:
        raise ValueError(f"list {named.columns} in {option('columns')}")
    raise ValueError(
        f"cannot tell how {search.table.show(search.columns) or 'its columns'} hold rankings. Name "
        f"the layout ({', '.join(layout.name for layout in layouts)}) with {option('layout')}, "
        f"and the columns to read with {option('columns')}"
    )


def _is_set(options: Options, name: str) -> bool:
    return getattr(options, name) is not None and getattr(options, name) is not False


def _surest(search: Search, layouts: list[Layout]) -> list[Offer]:
    offers = [
        (layout, reading)
        for layout in layouts
        for reading in layout.propose(search)
        if len(reading.columns) in layout.n_columns
        and (not search.listed or set(reading.columns) == set(search.columns))
    ]
    best = max((reading.confidence for _, reading in offers), default=None)
    return [offer for offer in offers if offer[1].confidence == best]


def _question(search: Search, offers: list[Offer]) -> str:
    """Word the readings of a table, each with the options that pick it and its first rows."""
    table = search.table
    kinds = sorted({layout.name for layout, _ in offers})
    asked = list(dict.fromkeys(reading.question for _, reading in offers))
    problem = f"the layout could be {' or '.join(kinds)}"
    if len(kinds) < len(offers):
        problem = f"the table has {len(offers)} readings"
    if len(asked) > 1 and all(asked):
        problem = f"the table has several questions: {listing(repr(x[:60]) for x in asked)}"
    remedies = []
    for layout, reading in offers[:_MOST_SHOWN]:
        picks: dict[str, Any] = {"layout": layout.name}
        is_plain = layout in (ranks.LAYOUT, orderings.LAYOUT) and reading.columns == search.columns
        if reading.question and _picked_by(table, reading.question) == reading.columns:
            picks["columns"] = reading.question
        elif not is_plain:
            picks["columns"] = [table.names[c] for c in reading.columns]
        for needs in reading.needs or [{}]:
            shown = _preview(table, layout, reading.columns, replace(search.options, **needs))
            remedies.append(f"{spell({**picks, **needs})} if {_meaning(layout, needs)} ({shown})")
    advice = f"Pass {', or '.join(remedies)}"
    if search.options.scores is None and any(_may_be_scores(table, *offer) for offer in offers):
        advice += f". If the numbers are scores, not ranks, say so too. {scores_advice()}"
    if doubtful := sorted({c for _, reading in offers for c in reading.doubtful}):
        return (
            f"column {table.show(doubtful)} does not seem to be part of the {' or '.join(kinds)}, "
            f"which the others form. {advice}. If it does belong, list it in {option('columns')} "
            f"too; if it counts rankers, name it with {option('count')}"
        )
    return f"{problem}. {advice}"


def _may_be_scores(table: Table, layout: Layout, reading: Reading) -> bool:
    """Whether a reading takes numbers for ranks that their column does not call so."""
    is_offered = any("scores" in needs for needs in reading.needs)
    is_named = "rank" in fold(table.names[reading.columns[-1]])
    return "scores" in layout.options and not is_offered and not is_named


def _meaning(layout: Layout, needs: Mapping[str, Any]) -> str:
    if "scores" in needs:
        return f"{'lower' if needs['scores'] == 'lower' else 'higher'} scores are better"
    if "unranked_codes" in needs:
        return f"{layout.meaning}, and {' or '.join(needs['unranked_codes'])} marks the unranked"
    return layout.meaning


def _picked_by(table: Table, question: str) -> list[int]:
    try:
        return _picked(table, (question,))[0]
    except ValueError:
        return []


def _preview(table: Table, layout: Layout, columns: list[int], options: Options) -> str:
    """Return the first two ballots under a reading, or why it fails."""
    try:
        ballots = layout.parse(table.take_rows(slice(_PREVIEW)), columns, options)
    except ValueError as error:
        return f"but then {str(error).split('. ')[0]}"
    found = ballots.marks.take(ballots.marks.rank != LOST).sorted()
    shown = []
    for ballot in np.unique(found.ballot)[:2]:
        row = ballot if ballots.of_row is None else (ballots.of_row == ballot).argmax()
        text = spelt_out(found.take(found.ballot == ballot), ballots.items)
        shown.append(f"row {table.places.item(row)!r}: {text}")
    return "; ".join(shown) or "its first rows are blank"
