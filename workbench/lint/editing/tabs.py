"""The files of a task or a pack that an author works on."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from workbench.formats.discovery import Entry
from workbench.formats.paths import is_file, is_inside
from workbench.formats.source import NO_BUFFERS, Buffers, read_bytes
from workbench.lint.context import TaskContext

_MAX_FILES = 40
_MAX_BYTES = 200_000
_MAX_DEPTH = 3
_WANTED_DOTFILES = (".env", ".dockerignore")
_GENERATED = ("node_modules", "__pycache__", "dist", "out", "package-lock.json")


def main_files(entry: Entry, buffers: Buffers = NO_BUFFERS) -> list[Path]:
    """Those worth a tab: the manifest, compose files, scripts and Dockerfiles; a pack's YAML and rows."""
    if entry.kind == "task":
        return list(TaskContext(entry.path, buffers).sources)
    found = [path for path in _children(entry.path) if path.suffix.lower() in (".yaml", ".yml", ".jsonl")]
    kept = (path for path in found if is_file(path) and is_inside(entry.path, path))
    return sorted(kept, key=lambda path: (path.stem.lower() != "manifest", path.suffix == ".jsonl"))


def other_files(entry: Entry, buffers: Buffers = NO_BUFFERS) -> list[Path]:
    """The rest of its small text files, such as a service's source, the shallowest first."""
    main = set(main_files(entry, buffers))
    found = (path for path in islice(_below(entry.path), 2000) if path not in main and _is_text(path))
    return list(islice(found, _MAX_FILES))


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _below(folder: Path) -> Iterator[Path]:
    level = [folder]
    for _ in range(_MAX_DEPTH):
        level = [
            path
            for parent in level
            for path in _children(parent)
            if not path.is_symlink() and path.name not in _GENERATED
            if not path.name.startswith(".") or path.name in _WANTED_DOTFILES
        ]
        yield from level


def _is_text(path: Path) -> bool:
    try:
        return b"\0" not in read_bytes(path, _MAX_BYTES)
    except OSError:
        return False
