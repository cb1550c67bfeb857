"""What the usual names of columns and of ranks mean."""

import re
from functools import lru_cache
from typing import NamedTuple

from torchplmix._text import ORDINALS, PEOPLE
from torchplmix.io.cells import fold, integer, is_missing, number, unprotect

RANK_OF = "rank of "
COVARIATE, CATEGORY = "covariate: ", "category: "  # how `write` heads numbers, and other values

_ROLES = {
    "id": "id ranker rankerid respondent respondentid responseid voter voterid ballotid "
    "castvoterecord judge judgeid participant participantid user userid subject subjectid",
    "count": "count counts freq frequency",
    "possible count": "n num number total tally multiplicity",
    "possible weight": "weight weights wt wgt sampleweight sampleweights samplingweight "
    "surveyweight caseweight pweight finalweight",
    "item": "item itemid itemname candidate candidatename alternative alt option",
    "rank": "rank position place preference",
    "cell": "ranking rankings ordering order preferences ballot vote",
    "unranked": "unranked",
}
_ROLE_OF = {word: role for role, names in _ROLES.items() for word in names.split()}
_COUNTED = (
    "(?:vote|voter|ballot|ranker|respondent|response|participant|judge|person|case|observation"
    "|occurrence|time|win)"
)
_TALLY = re.compile(  # "n_voters", "Number of ballots" and "vote count", but not "voter number"
    rf"(?:n|nb|nr|no|num|number|count|total|totalnumber)?(?:of)?(?:{_COUNTED}s|people|obs)"
    rf"|(?:{_COUNTED}s?|total)(?:count|total|tally|freq|frequency)"
)
_WEIGHT = re.compile(
    r"weight(s|ing)?|wt\w*|\w*wgh?t|(?!newt)\w*wt|[afi]weight|raked"
    r"|gewicht(ung)?|poids|peso|pond\w*ra(tion|tore|dor|ci\wn)"
)
_COUNTING = re.compile(
    r"size|len|qty|frequencies|0|proportion|percent|percentage|pct|share"
    r"|(\w+ )?(cnt|counts?)( of)?( \w+)?"
    r"|sum of \w+|n(um)? (rankings|games|matches|rows)"
    r"|(ballots|votes) cast|games|matches"
    r"|anzahl|h\wufigkeit|stimmen|effectifs?|voix|frecuencia|cantidad|votos|frequenza|voti|aantal"
)
_PEOPLE = re.compile(
    rf"({'|'.join(PEOPLE)})( ?(id|name|number))?|(prolific )?pid|uid|e ?mail( address)?"
)
_MAYBE_PEOPLE = re.compile(  # any id but that of a task
    r"name|student|customer|consumer|taster|patient|member|employee|caseid"
    r"|(?!(question|task|trial|item|set|round|race|game|match|query|prompt|group) )\w+ id"
)
_ABOUT_RANKERS = re.compile(
    r"\b(age|sex|gender|income|education|region|country|zip|postcode|year|years|born|date|time"
    r"|timestamp|duration|id|email|name|comments?|remarks?|notes?|feedback|other|wave|group|segment)\b"
)

_NOUN = r"(?P<noun>rank|choice|preference|pref|position|pos|place|pick)"
_ORDINAL = rf"(?P<number>\d{{1,6}}(?=st|nd|rd|th)|{'|'.join(ORDINALS)})(?:st|nd|rd|th)?"
_POSITIONS = (
    re.compile(rf"\b{_NOUN} ?#?(?P<number>\d{{1,6}})\b"),  # "Mayor Choice 2 (50)"
    re.compile(rf"\b{_ORDINAL} ?{_NOUN}\b"),  # "Mayor 2nd choice"
    re.compile(rf"^{_ORDINAL}(?P<noun>)$"),  # "second", but not "second name"
)
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=^[WL])(?=[A-Z][a-z])")  # HomeTeam, WTeam
_BRACKETED = re.compile(r"([^\[]*)\[(.+)\]", re.DOTALL)  # a grid of Google Forms or LimeSurvey
_ANNOTATED = re.compile(r"[T=](\d{1,6})|(\d{1,6})(?:=| *[-\u2013=:(] *[^\W\d].*)")  # T3, 1 (best)


class Position(NamedTuple):
    """A header that names a position in an ordering."""

    contest: str  # the words before it
    noun: str
    number: int


def words_of(name: str) -> list[str]:
    """Return the words of ``home_team`` or ``HomeTeam2``, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", fold(_HUMP.sub(" ", name)))


def role_of(name: str) -> str | None:
    """Return what a column of this name usually holds."""
    letters = re.sub(r"[\W_]", "", fold(name))
    return "possible count" if _TALLY.fullmatch(letters) else _ROLE_OF.get(letters)


def is_familiar(name: str) -> bool:
    """Whether this is a usual name for a column of a table of rankings."""
    known = role_of(name) or position_of(name) or ranked_item(name)
    return bool(known) or fold(name) in ("winner", "loser")


def may_weight(name: str) -> bool:
    """Whether a short name, such as ``pop_weight`` or ``pspwght``, hints at survey weights."""
    words = words_of(name)
    return len(words) < 5 and any(map(_WEIGHT.fullmatch, words))


def may_count(name: str) -> bool:
    """Whether pandas or a spreadsheet would so name a tally, though other things are too."""
    return name == "%" or bool(_COUNTING.fullmatch(" ".join(words_of(name))))


def is_summary(name: str) -> bool:
    """Whether a spreadsheet or a pivot table would so name a margin."""
    return fold(name) in ("all", "average", "avg", "mean", "overall", "sum", "total", "grand total")


def is_about_rankers(name: str) -> bool:
    """Whether a column of this name usually describes the ranker, and is no item."""
    return bool(_ABOUT_RANKERS.search(" ".join(words_of(name))))


def names_people(name: str) -> bool:
    """Whether a column of this name usually says who ranked."""
    return bool(_PEOPLE.fullmatch(" ".join(words_of(name))))


def may_name_people(name: str) -> bool:
    """Whether a column of this name could say who ranked, though it may hold other things."""
    return role_of(name) == "id" or bool(_MAYBE_PEOPLE.fullmatch(" ".join(words_of(name))))


def bracketed(name: str) -> tuple[str, str] | None:
    """Return the question and the row of ``Which is best? [Tea]``; otherwise None."""
    match = _BRACKETED.fullmatch(name)
    return (match[1].strip(), match[2]) if match else None


def position_of(name: str) -> Position | None:
    """Return the position in ``rank_2``, ``2nd`` or ``Mayor Choice 2``; otherwise None."""
    if (parts := bracketed(name)) and (own := _position(parts[1])):
        return own._replace(contest=fold(parts[0]))
    return _position(name)


def _position(name: str) -> Position | None:
    words = fold(re.sub(r"[_.]", " ", name))
    for pattern in _POSITIONS:
        if match := pattern.search(words):
            digits = match["number"]
            value = int(digits) if digits.isdecimal() else ORDINALS.index(digits) + 1
            return Position(words[: match.start()].strip(" -:["), match["noun"], value)
    return None


@lru_cache(maxsize=4096)
def number_in(text: str) -> float | None:
    """Return the number in ``2``, ``2nd choice`` or ``2 - Good``, NaN for no answer, or None."""
    if not text or is_missing(text):
        return float("nan")
    if (value := number(text)) is not None:
        return value
    if match := _ANNOTATED.fullmatch(text):
        return integer(match[1] or match[2])
    position = _position(text)
    return position.number if position and not position.contest else None


def ranked_item(name: str) -> str | None:
    """Return the item in ``rank of tea``; otherwise None."""
    if name[: len(RANK_OF)].lower() == RANK_OF:
        return unprotect(name)[len(RANK_OF) :]
    return None
