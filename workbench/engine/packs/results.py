"""A run's output folder. A result is on disk before it is announced, and none is ever thrown away."""

import fcntl
import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from workbench.base.errors import UserError
from workbench.engine.packs.record import Record, Result
from workbench.formats.packs.paths import (
    EARLIER,
    OUTPUT_NAMES,
    RESULTS,
    SUPERSEDED,
    TRAJECTORIES,
    WORKSPACES,
    workspace_name,
)


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.abspath(path))  # noqa: PTH100 (links are the user's business)
        self.results = self.path / RESULTS

    def workspace(self, row: str) -> Path:
        return self.path / WORKSPACES / workspace_name(row)

    def trajectory(self, row: str) -> Path:
        return self.path / TRAJECTORIES / f"{workspace_name(row)}.json"

    def read(self) -> dict[str, Result]:
        return {record["task_id"]: Result.of(record) for _, record in self._lines() if record}

    def record(self, row: str) -> Record | None:
        found = [record for _, record in self._lines(holding=row) if record and record["task_id"] == row]
        return found[-1] if found else None

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keeps a second run out. The kernel lets go if this process is killed."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise UserError(
                f"{self.path}: {error.strerror}. Choose another folder with --output-dir."
            ) from None
        try:
            for name in OUTPUT_NAMES:
                if (self.path / name).is_symlink():  # the folder may have come with a stranger's pack
                    raise UserError(f"{self.path / name} is a link. Remove it, or use --output-dir.")
            with suppress(OSError):  # some network filesystems have no locks
                _lock(descriptor, self.path)
            yield
        finally:
            os.close(descriptor)

    def set_aside(self) -> Path | None:
        """Moves an earlier run's files into a folder of their own, and returns it."""
        if not self.results.exists() or not self.results.stat().st_size:
            return None
        stamp = time.strftime("%Y%m%d-%H%M%S", time.localtime(self.results.stat().st_mtime))
        folder, count = self.path / EARLIER / stamp, 1
        while folder.exists():
            folder = folder.with_name(f"{stamp}-{(count := count + 1)}")
        folder.mkdir(parents=True)
        for name in set(OUTPUT_NAMES) - {EARLIER}:
            with suppress(FileNotFoundError):
                (self.path / name).rename(folder / name)
        return folder

    def keep_only(self, stands: Callable[[Result], bool]) -> tuple[dict[str, Result], int]:
        """Moves the other records, and lines that a crash cut short, to `SUPERSEDED`. Counts what moved."""
        latest = {record["task_id"]: at for at, (_, record) in enumerate(self._lines()) if record}
        kept: dict[str, Result] = {}
        moved = 0
        if not self.results.exists():
            return kept, moved
        with tempfile.NamedTemporaryFile(dir=self.path, prefix=".workbench-", delete=False) as rest:
            try:
                for at, (line, record) in enumerate(self._lines()):
                    if record and latest[record["task_id"]] == at and stands(result := Result.of(record)):
                        kept[result.row] = result
                        rest.write(line)
                    else:
                        _append(self.path / SUPERSEDED, line)
                        moved += 1
                rest.flush()
                os.fsync(rest.fileno())
                shutil.copymode(self.results, rest.name)
                Path(rest.name).replace(self.results)
            finally:
                Path(rest.name).unlink(missing_ok=True)
        return kept, moved

    def append(self, line: bytes) -> None:
        _append(self.results, line)

    def _lines(self, holding: str = "") -> Iterator[tuple[bytes, Record | None]]:
        needle = holding.encode() if holding.isascii() and json.dumps(holding)[1:-1] == holding else b""
        with suppress(FileNotFoundError, NotADirectoryError), self.results.open("rb") as file:
            for line in file:
                if line.strip() and needle in line:
                    yield line.removeprefix(b"\xef\xbb\xbf").rstrip() + b"\n", _parsed(line)


def _lock(descriptor: int, folder: Path) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UserError(f"Another run is writing to {folder}. Wait for it, or use --output-dir.") from None


def _parsed(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and isinstance(record.get("task_id"), str) else None


def _append(path: Path, line: bytes) -> None:
    try:
        with path.open("ab") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}. Once that is mended, go on with --resume.") from None
