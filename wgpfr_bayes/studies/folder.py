"""The folder from which a study resumes: its identity, and one JSON file per finished job."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import wgpfr_bayes
from wgpfr_bayes.atomic import replace_file
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.studies.identity import digest

MANIFEST, VERSION = "study.json", "wgpfr_bayes version"


class Folder:
    """It belongs to the first study that writes a result to it, and refuses any other."""

    def __init__(self, path: str | os.PathLike[str], study: Mapping[str, Any]) -> None:
        self._path = Path(path).expanduser()
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {path}: {error}. Choose another.") from error
        identity = {name: digest(part) for name, part in study.items()}
        identity[VERSION] = wgpfr_bayes.__version__
        if not any(self._path.glob("job-*.json")):
            self._write(MANIFEST, identity)
        stored = self._read(MANIFEST) or {}
        if stored and stored.get(VERSION) != identity[VERSION]:
            raise InputError(
                f"The folder {path} is from another version of wgpfr_bayes, whose results may "
                "differ. Finish the study with that version, or choose another folder."
            )
        if differing := [name for name in identity if stored.get(name) != identity[name]]:
            raise InputError(
                f"The folder {path} holds the results of another study, which differs in: "
                f"{', '.join(differing)}. Choose another folder, or delete this one to start again."
            )

    def load(self, job: int) -> Any:
        """None if the job has no file, or a damaged one."""
        return self._read(f"job-{job:05d}.json")

    def save(self, job: int, result: Any) -> None:
        self._write(f"job-{job:05d}.json", result)

    def _read(self, name: str) -> Any:
        try:
            return json.loads((self._path / name).read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            return None
        except OSError as error:
            raise InputError(f"Cannot read {self._path / name}: {error.strerror}.") from None

    def _write(self, name: str, content: Any) -> None:
        replace_file(self._path / name, json.dumps(content).encode())
