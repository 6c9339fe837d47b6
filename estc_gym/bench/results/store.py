"""The results folder: `index.json` lists the latest experiment's runs, and `runs/KEY.json` holds each finished one."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1


class Store:
    def __init__(self, folder: str | os.PathLike) -> None:
        self.folder = Path(folder).expanduser()
        self._index_path, self._runs = self.folder / "index.json", self.folder / "runs"

    def prepare(self) -> None:
        """Make the folder, unless that would overwrite what this release does not understand."""
        if self._index_path.exists():
            self.read_index()
        self._runs.mkdir(parents=True, exist_ok=True)

    def read_index(self) -> dict[str, Any]:
        if not self._index_path.is_file():
            raise ValueError(f"{str(self.folder)!r} is not a results folder: it has no index.json")
        index = _read(self._index_path)
        if index is None:
            raise ValueError(f"{str(self._index_path)!r} is not an estc-gym index; move it away, or use another folder")
        return index

    def write_index(self, index: dict[str, Any]) -> None:
        _write(self._index_path, index)

    def read_run(self, key: str) -> dict[str, Any] | None:
        """None if the run is missing or its file is damaged, so that it is run again."""
        record = _read(self._runs / f"{key}.json")
        return record if record is not None and record.get("key") == key else None

    def write_run(self, record: dict[str, Any]) -> None:
        _write(self._runs / f"{record['key']}.json", record)

    def run_keys(self) -> list[str]:
        return sorted(path.stem for path in self._runs.glob("*.json"))


def _read(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(content, dict) or "format_version" not in content:
        return None
    if content["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"{str(path)!r} has format version {content['format_version']}, and this release reads version "
            f"{FORMAT_VERSION}; upgrade estc-gym"
        )
    return content


def _write(path: Path, content: dict[str, Any]) -> None:
    """The file appears whole or not at all."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("w", encoding="utf-8") as file:
            file.write(json.dumps({"format_version": FORMAT_VERSION} | content, allow_nan=False))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        advice = "finished runs are kept, and the same command does the rest"
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}; {advice}") from error
    finally:
        partial.unlink(missing_ok=True)
