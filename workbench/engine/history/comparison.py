"""What differs between a run and the last one that passed."""

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from workbench.base.errors import UserError
from workbench.base.events import Phase
from workbench.engine.history.story import PhaseResult, Story, read_story
from workbench.engine.records import RunRecord, list_runs


@dataclass(frozen=True)
class FileChange:
    path: str
    change: str  # added, removed or changed
    diff: tuple[str, ...] | None  # unified, without the header; None if a record did not keep the text


@dataclass(frozen=True)
class RowChange:
    row: str
    before: str
    after: str


@dataclass(frozen=True)
class Comparison:
    before: Story
    after: Story
    files: list[FileChange] | None  # None if a record does not list its task's files
    instruction: tuple[str, ...]  # a diff
    rows: list[RowChange]

    @property
    def phases(self) -> list[tuple[Phase, PhaseResult | None, PhaseResult | None]]:
        pairs = ((phase, self.before.phases.get(phase), self.after.phases.get(phase)) for phase in Phase)
        return [pair for pair in pairs if pair[1] or pair[2]]


def last_pass(record: RunRecord) -> RunRecord:
    """The task's latest pass before this run or, failing that, its first since. Raises `UserError`."""
    passes = [
        run
        for run in list_runs(record.task_path)
        if run.id != record.id and run.is_decided and run.verdict and run.verdict.passed
    ]
    if not passes:
        raise UserError(f"No other run of {record.task} has passed, so there is none to compare with.")
    passes = [run for run in passes if run.task == record.task] or passes  # a pack has several testers
    return next((run for run in passes if run.started < record.started), passes[-1])


def compare(story: Story, other: RunRecord) -> Comparison:
    """The changes lead from `other` to the run of `story`."""
    before, record = read_story(other), story.record
    old, new = other.task_files(), record.task_files()
    both_told = other.instruction is not None and record.instruction is not None
    return Comparison(
        before,
        story,
        list(_changed_files(old, new)) if old and new else None,
        _diff(other.instruction or "", record.instruction or "") if both_told else (),
        [
            RowChange(name, before.rows[name].status, row.status)
            for name, row in story.rows.items()
            if name in before.rows and before.rows[name].status != row.status
        ],
    )


def _changed_files(
    old: Mapping[str, Mapping[str, str]], new: Mapping[str, Mapping[str, str]]
) -> Iterator[FileChange]:
    absent = {"digest": "", "text": ""}
    for path in sorted(old.keys() | new.keys()):
        before, after = old.get(path, absent), new.get(path, absent)
        if before["digest"] != after["digest"]:
            change = "added" if before is absent else "removed" if after is absent else "changed"
            has_text = "text" in before and "text" in after
            yield FileChange(path, change, _diff(before["text"], after["text"]) if has_text else None)


def _diff(before: str, after: str) -> tuple[str, ...]:
    return tuple(islice(difflib.unified_diff(_lines(before), _lines(after), n=2, lineterm=""), 2, None))


def _lines(text: str) -> list[str]:
    """What cannot be seen is spelt out, since it is just what breaks a script."""
    *lines, last = text.replace("\r", "␍").replace("\ufeff", "<BOM>").split("\n")
    return [*lines, f"{last}  (no newline at the end)"] if last else lines
