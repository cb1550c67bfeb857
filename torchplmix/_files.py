"""Write a file so that it is either whole or as it was."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot become a file, before any work is spent on its content."""
    _temporary_for(path).unlink()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write; if all goes well, it then takes the place of ``path``."""
    temporary = _temporary_for(path)
    try:
        # Some writers narrow these, and a private file must stay so.
        permissions = (Path(path) if Path(path).exists() else temporary).stat().st_mode
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.chmod(permissions)
        temporary.replace(os.path.realpath(path))
    finally:
        temporary.unlink(missing_ok=True)


def _temporary_for(path: str | os.PathLike[str]) -> Path:
    """Make an empty file beside ``path``. Only trying can tell: permissions are not all of it."""
    target, refusal = Path(os.path.realpath(path)), f"cannot write {str(path)!r}: "
    mode = stat.S_IFDIR if str(path).endswith(("/", os.sep)) else stat.S_IFREG
    try:
        with suppress(FileNotFoundError):
            mode = Path(path).stat().st_mode
        if stat.S_ISREG(mode):
            temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
            temporary.touch()
            return temporary
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        if not target.parent.is_dir():
            raise FileNotFoundError(refusal + "its folder does not exist") from None
        raise PermissionError(refusal + "its folder is not writable") from None
    except OSError as error:
        raise OSError(refusal + str(error.strerror).lower()) from None
    if stat.S_ISDIR(mode):
        raise IsADirectoryError(refusal + "it is a folder")
    raise OSError(refusal + "it is a device or a pipe, not a file")
