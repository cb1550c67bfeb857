"""A study's folder: its settings, one file for each finished batch, and the final tables."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from torchplmix._files import replacing

FORMAT, VERSION = "torchplmix-study", 1


class Folder:
    """Every file is written atomically, so a study that is killed loses only unfinished batches."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def claim(self, settings: dict[str, Any]) -> None:
        """Start a study here, or make sure that the one already here has the same settings."""
        manifest, settings = self.path / "study.json", json.loads(json.dumps(settings))
        if not manifest.exists():
            self.path.mkdir(parents=True, exist_ok=True)
            if any(not file.name.startswith(".") for file in self.path.iterdir()):
                raise ValueError(
                    f"{str(self.path)!r} holds other files; give the study a new folder"
                )
            content = {"format": FORMAT, "version": VERSION, "settings": settings}
            _write(manifest, json.dumps(content, indent=1))
            return
        found = _read(manifest, "format", "version", "settings")
        if (found["format"], found["version"]) != (FORMAT, VERSION):
            raise ValueError(
                f"{str(manifest)!r} is {found['format']} version {found['version']}, but this "
                f"torchplmix reads {FORMAT} version {VERSION}; upgrade torchplmix"
            )
        changes = [
            f"{name} was {found['settings'].get(name)!r}, not {value!r}"
            for name, value in settings.items()
            if json.dumps(found["settings"].get(name)) != json.dumps(value)
        ]
        if changes:
            raise ValueError(
                f"the study in {str(self.path)!r} has other settings: {'; '.join(changes)}. "
                "Resume it with those, or use a new folder"
            )

    def has(self, batch: int) -> bool:
        """Whether a batch is finished."""
        return self._file(batch).exists()

    def add(self, batch: int, content: str) -> None:
        """Keep a finished batch, given as JSON."""
        self._file(batch).parent.mkdir(exist_ok=True)
        _write(self._file(batch), content)

    def collect(self, n_batches: int) -> dict[str, list[dict[str, Any]]]:
        """Return the rows of all batches, by table."""
        tables = ("criteria", "choices")
        batches = [_read(self._file(batch), *tables) for batch in range(n_batches)]
        return {table: [row for batch in batches for row in batch[table]] for table in tables}

    def publish(self, name: str, table: pd.DataFrame) -> None:
        """Write a final table."""
        _write(self.path / f"{name}.csv", table.to_csv(index=False, lineterminator="\n"))

    def _file(self, batch: int) -> Path:
        return self.path / "batches" / f"{batch:05}.json"


def _write(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())


def _read(path: Path, *keys: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        return {key: content[key] for key in keys}
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{str(path)!r} is damaged; delete it and run again") from error
