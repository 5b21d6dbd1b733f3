"""One record, read into bounded memory."""

import heapq
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from workbench.base import events
from workbench.base.events import Event, Notice, Phase, PhaseEnded, PhaseStarted
from workbench.base.text import plural
from workbench.base.verdicts import Status, Verdict
from workbench.engine import record_format as layout
from workbench.engine.history.log_excerpt import LogExcerpt, read_excerpt
from workbench.engine.history.outcome import Outcome, outcome_of
from workbench.engine.packs.events import RowFinished, RowsQueued
from workbench.engine.records import RunRecord

_MOST_CONNECTIONS = 5000
_CONNECTIONS = events.PortConnected | events.EgressDecided | events.EgressTransferred | events.ModelCalled


@dataclass(frozen=True)
class PhaseResult:
    phase: Phase
    seconds: float | None  # None if it never ended
    ok: bool | None
    note: str = ""

    @property
    def sign(self) -> str:
        return {True: "✓", False: "✗", None: "?"}[self.ok]

    @property
    def tone(self) -> str:
        return {True: "success", False: "error", None: "warning"}[self.ok]


@dataclass(frozen=True)
class RowResult:
    row: str
    status: str = "unfinished"
    rule: str = ""
    seconds: float | None = None
    message: str = ""


@dataclass
class Story:
    record: RunRecord
    outcome: Outcome
    events: list[Event] = field(default_factory=list)  # in order, with the excerpts of the logs
    logs: list[LogExcerpt] = field(default_factory=list)
    phases: dict[Phase, PhaseResult] = field(default_factory=dict)
    rows: dict[str, RowResult] = field(default_factory=dict)  # of a pack

    @property
    def diagnosis(self) -> Verdict:
        """The verdict, or for a run without one, how far it got."""
        if verdict := self.record.verdict:
            return verdict
        open_phases = [result.phase for result in self.phases.values() if result.ok is None]
        place = f" It had reached the {open_phases[-1]} phase." if open_phases else ""
        remedy = "Read its timeline for where it stopped. The next run removes any containers that it left."
        next_step = remedy if self.outcome.status == "killed" else ""
        return Verdict(Status.CANCELLED, None, self.outcome.message + place, next_step=next_step)

    @property
    def row_counts(self) -> Counter[str]:
        return Counter(row.status for row in self.rows.values())


def read_story(record: RunRecord, log_budget: int = 0) -> Story:
    """Keeps about `log_budget` bytes of each source's log. With none, the logs are not opened."""
    story = Story(record, outcome_of(record))
    kept: list[Event] = []
    connections: deque[Event] = deque(maxlen=_MOST_CONNECTIONS)
    count = 0
    for event in _stored_events(record):
        _follow(story, event)
        count += isinstance(event, _CONNECTIONS)
        (connections if isinstance(event, _CONNECTIONS) else kept).append(event)
    if surplus := count - len(connections):
        message = f"… {plural(surplus, 'earlier connection')} left out …"
        kept.append(Notice(message, "warning", time=connections[0].time))
    if log_budget:
        ended = None if record.seconds is None else record.started + record.seconds
        paths = sorted((record.folder / layout.LOGS).glob("*.log"))
        story.logs = [read_excerpt(path, log_budget, ended) for path in paths]
    stored = sorted([*kept, *connections], key=_time)
    story.events = list(heapq.merge(stored, *(log.events for log in story.logs), key=_time))
    return story


def _time(event: Event) -> float:
    return event.time


def _stored_events(record: RunRecord) -> Iterator[Event]:
    path = record.folder / layout.EVENTS
    with suppress(OSError), path.open(encoding="utf-8", errors="replace", newline="\n") as file:
        yield from filter(None, map(layout.parse_event, file))


def _follow(story: Story, event: Event) -> None:
    match event:
        case PhaseStarted():
            story.phases[event.phase] = PhaseResult(event.phase, None, None)
        case PhaseEnded():
            story.phases[event.phase] = PhaseResult(event.phase, event.seconds, event.ok, event.note)
        case RowsQueued():
            story.rows |= {row: RowResult(row) for row in event.rows}
        case RowFinished():
            message = event.verdict.message
            story.rows[event.row] = RowResult(event.row, event.status, event.rule, event.seconds, message)
