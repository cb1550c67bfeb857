"""The meaning of one cell's text, however it was typed."""

import json
import math
import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

__all__ = [
    "as_text",
    "clean",
    "fold",
    "integer",
    "is_missing",
    "loosely",
    "may_be_thousands",
    "number",
    "protect",
    "unprotect",
]

_ZERO_WIDTH = "\u200b\u2060\ufeff"
_BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001)))) + _ZERO_WIDTH
_NUMBER = re.compile(r"[+-]?\d{1,30}(?:[.,]\d{0,30})?(?:[eE]\+?\d{1,2})?")
_REAL = re.compile(r"[+-]?(?:\d{1,30}(?:[.,]\d{0,30})?|[.,]\d{1,30})(?:[eE][+-]?\d{1,3})?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_STOPS = re.compile(r"(?<!\d)[.,]|[.,](?!\d)")
_MISSING = {"na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "."}

# A spreadsheet starts a cell at the start of a field and, in many locales, after any semicolon.
_FORMULA = re.compile(r"""(^|;)(?=['"\s]*[=+\-@])""")
_PROTECTED = re.compile(r"""(^|;)'(?=['"\s]*[=+\-@])""")


def clean(text: str) -> str:
    """Remove stray spaces from both ends, and even out what looks the same on a screen."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(_BLANKS)


def as_text(value: Any) -> str:
    """Return a frame's or a workbook's value as it would be typed."""
    if isinstance(value, str):
        return clean(str(value))
    if isinstance(value, list | tuple | np.ndarray):
        return json.dumps(_listed(value), ensure_ascii=False) if len(value) else ""
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def fold(text: str) -> str:
    """Return a key that is the same for spellings that differ in case, spacing or width."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def loosely(text: str) -> str:
    """Like `fold`, but stops and commas make no difference either, except within a number."""
    return fold(_STOPS.sub(" ", text)) or text


def integer(text: str) -> int | None:
    """Return the whole number in ``3``, ``3.0``, ``3,0`` or ``3e+05``; otherwise None."""
    if not _NUMBER.fullmatch(text):
        return None
    value = Decimal(text.replace(",", "."))
    return int(value) if value == int(value) else None


def number(text: str) -> float | None:
    """Return the number in ``0.5``, ``0,5`` or ``5e-1``; otherwise None."""
    value = float(text.replace(",", ".")) if _REAL.fullmatch(text) else math.inf
    return value if math.isfinite(value) else None


def may_be_thousands(texts: list[str], sign: str) -> list[str]:
    """Return the numbers such as ``1,200``, if none beside them shows ``sign`` to mark decimals.

    Where all have the sign, they are in the same proportion either way, and none is returned.
    """
    marked = [text for text in texts if sign in text and number(text) is not None]
    if not marked or not all(map(_THOUSANDS.fullmatch, marked)):
        return []
    others = [abs(n) for text in texts if sign not in text and (n := number(text))]
    return marked if max(others, default=0) > (0 if sign == "," else 99) else []


def is_missing(text: str) -> bool:
    """Whether this is how some program writes an absent number."""
    return text.casefold() in _MISSING


def protect(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet could start a formula."""
    return _FORMULA.sub(r"\1'", text)


def unprotect(text: str) -> str:
    """Undo `protect`."""
    return _PROTECTED.sub(r"\1", text) if "'" in text else text


def _listed(value: Any) -> Any:
    """Return nested lists of text; a set is a list within the list, and so a tie."""
    if isinstance(value, list | tuple | np.ndarray | set | frozenset):
        return [_listed(part) for part in value]
    return as_text(value)
