"""One task's log lines, from every source, in bounded memory."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from workbench.base.text import printable, shorten
from workbench.engine.history.narration import ENGINE, as_displayed

ALL = "all"
SCRIPTS = frozenset({"provision", "solution", "agent", "verifier", "judge", "teardown"})
LINE_LIMIT = 2000
SOURCE_BUDGET = 8 << 20  # bytes; each source has its own, so a noisy service never pushes out a verifier
_LINE_COST = 60
_CHUNK_COST = 250


@dataclass(frozen=True, slots=True)
class Chunk:
    time: float
    source: str
    lines: tuple[str, ...]
    tone: str
    weight: int


class Line(NamedTuple):
    time: float
    source: str
    text: str
    tone: str


def tab_of(source: str) -> str:
    return "scripts" if source in SCRIPTS else source


class Timeline:
    def __init__(self) -> None:
        self.chunks: list[Chunk] = []  # only ever appended to; dropping lines makes a new list
        self.received: Counter[str] = Counter()  # lines by source
        self.dropped: Counter[str] = Counter()
        self.widest = 0
        self._weights: Counter[str] = Counter()

    @property
    def tabs(self) -> list[str]:
        return [ALL, *dict.fromkeys(tab_of(source) for source in self.received if source != ENGINE)]

    def add(self, time: float, source: str, lines: tuple[str, ...], tone: str = "") -> None:
        if not lines:
            return
        widest = max(map(len, lines))
        if widest > LINE_LIMIT:
            lines, widest = tuple(shorten(line, LINE_LIMIT) for line in lines), LINE_LIMIT
        weight = _CHUNK_COST + _LINE_COST * len(lines) + sum(map(len, lines))
        self.chunks.append(Chunk(time, source, lines, tone, weight))
        self.widest = max(self.widest, widest)
        self.received[source] += len(lines)
        self._weights[source] += weight
        if self._weights[source] > SOURCE_BUDGET:
            self._drop_oldest(source)

    def _drop_oldest(self, source: str) -> None:
        kept = []
        for chunk in self.chunks[:-1]:
            if chunk.source == source and self._weights[source] > SOURCE_BUDGET * 3 // 4:
                self._weights[source] -= chunk.weight
                self.dropped[source] += len(chunk.lines)
            else:
                kept.append(chunk)
        self.chunks = [*kept, self.chunks[-1]]


class Page:
    """The numbered lines of one tab. It stands still until `catch_up` is called."""

    def __init__(self, timeline: Timeline, tab: str = ALL) -> None:
        self.timeline = timeline
        self.tab = tab
        self._origin = timeline.chunks
        self._seen = 0
        self._received = 0
        self._chunks: list[Chunk] = []
        self._starts = [0]
        self.catch_up()

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, number: int) -> Line:
        index = bisect_right(self._starts, number) - 1
        chunk = self._chunks[index]
        return Line(
            chunk.time, chunk.source, as_displayed(chunk.lines[number - self._starts[index]]), chunk.tone
        )

    @property
    def waiting(self) -> int:
        return self._count(self.timeline.received) - self._received

    @property
    def dropped(self) -> int:
        return self._count(self.timeline.dropped)

    def catch_up(self) -> None:
        if self._origin is not self.timeline.chunks:
            self._origin, self._seen, self._chunks, self._starts = self.timeline.chunks, 0, [], [0]
        for chunk in self._origin[self._seen :]:
            if self._holds(chunk.source):
                self._chunks.append(chunk)
                self._starts.append(self._starts[-1] + len(chunk.lines))
        self._seen = len(self._origin)
        self._received = self._count(self.timeline.received)

    def find(self, pattern: re.Pattern[str], start: int, step: int) -> int | None:
        """The nearest matching line from `start` on, upwards if `step` is -1, going round at the end."""
        if not self._chunks:
            return None
        start %= len(self)
        first = bisect_right(self._starts, start) - 1
        for turn in range(len(self._chunks) + 1):
            index = (first + turn * step) % len(self._chunks)
            lines, base = self._chunks[index].lines, self._starts[index]
            if not pattern.search(printable("\n".join(lines))):
                continue
            for number in range(base, base + len(lines))[::step]:
                if (turn or (number - start) * step >= 0) and pattern.search(
                    as_displayed(lines[number - base])
                ):
                    return number
        return None

    def line_at(self, source: str | None, time: float | None) -> int | None:
        """The last line that `source` had printed by `time`; failing that, the line nearest in time."""
        end = len(self._chunks)
        split = end if time is None else bisect_left(self._chunks, time + 1e-3, key=lambda chunk: chunk.time)
        for index in chain(reversed(range(split)), range(split, end)):
            if source in (None, self._chunks[index].source):
                return self._starts[index + 1] - 1 if index < split else self._starts[index]
        return max(self._starts[split] - 1, 0) if self._chunks else None

    def _holds(self, source: str) -> bool:
        return self.tab in (ALL, tab_of(source))

    def _count(self, lines: Counter[str]) -> int:
        return sum(count for source, count in lines.items() if self._holds(source))
