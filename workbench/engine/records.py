"""Finds, reads and prunes run records."""

import heapq
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from workbench.base.errors import UserError
from workbench.base.events import Event, Output
from workbench.base.folders import state_folder
from workbench.base.trajectory import Trajectory
from workbench.base.verdicts import Status, Verdict
from workbench.engine import record_format as layout
from workbench.sandbox.ownership import is_abandoned


def runs_folder() -> Path:
    return state_folder() / "runs"


class RunRecord:
    def __init__(self, folder: Path, facts: Mapping[str, Any]) -> None:
        self.folder = folder
        self.id = str(facts["id"])
        self.task = str(facts["task"])
        self.task_path = Path(facts["task_path"])
        self.action = str(facts["action"])
        self.agent = str(facts["agent"])
        self.started = float(facts["started"])
        self._owner: Mapping[str, str] = dict(facts["owner"])
        self._result: dict[str, Any] = {}

    @property
    def verdict(self) -> Verdict | None:
        """None while the run goes on, and for good if it was killed."""
        try:
            return layout.verdict_from(self._read_result())
        except ValueError:
            return None

    @property
    def is_decided(self) -> bool:
        """Whether its verdict says something about the task. Bringing an environment up does not."""
        verdict = self.verdict
        if verdict is None or verdict.status is Status.CANCELLED or self.action == "demo":
            return False
        return not (verdict.passed and self.action in ("start", "rebuild"))

    @property
    def instruction(self) -> str | None:
        return self._read_result().get("instruction")

    @property
    def seconds(self) -> float | None:
        ended = self._read_result().get("ended")
        return None if ended is None else ended - self.started

    @property
    def is_running(self) -> bool:
        return not self._read_result() and not is_abandoned(self._owner)

    def events(self) -> Iterator[Event]:
        """The whole timeline in order, read as it is needed."""
        logs = sorted((self.folder / layout.LOGS).glob("*.log"))
        stored = filter(None, map(layout.parse_event, _lines(self.folder / layout.EVENTS)))
        return heapq.merge(stored, *map(_outputs, logs), key=lambda event: event.time)

    def trajectory(self) -> Trajectory | None:
        try:
            return Trajectory.model_validate(_read_json(self.folder / layout.TRAJECTORY))
        except ValueError:
            return None

    def task_files(self) -> dict[str, dict[str, str]]:
        """By relative path: `digest`, and `text` for small text files."""
        return _read_json(self.folder / layout.TASK_FILES)

    def _read_result(self) -> dict[str, Any]:
        self._result = self._result or _read_json(self.folder / layout.RESULT)
        return self._result


def list_runs(task: Path | None = None) -> list[RunRecord]:
    """Newest first."""
    records = filter(None, map(_open, runs_folder().glob("*")))
    wanted = (record for record in records if task is None or record.task_path.resolve() == task.resolve())
    return sorted(wanted, key=lambda record: record.started, reverse=True)


def last_verdicts() -> dict[Path, RunRecord]:
    latest: dict[Path, RunRecord] = {}
    for record in list_runs():
        if record.task_path not in latest and record.is_decided:
            latest[record.task_path] = record
    return latest


def open_run(name: str) -> RunRecord:
    """By id, by the start or the end of one, by the path of its folder, or `last`."""
    if "/" in name and (record := _open(Path(name))):
        return record
    runs = list_runs()
    found = runs[:1] if name == "last" else [r for r in runs if r.id.startswith(name) or r.id.endswith(name)]
    if len(found) != 1:
        problem = f"{len(found)} runs match {name}" if found else f"There is no run {name}"
        raise UserError(f"{problem}. `workbench runs` lists them.")
    return found[0]


def prune(keep: int) -> int:
    """Removes all but the newest `keep` records, except a task's latest verdict and its latest pass."""
    if sum(1 for _ in runs_folder().glob("*")) <= keep:
        return 0
    seen: set[tuple[Path, bool]] = set()
    removed = 0
    for age, record in enumerate(list_runs()):
        verdict = record.verdict if record.is_decided else None
        marks = {(record.task_path, False), (record.task_path, verdict.passed)} if verdict else set()
        is_landmark = not marks <= seen and record.task_path.exists()
        seen |= marks
        if age >= keep and not is_landmark and not record.is_running:
            shutil.rmtree(record.folder, ignore_errors=True)
            removed += 1
    return removed


def _open(folder: Path) -> RunRecord | None:
    facts = _read_json(folder / layout.RUN)
    try:
        return RunRecord(folder, facts) if facts["format"] <= layout.FORMAT else None
    except (KeyError, TypeError, ValueError):
        return None


def _read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return data if isinstance(data, dict) else {}


def _lines(path: Path) -> Iterator[str]:
    with suppress(OSError), path.open(encoding="utf-8", errors="replace", newline="\n") as file:
        yield from file


def _outputs(path: Path) -> Iterator[Output]:
    source = layout.log_source(path.name)
    for prefix, group in groupby(_lines(path), key=lambda line: line[: layout.PREFIX_LENGTH]):
        with suppress(ValueError):
            time, stream = layout.parse_prefix(prefix)
            while lines := tuple(x[layout.PREFIX_LENGTH :].removesuffix("\n") for x in islice(group, 5000)):
                yield Output(source, lines, stream, time=time)
