"""The meaning of one cell's text, however it was typed."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

__all__ = ["as_text", "clean", "fold", "integer", "is_missing", "protect", "unprotect"]

_ZERO_WIDTH = "\u200b\u2060\ufeff"
_BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001)))) + _ZERO_WIDTH
_INTEGER = re.compile(r"([+-]?\d{1,30})(?:[.,]0*)?")
_MISSING = {"na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "."}

# A spreadsheet starts a cell at the start of a field and, in many locales, after any semicolon.
_FORMULA = re.compile(r"""(^|;)(?=['"\s]*[=+\-@])""")
_PROTECTED = re.compile(r"""(^|;)'(?=['"\s]*[=+\-@])""")


def clean(text: str) -> str:
    """Remove stray spaces, visible or not, from both ends."""
    return text.strip(_BLANKS)


def as_text(value: Any) -> str:
    """Return a frame's or a workbook's value as it would be typed."""
    if isinstance(value, str):
        return clean(str(value))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def fold(text: str) -> str:
    """Return a key that is the same for spellings that differ in case, spacing or composition."""
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def integer(text: str) -> int | None:
    """Return the whole number in ``3``, ``3.0`` or ``3,0``; otherwise None."""
    match = _INTEGER.fullmatch(text)
    return int(match[1]) if match else None


def is_missing(text: str) -> bool:
    """Whether this is how some program writes an absent number."""
    return text.casefold() in _MISSING


def protect(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet could start a formula."""
    return _FORMULA.sub(r"\1'", text)


def unprotect(text: str) -> str:
    """Undo `protect`."""
    return _PROTECTED.sub(r"\1", text)
