"""Everything that the app knows about the folder that it has open."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from screens.state.buffers import OpenFiles
from screens.state.drafts import Drafts
from screens.state.run_state import RunState
from screens.state.standing import PackRow, Standing
from workbench.base.events import Phase
from workbench.base.verdicts import Verdict
from workbench.engine.options import RunOptions
from workbench.formats.discovery import Entry, discover
from workbench.lint.diagnostic import Diagnostic, Severity

if TYPE_CHECKING:
    from asyncio import Task

    from screens.state.feed import Feed
    from workbench.engine.session import Session


@dataclass(eq=False)
class Bench:
    """The work on one task or pack: its tabs, its run and its live environment."""

    entry: Entry
    tabs: list[Path] = field(default_factory=list)
    file: Path | None = None
    row: PackRow | None = None
    options: RunOptions = field(default_factory=RunOptions)
    run: RunState = field(default_factory=RunState)
    feed: "Feed | None" = None
    session: "Session | None" = None
    job: "Task[Verdict | None] | None" = None
    activity: str = ""
    started: float = 0  # when the last job read the task from disk
    is_watching: bool = False
    changes: set[Path] = field(default_factory=set)  # saved while watching, and not yet acted on

    @property
    def folder(self) -> Path:
        return self.entry.path

    @property
    def is_up(self) -> bool:
        return self.session is not None and self.session.is_up

    @property
    def next_step(self) -> Phase | None:
        """Only while a proof has halted between two steps."""
        run = self.run.run
        if self.session and run and run.action == "prove" and not (self.job or self.run.verdict):
            return None if self.session.next_phase is Phase.BUILD else self.session.next_phase
        return None

    @property
    def notes(self) -> tuple[str, ...]:
        """A few words on the state of the work, for the run pane's frame."""
        options = self.options
        notes = {
            f"agent {options.agent} {options.model or ''}".strip(): options.agent != "solution",
            "trusted": options.trust,
            "watching": self.is_watching,
            f"next step: {self.next_step}": self.next_step is not None,
            f"{self.activity}…": bool(self.job),
            "environment up": self.is_up and not self.job,
        }
        return tuple(note for note, applies in notes.items() if applies)


class Workspace:
    def __init__(self, root: Path, entries: Sequence[Entry]) -> None:
        self.root = root
        self.entries = entries
        self.others: list[Path] = []  # tasks made in the app that lie outside the root
        self.files = OpenFiles()
        self.drafts = Drafts()
        self.benches: dict[Entry, Bench] = {}
        self.problems: dict[Entry, list[Diagnostic]] = {}
        self.row_counts: dict[Entry, int] = {}
        self.verdicts: dict[Path, Verdict] = {}

    def discover(self) -> list[Entry]:
        return [entry for folder in (self.root, *self.others) for entry in discover(folder)]

    def bench(self, entry: Entry) -> Bench:
        if entry not in self.benches:
            self.benches[entry] = Bench(entry)
        return self.benches[entry]

    def owners(self, paths: set[Path]) -> set[Entry]:
        """The tasks and packs that hold any of these paths."""
        folders = {folder for path in paths for folder in (path, *path.parents)}
        return {entry for entry in self.entries if entry.path in folders}

    def standing(self, entry: Entry) -> Standing:
        severities = [problem.severity for problem in self.problems.get(entry, ())]
        bench = self.benches.get(entry)
        return Standing(
            errors=severities.count(Severity.ERROR),
            warnings=severities.count(Severity.WARNING),
            rows=self.row_counts.get(entry, 0),
            verdict=self.verdicts.get(entry.path),
            is_edited=bool(bench and self.files.edited(entry.path)),
            is_busy=bool(bench and bench.job),
            is_up=bool(bench and bench.is_up),
        )
