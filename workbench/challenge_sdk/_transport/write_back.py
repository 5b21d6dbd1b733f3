"""Applies what a job changed to the caller's folders: all of it, or none of it."""

import itertools
import os
import posixpath
import shutil
import stat
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from workbench.challenge_sdk._transport.archive import Entry, Tree

STAGING_PREFIX = ".workbench-staging-"


@dataclass(frozen=True)
class Change:
    """Only the difference is applied, so what others wrote to `folder` in the meantime stays."""

    folder: Path
    sent: Tree
    returned: Tree


def write_back(changes: Sequence[Change]) -> list[str]:
    """Returns the paths that were left alone, because a link or the wrong kind of thing is there."""
    in_the_way = []
    with ExitStack() as tidy, ExitStack() as undo:
        for change in changes:
            if change.sent != change.returned:
                staging = Path(tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=change.folder))
                tidy.callback(shutil.rmtree, staging, ignore_errors=True)
                in_the_way += _Writer(change, staging, undo).apply()
        undo.pop_all()
    return in_the_way


class _Writer:
    """Every step leaves its opposite on `undo`. An old file waits in `staging` until all is done."""

    def __init__(self, change: Change, staging: Path, undo: ExitStack) -> None:
        self._folder, self._sent, self._returned = change.folder, change.sent, change.returned
        self._spare_paths = (staging / str(number) for number in itertools.count())
        self._undo = undo
        self._blocked: set[str] = set()
        self._final_modes: dict[str, int] = {}

    def apply(self) -> list[str]:
        for name in sorted(self._sent | self._returned):
            self._prepare(name)
        for name in sorted(self._sent.keys() - self._blocked, reverse=True):
            kept = self._returned.get(name)
            if kept is None or kept.is_folder != self._sent[name].is_folder:
                self._delete(name)
        for name, entry in sorted(self._returned.items()):
            if name in self._blocked or posixpath.dirname(name) in self._blocked:
                self._blocked.add(name)
            elif entry != self._sent.get(name):
                self._write(name, entry)
        for name, mode in sorted(self._final_modes.items(), reverse=True):
            self._chmod(self._folder / name, mode)
        refused = sorted(self._blocked & self._returned.keys())
        return [repr(str(self._folder / n)) for n in refused if posixpath.dirname(n) not in self._blocked]

    def _prepare(self, name: str) -> None:
        """Nothing is done through a link. A read-only folder is opened for the time being."""
        if posixpath.dirname(name) in self._blocked:
            self._blocked.add(name)
            return
        path = self._folder / name
        with suppress(FileNotFoundError, NotADirectoryError):
            mode = path.lstat().st_mode
            if not stat.S_ISDIR(mode) and not stat.S_ISREG(mode):
                self._blocked.add(name)
            elif stat.S_ISDIR(mode) and not mode & stat.S_IWUSR:
                self._final_modes[name] = stat.S_IMODE(mode)
                self._chmod(path, mode | stat.S_IRWXU)

    def _delete(self, name: str) -> None:
        path = self._folder / name
        if not self._sent[name].is_folder:
            if path.is_file():
                self._move(path, next(self._spare_paths))
        elif path.is_dir() and not any(path.iterdir()):
            self._move(path, next(self._spare_paths))
            self._final_modes.pop(name, None)

    def _write(self, name: str, entry: Entry) -> None:
        path = self._folder / name
        if path.exists() and path.is_dir() != entry.is_folder:
            self._blocked.add(name)
        elif entry.content is None:
            if not path.exists():
                path.mkdir(0o700)
                self._undo.callback(path.rmdir)
            self._final_modes[name] = entry.mode
        else:
            fresh = next(self._spare_paths)
            fresh.write_bytes(entry.content)
            fresh.chmod(entry.mode)
            os.utime(fresh, (entry.mtime, entry.mtime))
            if path.exists():
                with suppress(PermissionError):
                    os.chown(fresh, path.stat().st_uid, path.stat().st_gid)
                self._move(path, next(self._spare_paths))
            self._move(fresh, path)

    def _move(self, source: Path, destination: Path) -> None:
        source.rename(destination)
        self._undo.callback(destination.rename, source)

    def _chmod(self, path: Path, mode: int) -> None:
        before = path.stat().st_mode
        path.chmod(stat.S_IMODE(mode))
        self._undo.callback(path.chmod, stat.S_IMODE(before))
