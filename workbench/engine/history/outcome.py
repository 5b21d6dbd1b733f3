"""A run in a few words, the same in the list, the app and the exported page."""

import time
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from workbench.base.verdicts import Status
from workbench.engine.records import RunRecord, list_runs

_CAME_UP = "The environment came up."  # all that tells a demo's start from its passes
_LOOKS = {
    Status.PASSED: ("✓", "success"),
    Status.FAILED: ("✗", "error"),
    Status.TIMED_OUT: ("✗", "error"),
    Status.INFRA_ERROR: ("!", "warning"),
    Status.CANCELLED: ("-", "muted"),
}


@dataclass(frozen=True)
class Outcome:
    status: str  # a verdict's; or running, killed, or started for an environment that only came up
    sign: str
    tone: str
    cause: str
    message: str

    @property
    def brief(self) -> str:
        return f"{self.sign} {self.cause or self.status}"


def outcome_of(record: RunRecord) -> Outcome:
    is_running = record.is_running  # first, or a run that ends just now would look killed
    if (verdict := record.verdict) is None:
        if is_running:
            return Outcome("running", "◐", "primary", "", "It has no verdict yet.")
        return Outcome("killed", "?", "warning", "", "Its process ended before there was a verdict.")
    if verdict.passed and not record.is_decided and verdict.message == _CAME_UP:
        return Outcome("started", "·", "muted", "", verdict.message)
    return Outcome(verdict.status.value, *_LOOKS[verdict.status], verdict.cause or "", verdict.message)


def runs_under(folder: Path | None) -> list[RunRecord]:
    """The runs of every task and pack in or below a folder, newest first."""
    root = folder and folder.resolve()
    return [run for run in list_runs() if root is None or run.task_path.resolve().is_relative_to(root)]


def short_id(record: RunRecord) -> str:
    return record.id.rpartition("-")[2]


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}m {rest:02}s" if minutes else f"{seconds:.1f}s"


def when(moment: float) -> str:
    """The time of day if it was today, else the date as well."""
    then, now = datetime.fromtimestamp(moment), datetime.fromtimestamp(time.time())
    if then.date() == now.date():
        return then.strftime("%H:%M:%S")
    return then.strftime("%b %d %H:%M" if then.year == now.year else "%Y-%m-%d")


def timestamp(moment: float) -> str:
    return datetime.fromtimestamp(moment).astimezone().isoformat(" ", "seconds")
