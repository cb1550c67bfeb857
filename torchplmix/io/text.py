"""Decode text files, in the one place that does so."""

import codecs
from pathlib import Path

from torchplmix.io.limits import read_bytes
from torchplmix.io.options import option

__all__ = ["read_text"]

_MARKS = (  # the mark of UTF-32-LE begins with that of UTF-16-LE
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, encoding: str | None) -> str:
    """Return a file's text, with newlines for line ends. A byte-order mark outranks all else."""
    raw = read_bytes(path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("this is a workbook or a compressed file, not text: check its extension")
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    encoding = marked or encoding or "utf-8"
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(f"{option('encoding', encoding)} is not a known encoding") from None
    except UnicodeDecodeError as error:
        line = len((raw[: error.start] + b".").splitlines())
        raise ValueError(
            f"line {line}: byte {raw[error.start]:#x} is not {encoding} text. Name the file's "
            f"encoding, such as {option('encoding', 'cp1252')} for Western Windows"
        ) from None
    if "\0" in text:
        raise ValueError(
            "the file holds NUL bytes, so it is binary, or UTF-16 without a byte-order mark. "
            f"For the latter pass {option('encoding', 'utf-16-be' if raw[0] == 0 else 'utf-16-le')}"
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise ValueError("no data: the file is empty")
    if text.startswith("```"):
        raise ValueError("line 1 is a Markdown code fence: remove it and its closing twin")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
