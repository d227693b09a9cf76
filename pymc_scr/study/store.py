"""A study's folder: its settings, and one small file for each finished fit."""

import json
import os
from pathlib import Path
from typing import Any

FORMAT = 1


class Store:
    """Keeps results in memory and, given a folder, on disk. A file is whole or absent."""

    def __init__(self, folder: str | os.PathLike[str] | None, settings: dict[str, Any]) -> None:
        self.folder = None if folder is None else Path(folder)
        self.results: dict[str, dict[str, Any]] = {}
        if self.folder is None:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        settings = json.loads(json.dumps(settings | {"format": FORMAT}, default=repr))
        path = self.folder / "study.json"
        if not path.exists():
            _write(path, settings)
        elif (earlier := json.loads(path.read_text())) != settings:
            raise ValueError(
                f"{self.folder} holds a study with other settings, {earlier}. Use those, or "
                "another folder."
            )
        for path in self.folder.glob("fit-*.json"):
            result = json.loads(path.read_text())
            result.setdefault("version", "0.1.0")  # the only release that did not write it
            self.results[path.stem.removeprefix("fit-")] = result

    def add(self, key: str, result: dict[str, Any]) -> None:
        self.results[key] = result
        if self.folder is not None:
            _write(self.folder / f"fit-{key}.json", result)


def _write(path: Path, value: Any) -> None:
    """Write JSON to a temporary file and rename that, so that a kill leaves no partial result."""
    partial = path.with_suffix(f".{os.getpid()}.partial")
    with partial.open("w") as file:
        json.dump(value, file)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
