"""What a pack's events, and the results that it has on disk, add up to."""

from collections import Counter
from dataclasses import dataclass, replace

from workbench.base.events import Event, VerdictReached
from workbench.base.verdicts import Verdict
from workbench.engine.packs.events import RowFinished, RowsQueued, RowStarted

ALL = "all"
UNFINISHED = ("queued", "running")


@dataclass(frozen=True, slots=True)
class Line:
    row: str
    status: str
    rule: str = ""
    seconds: float | None = None
    verdict: Verdict | None = None


class ResultTable:
    def __init__(self, title: str = "", *, is_proof: bool = False) -> None:
        self.title = title
        self.is_proof = is_proof  # a proof's verdicts carry their evidence; a run's is in candidates.jsonl
        self.lines: dict[str, Line] = {}
        self.counts: Counter[str] = Counter()
        self.filter = ALL
        self.chosen: str | None = None
        self._shown: list[str] | None = None

    @property
    def shown(self) -> list[str]:
        if self._shown is None:
            self._shown = [row for row, line in self.lines.items() if self.filter in (ALL, line.status)]
        return self._shown

    @property
    def current(self) -> Line | None:
        return self.lines.get(self.chosen or "")

    @property
    def finished(self) -> int:
        return len(self.lines) - sum(self.counts[status] for status in UNFINISHED)

    def word(self, status: str) -> str:
        words = {"passed": "proven", "pending": "no reference"} if self.is_proof else {}
        return words.get(status, status)

    def show_only(self, status: str) -> None:
        self.filter, self._shown = status, None

    def put(self, line: Line) -> None:
        if earlier := self.lines.get(line.row):
            self.counts[earlier.status] -= 1
        if not earlier or self.filter != ALL:
            self._shown = None
        self.lines[line.row] = line
        self.counts[line.status] += 1

    def apply(self, event: Event) -> None:
        match event:
            case RowsQueued():
                for row in event.rows:
                    self.put(Line(row, "queued"))
            case RowStarted():
                self.put(Line(event.row, "running"))
            case RowFinished():
                self.put(Line(event.row, event.status, event.rule, event.seconds, event.verdict))
            case VerdictReached():
                for line in [line for line in self.lines.values() if line.status in UNFINISHED]:
                    self.put(replace(line, status="not run"))
