"""Finding tasks and packs, and a task's main files, under the names that people give them."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from workbench.base.decoding import decode
from workbench.formats.source import MAX_FILE_BYTES, read_bytes

MANIFEST_NAMES = ("task.yaml", "task.yml")
COMPOSE_NAMES = ("docker-compose.yaml", "docker-compose.yml", "compose.yaml", "compose.yml")
_SKIPPED_FOLDERS = frozenset(("node_modules", "__pycache__", "site-packages"))
_TESTER_KEY = re.compile(r"""^["']?(benchmark|harness|schema_version)["']? *:""", re.M)

Kind = Literal["task", "pack"]


@dataclass(frozen=True, order=True)
class Entry:
    path: Path  # an absolute folder
    kind: Kind


def discover(path: Path) -> list[Entry]:
    """The tasks and packs in or under a folder, in order of path; for a file, the one that it is part of."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 (resolving would lose the names of symlinks)
    if path.is_dir():
        return list(_walk(path, set()))
    entry = enclosing_entry(path) if path.exists() else None
    return [entry] if entry else []


def enclosing_entry(path: Path) -> Entry | None:
    """The nearest task or pack at or above an absolute path."""
    for folder in (path, *path.parents):
        if kind := _kind(folder, _listing(folder)[0]):
            return Entry(folder, kind)
    return None


def find_manifest(folder: Path) -> Path | None:
    return _first_of(MANIFEST_NAMES, folder, _listing(folder)[0])


def find_compose(folder: Path) -> Path | None:
    return _first_of(COMPOSE_NAMES, folder, _listing(folder)[0])


def is_tester_file(path: Path) -> bool:
    """Whether a YAML file has the top-level keys of a tester."""
    try:
        return len(set(_TESTER_KEY.findall(decode(read_bytes(path, MAX_FILE_BYTES)).text))) >= 2
    except OSError:
        return False


def _walk(folder: Path, visited: set[tuple[int, int]]) -> Iterator[Entry]:
    try:
        status = folder.stat()
    except OSError:
        return
    if (status.st_dev, status.st_ino) in visited:
        return
    visited.add((status.st_dev, status.st_ino))
    files, folders = _listing(folder)
    kind = _kind(folder, files)
    if kind:
        yield Entry(folder, kind)
    # A tester file may sit above the packs that it runs, so only tasks and packs with rows end the search.
    if kind != "task" and not _has_rows(files):
        for name in folders:
            child = folder / name
            is_detour = child.is_symlink() and not _kind(child, _listing(child)[0])
            if not name.startswith(".") and name not in _SKIPPED_FOLDERS and not is_detour:
                yield from _walk(child, visited)


def _listing(folder: Path) -> tuple[list[str], list[str]]:
    """Names as they are stored, so that a Mac and Linux agree about `Task.yaml`."""
    files: list[str] = []
    folders: list[str] = []
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                is_folder = os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()  # noqa: PTH112
                (folders if is_folder else files).append(entry.name)
    except OSError:
        pass
    return sorted(files), sorted(folders)


def _kind(folder: Path, files: Sequence[str]) -> Kind | None:
    if _first_of(MANIFEST_NAMES, folder, files):
        return "task"
    documents = (folder / name for name in files if name.lower().endswith((".yaml", ".yml")))
    return "pack" if _has_rows(files) or any(map(is_tester_file, documents)) else None


def _has_rows(files: Sequence[str]) -> bool:
    names = [name.lower() for name in files]
    return ("manifest.yaml" in names or "manifest.yml" in names) and any(n.endswith(".jsonl") for n in names)


def _first_of(wanted: Sequence[str], folder: Path, files: Sequence[str]) -> Path | None:
    exact = [name for name in wanted if name in files]
    found = exact or [name for usual in wanted for name in files if name.lower() == usual]
    return folder / found[0] if found else None
