"""Events that only packs emit. Like all events they are stored: add fields with defaults, rename nothing."""

from dataclasses import dataclass, replace

from workbench.base.events import Emit, Event, Notice, Output
from workbench.base.verdicts import Verdict


@dataclass(frozen=True)
class RowsQueued(Event):
    rows: tuple[str, ...]
    kept: int = 0  # rows whose earlier result stands
    results: str = ""  # the path of candidates.jsonl; empty for a proof


@dataclass(frozen=True)
class ResultsSetAside(Event):
    """A fresh run found an earlier one's results, and moved them to this folder."""

    folder: str


@dataclass(frozen=True)
class RowStarted(Event):
    row: str


@dataclass(frozen=True)
class RowFinished(Event):
    row: str
    status: str  # passed, failed, error or pending; for a proof, `pending` is a row with no reference
    rule: str
    seconds: float
    verdict: Verdict


@dataclass(frozen=True)
class CommandDecided(Event):
    """The verifier policy's decision on a command that a row's checker needs."""

    row: str
    command: str
    capability: str
    allowed: bool
    setting: str


def about_row(row: str, emit: Emit) -> Emit:
    """Rows run side by side on one timeline, so each line says whose it is."""

    def labelled(event: Event) -> None:
        if isinstance(event, Output):
            event = replace(event, lines=tuple(f"[{row}] {line}" for line in event.lines))
        elif isinstance(event, Notice):
            event = replace(event, message=f"[{row}] {event.message}")
        emit(event)

    return labelled
