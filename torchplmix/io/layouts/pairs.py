"""A row for each comparison of two items, the only two on offer."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from torchplmix._warnings import WARNING
from torchplmix.io.ballots import EMPTY, Ballots, Marks
from torchplmix.io.cells import fold
from torchplmix.io.layouts.labels import items_in
from torchplmix.io.layouts.layout import Confidence, Layout, Read, Reading, Search, ballots_in
from torchplmix.io.layouts.outcomes import (
    DEFEAT,
    DRAW,
    DRAWS,
    FIRST,
    LOSER,
    SCORE,
    SECOND,
    TWO_TALLIES,
    UNKNOWN,
    WINS,
    draws_in,
    names_loser,
    outcomes_in,
)
from torchplmix.io.layouts.positions import worst_too_early
from torchplmix.io.options import Options, option, spell
from torchplmix.io.tables.names import is_about_rankers, position_of, words_of
from torchplmix.io.tables.table import Table

__all__ = ["LAYOUT", "sides", "unused_outcomes"]

_DECIDED = ("winner loser", "winning losing", "won lost", "chosen rejected", "better worse")
_UNDECIDED = ("a b", "1 2", "x y", "left right", "home away", "home visitor", "white black")
_GOALS = ("fthg ftag", "hg ag", "for against", "gf ga", "scored conceded")  # as in football
_OPPOSED = ("team opponent", "player opponent", "name opponent")
_OUTCOME = {"winner", "result", "outcome", "choice", "chosen", "selected", "preferred", "ftr"}
_OUTCOME |= {"preference", "vote", "label", "win", "wins", "won", "picked", "response", "answer"}
_FLAGS = {"0", "1", "0.5", "0.0", "1.0", "true", "false"}


def propose(search: Search) -> Iterator[Reading]:
    """Offer a winner and a loser; or two sides, and a column of outcomes or two of scores."""
    table, columns = search.table, search.columns
    if decided := _names_first(table, _decided(table, columns)):
        draws = [c for c in columns if fold(table.names[c]) in DRAWS]
        yield Reading([*decided[0], *draws[:1]], Confidence.BY_NAMES)
        return
    pairs = _paired(table, columns, _UNDECIDED + _OPPOSED + _GOALS)
    scores = [p for p in pairs if _has_word(table, p[0], SCORE | WINS) and table.is_numeric(p[0])]
    pairs = _names_first(table, [pair for pair in pairs if pair not in scores])
    outcomes = [c for c in columns if _OUTCOME & set(words_of(table.names[c])[:4])]
    outcomes += [c for c in columns if c not in outcomes and _has_word(table, c, LOSER)]
    outcomes = [c for c in outcomes if not position_of(table.names[c])]
    outcomes = [c for c in outcomes if not any(c in pair for pair in scores + pairs[:1])]
    head = table.take_rows(slice(1000))
    pairs = pairs or _sharing_labels(head, columns, outcomes)
    columns = [c for c in columns if not any(c in pair for pair in scores)]
    found = [own for c in outcomes[:10] if (own := _sides_of(head, columns, pairs, c))]
    if found := found + [[*pairs[0], *pair] for pair in scores if pairs]:
        yield from (Reading(own, Confidence.BY_NAMES) for own in _distinct(head, found))
    elif pairs and outcomes and not table.is_numeric(pairs[0][0]):
        yield Reading([*pairs[0], outcomes[0]], Confidence.POSSIBLE)
    elif len(columns) == 2 and not pairs and not any(map(table.is_numeric, columns)):
        yield Reading(columns, Confidence.POSSIBLE)


def parse(table: Table, columns: list[int], options: Options) -> Ballots:
    """Return a ballot for each row, on which a draw is a tie."""
    _refuse_two_tallies(table, options)
    if _is_loser_first(table, columns):
        columns = [columns[1], columns[0], *columns[2:]]
    lookup, items = items_in(table, columns[:2], options.items)
    outcomes, notes = outcomes_in(table, columns), lookup.notes
    for column in sorted(set(range(len(table.names))).difference(columns)):
        if (is_drawn := draws_in(table, column) & (outcomes != DRAW)).any():
            outcomes = np.where(is_drawn, DRAW, outcomes)
            notes.append(f"draws from {table.show([column])}")
    names = " or ".join(repr(table.names[c]) for c in columns[:2])
    whom = "loser" if names_loser(table.names[columns[-1]]) else "winner"
    table.refuse(
        columns[2:3],
        (outcomes == UNKNOWN)[:, None],
        lambda text: (
            f"{text[:60]!r} does not say who won. Write the {whom}, {names}, or 'tie'"
            + _flag_advice(table, columns)
        ),
    )
    if _has_word(table, columns[1], {"opponent"}) and _are_mirrored(items, outcomes):
        notes.append(
            f"{WARNING}each match seems to be listed from both sides: keep one row of each"
        )
    is_played = ((outcomes != EMPTY) & (items != EMPTY).any(1))[:, None]
    table.refuse(columns[:2], (items == EMPTY) & is_played, lambda _: "one side is not named")
    ballot, side = np.nonzero(is_played & (items != EMPTY))
    marks = Marks(ballot, 1 + (outcomes[ballot] == 1 - side), items[ballot, side])
    return ballots_in(table, lookup.items, marks, notes, unranked="absent", has_ties=True)


def sides(table: Table, among: list[int]) -> list[list[int]]:
    """Return the pairs of columns that are named as two sides of a comparison."""
    return _decided(table, among) + _paired(table, among, _UNDECIDED + _OPPOSED + _GOALS)


def _decided(table: Table, among: list[int]) -> list[list[int]]:
    """Return the columns that are named as winner and loser, if only as in ``WTeamID``."""
    short = [c for c in among if _has_word(table, c, {"team", "player", "name", "id"})]
    return _paired(table, among, _DECIDED) + _paired(table, short, ("w l",))


def unused_outcomes(read: Read) -> Iterator[str]:
    """Question a spare column that may say which of two won, where the first is taken to."""
    table, pair = read.table, read.columns
    if len(pair) != 2 or _decided(table, pair):
        return
    head = table.take_rows(slice(1000))
    for column in read.spare:
        name, found = table.names[column], outcomes_in(head, [*pair, column])
        is_decisive = len(found) > 3 and SECOND in found and (found == UNKNOWN).mean() < 0.1
        is_flag = _has_word(table, column, _OUTCOME) and 1 < len(set(head.body.sample(column))) < 4
        if (is_decisive or is_flag or _reverses(read, column)) and not is_about_rankers(name):
            picks = {"layout": "pairs", "columns": [table.names[c] for c in (*pair, column)]}
            yield (
                f"{table.show(pair[:1])} is read as the better in every row, and {name!r} "
                f"is not used. If it says who won, pass {spell(picks)}; if it describes the "
                f"ranker, {option('covariates', [name])}"
            )
            return


def _reverses(read: Read, column: int) -> bool:
    """Whether the pairs show a clear order only once those with one value here are turned round."""
    table, marks = read.table, read.ballots.marks
    marks = marks.take(marks.item >= 0)
    codes = table.body.codes[marks.ballot, column]
    if not 1 < len(set(table.body.sample(column))) < 4 or not codes.size:
        return False
    played, wins = np.maximum(np.bincount(marks.item), 1), np.where(marks.rank == 1, 1, -1)
    turned = np.where(codes == np.bincount(codes).argmax(), wins, -wins)
    before, after = ((np.bincount(marks.item, x) ** 2 / played).sum() for x in (wins, turned))
    return bool(after > 2 * before + len(played) + 4 * np.sqrt(2 * len(played)))  # chi-squared


def _flag_advice(table: Table, columns: list[int]) -> str:
    """Say how to name a column of 0 and 1, which could mark the win of either side."""
    first, second = (set(words_of(table.names[c])) for c in columns[:2])
    if first <= second or second <= first or set(map(fold, table.body.sample(columns[2]))) - _FLAGS:
        return ""
    return (
        f"; or call the column '{min(first - second)}_wins' if 1 means that "
        f"{table.show(columns[:1])} won, or '{min(second - first)}_wins' if the other did"
    )


def _worst_as_loser(read: Read) -> Iterator[str]:
    yield from worst_too_early(read) if len(read.columns) == 2 else ()


def _sharing_labels(table: Table, columns: list[int], outcomes: list[int]) -> list[list[int]]:
    """Return the two sides beside an outcome, if just two columns draw on the same names."""
    texts = [c for c in columns if outcomes and c not in outcomes and not table.is_numeric(c)]
    labels = {c: set(table.body.sample(c)) for c in texts}
    uses = Counter(label for own in labels.values() for label in own)
    shared = [c for c in texts if 2 * sum(uses[x] > 1 for x in labels[c]) > len(labels[c])]
    return [shared] if len(shared) == 2 else []


def _refuse_two_tallies(table: Table, options: Options) -> None:
    """Refuse a column of losses beside one of wins, which a single count would pass over."""
    tallies = _paired(table, list(range(len(table.names))), ("wins losses", "wins defeats"))
    for pair in tallies:
        if options.count and table.column(options.count, "count") in pair:
            raise ValueError(TWO_TALLIES.format(table.show(pair)))


def _has_word(table: Table, column: int, words: set[str]) -> bool:
    return not words.isdisjoint(words_of(table.names[column]))


def _sides_of(table: Table, columns: list[int], pairs: list[list[int]], outcome: int) -> list[int]:
    """Return the two sides between which a column decides, and that column; or nothing."""
    if sum(position_of(table.names[c]) is not None for c in columns) > 2:
        return []
    codes, said = table.body.codes, set(map(fold, table.body.sample(outcome)))
    holding = [c for c in columns if c != outcome and (codes[:, c] == codes[:, outcome]).any()]
    named = [c for c in columns if fold(table.names[c]) in said]
    for pair in (named, *pairs, holding):
        if len(pair) == 2 and outcome not in pair:
            found = outcomes_in(table, [*pair, outcome])
            wins = [SECOND] if position_of(table.names[pair[0]]) else [FIRST, SECOND]
            if (found == UNKNOWN).mean() < 0.1 and np.isin(found, wins).any():
                return [*pair, outcome]
    return []


def _distinct(table: Table, readings: list[list[int]]) -> list[list[int]]:
    """Keep the readings that contradict those before them; if all fail, the first."""
    kept: list[tuple[list[int], np.ndarray]] = []
    for columns in readings:
        with suppress(ValueError):
            own = outcomes_in(table, columns)
            if all(((own != other) & (own != EMPTY) & (other != EMPTY)).any() for _, other in kept):
                kept.append((columns, own))
    return [columns for columns, _ in kept] or readings[:1]


def _are_mirrored(items: np.ndarray, outcomes: np.ndarray) -> bool:
    """Whether each row of sides (rows, 2) has a twin that tells it from the other side."""
    rows = Counter(zip(*items.T.tolist(), outcomes.tolist(), strict=True))
    other = {FIRST: SECOND, SECOND: FIRST}
    return all(rows[b, a, other.get(x, x)] == n for (a, b, x), n in rows.items())


def _paired(table: Table, among: list[int], kinds: tuple[str, ...]) -> list[list[int]]:
    """Return the columns whose names differ only in words such as home and away."""
    column_of = {tuple(words_of(table.names[c])): c for c in reversed(among)}
    found = []
    for words, column in reversed(column_of.items()):
        for first, second in map(str.split, kinds):
            other, third = (
                column_of.get(tuple(new if word == first else word for word in words))
                for new in (second, {"a": "c", "1": "3", "x": "z"}.get(first, ""))
            )
            is_bare = len(words) == 1 and len(first) == 1  # "a" and "b" could be anything
            if first in words and other is not None and third is None and not is_bare:
                found.append([column, other])
    return found


def _names_first(table: Table, pairs: list[list[int]]) -> list[list[int]]:
    """Put the sides' names before their numbers, countries and the like."""

    def key(pair: list[int]) -> tuple[bool, bool, int]:
        words = words_of(table.names[pair[0]])
        return table.is_numeric(pair[0]), "name" not in words and len(words) > 1, len(words)

    return sorted(pairs, key=key)


def _is_loser_first(table: Table, columns: list[int]) -> bool:
    """Whether sides that need no outcome are named as in ``loser,winner`` or ``team,lost_to``."""
    if len(columns) > 2 and fold(table.names[columns[2]]) not in DRAWS:
        return False
    first, second = (table.names[c] for c in columns[:2])
    is_defeat = names_loser(first) or bool(DEFEAT & {*words_of(first), *words_of(second)})
    return (is_defeat and not names_loser(second)) or columns[1::-1] in _decided(table, columns[:2])


LAYOUT = Layout(
    "pairs",
    "each row compares two items, the only two on offer",
    "the winner and the loser, or the two sides and then the winner or two scores (higher wins),",
    (),
    propose,
    parse,
    range(2, 5),
    (_worst_as_loser, unused_outcomes),
)
