"""Copies of unsaved edits in the state folder, to be offered back after a crash."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from fcntl import LOCK_EX, LOCK_NB, flock
from pathlib import Path
from typing import IO

from screens.state.buffers import Buffer
from workbench.base.files import write_atomically
from workbench.base.folders import state_folder

FORMAT = 1


@dataclass(frozen=True)
class Draft:
    path: Path
    text: str
    base: str  # the digest of the text that was edited
    file: Path

    def is_based_on(self, buffer: Buffer) -> bool:
        return self.base == _digest(buffer.saved.text)


class Drafts:
    """Each app keeps its drafts under a name of its own, and holds a lock on that name while it lives."""

    def __init__(self) -> None:
        self._folder = state_folder() / "drafts"
        self._name = secrets.token_hex(6)
        self._lock: IO[str] | None = None
        self._written: dict[Path, str] = {}

    def keep(self, edited: Iterable[Buffer]) -> None:
        """Store exactly these buffers."""
        buffers = {buffer.path: buffer for buffer in edited}
        for path in self._written.keys() - buffers.keys():
            self._file(path).unlink(missing_ok=True)
            del self._written[path]
        for path, buffer in buffers.items():
            if self._written.get(path) != buffer.text:
                self._claim()
                base = _digest(buffer.saved.text)
                draft = {"format": FORMAT, "path": str(path), "base": base, "text": buffer.text}
                write_atomically(self._file(path), json.dumps(draft).encode(), durable=False)
                self._written[path] = buffer.text

    def abandoned(self, root: Path) -> list[Draft]:
        """What apps that have ended left for files under `root`: the newest draft of each file."""
        found = {}
        for file in sorted(self._folder.glob("*.json"), key=_modified):
            with suppress(OSError, ValueError, KeyError, TypeError):
                stored = json.loads(file.read_bytes())
                draft = Draft(Path(stored["path"]), str(stored["text"]), stored["base"], file)
                if draft.path.is_relative_to(root) and self._has_ended(file.name.partition("-")[0]):
                    found[draft.path] = draft
        return list(found.values())

    def close(self) -> None:
        if self._lock:
            Path(self._lock.name).unlink(missing_ok=True)
            self._lock.close()
            self._lock = None

    def _claim(self) -> None:
        if self._lock is None:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = (self._folder / f"{self._name}.lock").open("w")
            flock(self._lock, LOCK_EX)

    def _has_ended(self, name: str) -> bool:
        lock = self._folder / f"{name}.lock"
        try:
            with lock.open("r+") as file:
                flock(file, LOCK_EX | LOCK_NB)
        except BlockingIOError:
            return False
        except FileNotFoundError:
            return True
        lock.unlink(missing_ok=True)
        return True

    def _file(self, path: Path) -> Path:
        return self._folder / f"{self._name}-{hashlib.sha256(os.fsencode(path)).hexdigest()[:16]}.json"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()


def _modified(file: Path) -> float:
    try:
        return file.stat().st_mtime
    except OSError:
        return 0
