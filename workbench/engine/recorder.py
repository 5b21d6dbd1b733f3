"""Writes a run's record as its events arrive, so that a killed run leaves what it had."""

import hashlib
import json
import secrets
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from workbench.base.events import Event, Notice, Output, Progress
from workbench.base.files import write_atomically
from workbench.base.text import plural
from workbench.base.trajectory import Trajectory
from workbench.base.verdicts import Verdict
from workbench.engine import record_format as layout
from workbench.engine.records import RunRecord, runs_folder
from workbench.sandbox.archives import LITTER, walk
from workbench.sandbox.ownership import owner_labels

LOG_LIMIT = 256 << 20
_LARGEST_TEXT = 64 << 10
_TEXT_BUDGET = 2 << 20
_MOST_FILES = 2000


class Recorder:
    """A failure to write never ends a run: `trouble` then says what the record lacks."""

    def __init__(
        self, task: str, task_path: Path, action: str, agent: str, hide: Callable[[str], str] = str
    ) -> None:
        """`hide` masks secrets in the JSON files. Events arrive masked."""
        started = time.time()
        run_id = f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime(started))}-{secrets.token_hex(3)}"
        self._hide = hide
        self.trouble: str | None = None
        self._files: dict[str, BinaryIO] = {}
        self._sizes: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._facts: dict[str, Any] = {
            "format": layout.FORMAT,
            "id": run_id,
            "task": task,
            "task_path": str(task_path),
            "action": action,
            "agent": agent,
            "started": started,
            "owner": owner_labels(),
        }
        self.record = RunRecord(runs_folder() / run_id, self._facts)
        with self._noting_trouble():
            runs_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
            (self.record.folder / layout.LOGS).mkdir(parents=True)
        self._write(layout.RUN, self._facts)

    def __call__(self, event: Event) -> None:
        if isinstance(event, Output):
            name = f"{layout.LOGS}/{layout.log_name(event.source)}"
            if not self._append(name, layout.log_lines(event)):
                self._dropped[event.source] += len(event.lines)
        elif not isinstance(event, Progress):
            self._append(layout.EVENTS, layout.event_line(event), always=isinstance(event, Notice))

    def save_task_files(self, folder: Path, leaving_out: Collection[str] = ()) -> None:
        with self._noting_trouble():
            self._write(
                layout.TASK_FILES, _describe_files(walk(folder, litter={*LITTER, *leaving_out}), folder)
            )

    def save_trajectory(self, trajectory: Trajectory) -> None:
        self._write(layout.TRAJECTORY, trajectory.model_dump(exclude_none=True))

    def save_result(self, verdict: Verdict, instruction: str | None) -> None:
        result = {"format": layout.FORMAT, "ended": time.time(), "instruction": instruction}
        self._write(layout.RESULT, result | layout.as_data(verdict))

    def close(self) -> None:
        for source, count in self._dropped.items():
            reason = "could not be written" if self.trouble else "came after the limit of 256 MiB"
            self(Notice(f"{plural(count, 'line')} from {source} {reason}, and were dropped.", "warning"))
        self._dropped.clear()
        for file in self._files.values():
            with suppress(OSError):
                file.close()
        self._files.clear()

    def _append(self, name: str, text: str, always: bool = False) -> bool:
        if self._sizes[name] >= LOG_LIMIT and not always:
            return False
        with self._noting_trouble():
            if name not in self._files:
                self._files[name] = (self.record.folder / name).open("ab")
            self._sizes[name] += self._files[name].write(text.encode(errors="replace"))
            self._files[name].flush()
            return True
        return False

    def _write(self, name: str, data: object) -> None:
        with self._noting_trouble():
            text = self._hide(json.dumps(data, indent=2, ensure_ascii=False)) + "\n"
            write_atomically(self.record.folder / name, text.encode(errors="backslashreplace"), durable=False)

    @contextmanager
    def _noting_trouble(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.trouble = f"The record in {self.record.folder} is incomplete: {error.strerror}."


def _describe_files(paths: Iterable[Path], folder: Path) -> dict[str, dict[str, str]]:
    """Enough to show what changed between two runs. A `.env` may hold keys, so its text is left out."""
    described: dict[str, dict[str, str]] = {}
    budget = _TEXT_BUDGET
    for path in paths:
        if len(described) >= _MOST_FILES:
            break
        with suppress(OSError):
            if path.is_file() and not path.is_symlink():
                described[str(path.relative_to(folder))] = entry = _describe(path, budget)
                budget -= len(entry.get("text", ""))
    return described


def _describe(path: Path, budget: int) -> dict[str, str]:
    status = path.stat()
    if status.st_size > _LARGEST_TEXT:
        return {"digest": f"size {status.st_size}, changed {status.st_mtime_ns}"}
    data = path.read_bytes()
    entry = {"digest": hashlib.sha256(data).hexdigest()}
    if len(data) <= budget and b"\0" not in data and ".env" not in path.name:
        entry["text"] = data.decode(errors="replace")
    return entry
