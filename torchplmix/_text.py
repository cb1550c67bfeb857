"""Wording shared by messages and printed results."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

#: Words that name the two ends of a ranking.
BEST = frozenset(("best", "most", "top", "first", "favourite", "favorite"))
WORST = frozenset(("worst", "least", "bottom", "last"))
CHOSEN = frozenset(
    ("best", "chosen", "choice", "selected", "winner", "picked", "answer", "response")
)
#: Words for those who rank.
PEOPLE = ["ranker", "respondent", "participant", "subject", "person", "user", "judge", "voter"]
PEOPLE += ["worker", "rater", "annotator", "assessor", "reviewer", "panelist", "panellist"]
ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth"]
ORDINALS += ["tenth", "eleventh", "twelfth"]
_NO_ANSWER = re.compile(
    r"no (answer|response|preference|choice|opinion|vote)|not (ranked|answered|selected|applicable)"
    r"|did not (vote|rank|answer)|(don ?t|do not) know|(please )?select( one)?|unranked|missing|n a"
    r"|bye|refused|prefer not to (say|answer)"
)

_INVISIBLE = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: object) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal."""
    return "".join(
        ascii(c)[1:-1] if c in _REORDERING or unicodedata.category(c) in _INVISIBLE else c
        for c in str(text)
    )


def plural(count: int, noun: str) -> str:
    """Return ``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(values: Iterable[object], most: int = 6) -> str:
    """Join the first few values and count the others."""
    texts = [printable(value) for value in values]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def short_names(names: Iterable[object], most: int) -> list[str]:
    """Drop the middle of names of over ``most`` letters; number those that then look alike."""
    tail = most // 3
    texts = [printable(name) for name in names]
    texts = [s if len(s) <= most else f"{s[: most - tail - 1]}…{s[-tail:]}" for s in texts]
    uses = Counter(texts)
    return [text if uses[text] == 1 else f"{text} [{i}]" for i, text in enumerate(texts)]


def percent(share: float) -> str:
    """Return a share as a whole percentage, which never rounds to none or to all."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def says_no_answer(label: str) -> bool:
    """Whether this is how a form fills a place that was left empty, as ``-- Select --`` is."""
    words = " ".join(re.findall(r"[^\W_]+", label.casefold()))
    return bool(_NO_ANSWER.fullmatch(words) or re.fullmatch(r"--+|\?+", label))
