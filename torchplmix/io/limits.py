"""Limits on size, checked before the memory is taken."""

from pathlib import Path
from typing import IO

from torchplmix.data.encoding import MAX_RANKERS

__all__ = ["check_bytes", "check_cells", "check_count", "read_bytes", "read_stream"]

MAX_BYTES = 500_000_000
MAX_CELLS = 100_000_000


def check_bytes(size: int) -> None:
    """Refuse a file, or what it unpacks to, that is too large."""
    if size > MAX_BYTES:
        raise ValueError(f"the file holds more than the limit of {MAX_BYTES:,} bytes")


def check_cells(rows: int, columns: int) -> None:
    """Refuse a table that is too large."""
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"{rows:,} rows by {columns:,} columns is past the limit of {MAX_CELLS:,} cells"
        )


def check_count(count: int | None, text: str) -> int:
    """Return the number of rankers that was parsed from ``text``, if it is one."""
    if count is None or not 0 <= count <= MAX_RANKERS:
        raise ValueError(f"the count is {text[:40]!r}, not a whole number up to {MAX_RANKERS:,}")
    return count


def read_bytes(path: Path) -> bytes:
    """Return the contents of a file."""
    check_bytes(path.stat().st_size)
    with path.open("rb") as stream:
        return read_stream(stream)


def read_stream(stream: IO[bytes]) -> bytes:
    """Return the contents of a stream whose length is not known."""
    chunks, size = [], 0
    while chunk := stream.read(1 << 20):
        size += len(chunk)
        check_bytes(size)
        chunks.append(chunk)
    return b"".join(chunks)
