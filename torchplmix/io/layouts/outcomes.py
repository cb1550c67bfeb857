"""Who won a paired comparison, from a name, a word, a flag or two scores."""

import re

import numpy as np

from torchplmix.io.ballots import EMPTY
from torchplmix.io.cells import fold, is_missing
from torchplmix.io.options import option
from torchplmix.io.tables.names import number_in, words_of
from torchplmix.io.tables.table import Table

SCORE = {"score", "goals", "points", "pts", "runs", "winner", "fthg", "hg", "gf", "scored"}
_THE_OTHERS = {"against", "ga", "conceded", "allowed", "opp", "opponent"}
WINS = {"win", "wins", "won"}
LOSER = {"loser", "lost", "loses", "rejected", "worse"}
DEFEAT = LOSER | {"lose", "losing", "loss", "beaten", "defeated", "eliminated", "worst", "least"}
_VICTORY = WINS | {"winner", "to", "by"}  # "lost to" names the winner
_NEGATED = re.compile(r"\b(not|non|less|un|dis) ?(chosen|preferred|selected|picked|liked)\b")
_LOWER_WINS = {"rank", "place", "position", "pos", "time", "seconds"}
_LOWER_WINS |= {"strokes", "error", "errors", "loss", "cost"}
DRAWS = {"tie", "tied", "draw", "drawn", "both", "neither", "equal", "same"}

FIRST, SECOND, DRAW, UNKNOWN = 0, 1, 2, 3  # outcomes; EMPTY is one too

TWO_TALLIES = (
    "{} tally both outcomes, and a row holds one. Give each outcome a row of its own: its winner, "
    "its loser, and how often"
)


def names_loser(name: str) -> bool:
    words = set(words_of(name))
    is_negated = bool(_NEGATED.search(" ".join(words_of(name))))
    return is_negated or (bool(words & DEFEAT) and not words & _VICTORY)


def outcomes_in(table: Table, columns: list[int]) -> np.ndarray:
    """Return the outcome of each row, (rows,)."""
    if len(columns) == 2:
        return np.full(len(table.places), FIRST)
    found = _singled_out(table, columns)
    if not names_loser(table.names[columns[2]]):
        return found
    return np.select([found == FIRST, found == SECOND], [SECOND, FIRST], found)


def draws_in(table: Table, column: int) -> np.ndarray:
    """Mark the rows that a flag such as ``is_draw``, or a word in a ``result``, calls drawn."""
    words = set(words_of(table.names[column])) - {"is", "was", "match", "game", "winner"}
    is_flag, is_result = bool(words) and words <= DRAWS, words in ({"result"}, {"outcome"})
    if not (is_flag or is_result):
        return np.zeros(len(table.places), bool)
    cells, texts = table.body.take_columns([column])
    meanings = _flags(DRAW, FIRST) if is_flag else {"d": DRAW}
    return np.array([_outcome(text, meanings) == DRAW for text in texts])[cells[:, 0]]


def _singled_out(table: Table, columns: list[int]) -> np.ndarray:
    """Return the side that each row names, or that has the higher number, (rows,)."""
    codes = table.body.codes[:, columns]
    if len(columns) == 4:
        if _LOWER_WINS & (own := set(words_of(table.names[columns[2]]))) and not own & SCORE:
            raise ValueError(
                f"the higher of two scores wins, but in {table.show(columns[2:])} the lower may. "
                "Add a column that names the winner, and list it after the two sides"
            )
        one, other, mine, theirs = (set(words_of(table.names[c])) for c in columns)
        is_crossed = (one - other) & (theirs - mine) or (other - one) & (mine - theirs)
        if is_crossed or (mine & _THE_OTHERS and not (one | theirs) & _THE_OTHERS):
            ordered = [table.names[columns[i]] for i in (0, 1, 3, 2)]
            raise ValueError(
                f"the scores {table.show(columns[2:])} are not in the order of their sides. "
                f"Pass {option('columns', ordered)}"
            )
        cells, texts = table.body.take_columns(columns[2:])
        words = {x: f"{x[:60]!r} is not a score" for x in texts if number_in(x) is None}
        table.refuse_texts(columns[2:], words | table.thousands(columns[2:]))
        a, b = np.array(list(map(number_in, texts)), float)[cells].T
        if own & WINS and (a + b > 1).any():
            raise ValueError(TWO_TALLIES.format(table.show(columns[2:])))
        return np.select([a > b, a < b, a == b], [FIRST, SECOND, DRAW], EMPTY)
    cells, texts = table.body.take_columns(columns[2:])
    meanings = _meanings(*(table.names[c] for c in columns))
    by_word = np.array([_outcome(text, meanings) for text in texts])[cells[:, 0]]
    is_side = (codes[:, 2:] == codes[:, :2]) & (codes[:, 2:] != 0)
    is_open = ~is_side.any(1) & (by_word != DRAW) & (by_word != EMPTY)
    if is_open.sum() > (by_word == UNKNOWN).sum() or fold(table.names[columns[2]]) in DRAWS:
        return by_word  # a 1 or an A that is also an item's name, but only by chance
    by_name = np.where(is_side[:, 0], FIRST, SECOND)
    return np.where(is_side.any(1), by_name, np.where(is_open, UNKNOWN, by_word))


def _meanings(first: str, second: str, outcome: str) -> dict[str, int]:
    """Return the outcome that each word stands for, in a column and beside sides of these names."""
    if fold(outcome) in DRAWS:  # a flag beside a winner and a loser
        return _flags(DRAW, FIRST) | {"": FIRST}
    if "opponent" in words_of(second):  # the outcome is the first side's
        letters = {"w": FIRST, "l": SECOND, "d": DRAW, "t": DRAW}
        words = dict.fromkeys(WINS, FIRST) | dict.fromkeys(DEFEAT, SECOND) | letters
        return words | (_flags(FIRST, SECOND) if words.keys() & words_of(outcome) else {})
    meanings = {"first": FIRST, "left": FIRST, "a": FIRST, "1": FIRST, "1-0": FIRST}
    meanings |= {"second": SECOND, "right": SECOND, "b": SECOND, "2": SECOND, "0-1": SECOND}
    meanings |= dict.fromkeys(
        ("d", "x", "0.5", "=", "1/2-1/2", "\u00bd-\u00bd", "1\u20442-1\u20442"), DRAW
    )
    for side, name, other in ((FIRST, first, second), (SECOND, second, first)):
        for word in set(words_of(name)) - set(words_of(other)):
            if word in words_of(outcome):  # as in "home_win"
                return _flags(side, 1 - side) | {"0.5": DRAW}
            meanings |= {word: side, word[0]: side, f"{word} win": side, f"{word} wins": side}
        meanings[" ".join(words_of(name))] = side
    return meanings


def _flags(yes: int, no: int) -> dict[str, int]:
    return dict.fromkeys(("1", "true", "yes"), yes) | dict.fromkeys(("0", "false", "no"), no)


def _outcome(text: str, meanings: dict[str, int]) -> int:
    plain = fold(text).replace("\u2212", "-")
    if re.match(r"-\s*\d", plain):
        return UNKNOWN  # its words alone would lose the sign
    for word in (plain.removesuffix(".0"), " ".join(words_of(text)) or text):
        if word in meanings:
            return meanings[word]
    if not text or is_missing(text):
        return EMPTY
    return DRAW if DRAWS & set(words_of(text)[:1]) else UNKNOWN
