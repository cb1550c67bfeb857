"""What the usual names of columns and of ranks mean."""

import re
from typing import NamedTuple

from torchplmix.io.cells import fold, integer, is_missing, unprotect

__all__ = ["RANK_OF", "Position", "position_of", "rank_in", "ranked_item", "role_of"]

RANK_OF = "rank of "

_ROLES = {
    "id": "id ranker rankerid respondent respondentid responseid voter voterid ballotid "
    "castvoterecord judge judgeid participant participantid user userid subject subjectid",
    "count": "count counts freq frequency",
    "possible count": "n num number weight weights votes voters ballots rankers total",
    "item": "item itemid itemname candidate candidatename alternative option",
    "rank": "rank position place preference",
    "cell": "ranking rankings ordering order preferences ballot vote",
    "unranked": "unranked",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}

_ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth"]
_ORDINALS += ["tenth", "eleventh", "twelfth"]
_NOUN = r"(?P<noun>rank|choice|preference|pref|position|pos|place|pick)"
_ORDINAL = rf"(?P<number>\d{{1,6}}(?=st|nd|rd|th)|{'|'.join(_ORDINALS)})(?:st|nd|rd|th)?"
_POSITIONS = (
    re.compile(rf"\b{_NOUN} ?#?(?P<number>\d{{1,6}})\b"),  # "Mayor Choice 2 (50)"
    re.compile(rf"\b{_ORDINAL} ?{_NOUN}\b"),  # "Mayor 2nd choice"
    re.compile(rf"^{_ORDINAL}(?P<noun>)$"),  # "second", but not "second name"
)


class Position(NamedTuple):
    """A header that names a position in an ordering."""

    contest: str  # the words before it
    noun: str
    number: int


def role_of(name: str) -> str | None:
    """Return what a column of this name usually holds."""
    return _ROLE_OF.get(re.sub(r"[\W_]", "", fold(name)))


def position_of(name: str) -> Position | None:
    """Return the position in ``rank_2``, ``2nd`` or ``Mayor Choice 2``; otherwise None."""
    words = fold(re.sub(r"[_.]", " ", name))
    for pattern in _POSITIONS:
        if match := pattern.search(words):
            number = match["number"]
            value = int(number) if number.isdecimal() else _ORDINALS.index(number) + 1
            return Position(words[: match.start()].strip(" -:["), match["noun"], value)
    return None


def rank_in(text: str) -> int | None:
    """Return the rank in ``2`` or ``2nd choice``, 0 for no answer, and otherwise None."""
    if not text or is_missing(text):
        return 0
    position = position_of(text)
    return position.number if position and not position.contest else integer(text)


def ranked_item(name: str) -> str | None:
    """Return the item in ``rank of tea``; otherwise None."""
    if name[: len(RANK_OF)].lower() == RANK_OF:
        return unprotect(name)[len(RANK_OF) :]
    return None
