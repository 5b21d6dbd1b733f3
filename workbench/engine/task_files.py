"""Reads a task's files for a run. Nothing here writes to the author's folder."""

import os
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from pathlib import Path

from workbench.base.decoding import decode
from workbench.base.settings import Settings
from workbench.base.text import mask
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.formats.discovery import Entry
from workbench.formats.task import Task, load_task
from workbench.lint.diagnostic import Diagnostic
from workbench.lint.linter import lint_entry
from workbench.sandbox.archives import pack_folder, walk
from workbench.sandbox.scripts import Script

Snapshot = dict[Path, tuple[int, int, int]]


def load_sound_task(folder: Path, settings: Settings) -> Task:
    """Raises `RunError` if the linter finds an error."""
    if errors := [found for found in lint_entry(Entry(folder, "task"), settings=settings) if found.is_error]:
        count = "an error" if len(errors) == 1 else f"{len(errors)} errors"
        raise RunError(
            Cause.LINT_ERROR,
            f"The task has {count}, so it was not started.",
            *(_as_evidence(error, folder) for error in errors[:10]),
            next_step="Correct them; `workbench lint` shows each in its place, and `--fix` mends some.",
        )
    return load_task(folder)


def _as_evidence(error: Diagnostic, folder: Path) -> Evidence:
    name = os.path.relpath(error.path, folder)
    text = f"{name}:{error.line}:{error.column}: {error.message} {error.help or ''}".strip()
    return Evidence(error.rule, text, name, error.line)


def read_script(task: Task, name: str, root: str) -> Script:
    """The script as it will be found in a sandbox that has the task at `root`."""
    relative = os.path.relpath(task.folder / name, task.folder)
    return Script(relative, decode((task.folder / name).read_bytes()).text, f"{root}/{relative}")


def script_paths(task: Task) -> list[Path]:
    manifest = task.manifest
    sections = (manifest.provision, manifest.verification, manifest.solution, manifest.teardown)
    return [Path(os.path.normpath(task.folder / s.script)) for s in sections if s and s.script]


def solution_path(task: Task) -> Path | None:
    solution = task.manifest.solution
    return Path(os.path.normpath(task.folder / solution.script)) if solution else None


def file_names(task: Task) -> list[str]:
    return [str(path.relative_to(task.folder)) for path in walk(task.folder) if not path.is_dir()]


def helper_code(task: Task) -> str:
    """The text of the scripts that an environment verifier may call: all but the manifest's own."""
    own = script_paths(task)
    helpers = (p for p in walk(task.folder) if p.suffix in (".sh", ".bash", ".py") and p not in own)
    small = (p for p in helpers if not p.is_symlink() and p.is_file() and p.stat().st_size < 1 << 18)
    return "\n".join(path.read_text(errors="replace") for path in islice(small, 200))


def snapshot(task: Task, whole: Collection[Path] = ()) -> Snapshot:
    """Tells which files changed, without reading them."""
    found = {}
    for path in walk(task.folder, whole):
        with suppress(OSError):
            status = path.lstat()
            is_folder = path.is_dir() and not path.is_symlink()
            found[path] = (
                (0, 0, status.st_mode) if is_folder else (status.st_mtime_ns, status.st_size, status.st_mode)
            )
    return found


def pack_task(
    task: Task, paths: Collection[Path], keys: Collection[str], open_folders: Collection[Path] = ()
) -> bytes:
    """Scripts lose their byte-order mark, which trips an interpreter, and a `.env` loses the real `keys`."""
    readings = {path: decode(path.read_bytes()) for path in script_paths(task) if not path.is_symlink()}
    contents = {
        path: read.text.encode()
        for path, read in readings.items()
        if read.bom or read.encoding.startswith(("utf-16", "utf-32"))
    }
    for path in paths:
        if keys and ".env" in path.name and path.is_file() and not path.is_symlink():
            contents[path] = mask(decode(path.read_bytes()).text, keys).encode()
    return pack_folder(task.folder, paths, open_folders=open_folders, contents=contents)
