"""The telling parts of a stored log, at a cost that hardly depends on its length."""

import os
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import BinaryIO

from workbench.base.events import Notice, Output
from workbench.base.text import plural
from workbench.engine import record_format as layout

_BLOCK = 1 << 20


@dataclass
class LogExcerpt:
    source: str
    events: list[Output | Notice] = field(default_factory=list)  # a notice stands for each gap
    lines: int = 0
    left_out: int = 0


def read_excerpt(path: Path, budget: int, verdict_time: float | None) -> LogExcerpt:
    """About `budget` bytes: the start, what led up to the verdict, and the end."""
    excerpt = LogExcerpt(layout.log_source(path.name))
    with suppress(OSError), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        verdict = size if verdict_time is None else _offset_after(file, size, verdict_time)
        share = budget // 8
        spans = [(0, share), (verdict - 6 * share, verdict), (size - share, size)]
        position = 0
        for start, end in [(0, size)] if size <= budget else sorted(spans):
            start = max(position, _line_start(file, start))
            end = max(start, min(size, _line_start(file, end)))
            if start < end:
                _add(excerpt, _count_lines(file, position, start), _read(file, start, end))
                position = end
        _add(excerpt, _count_lines(file, position, size), b"")
    return excerpt


def _add(excerpt: LogExcerpt, skipped: int, data: bytes) -> None:
    if skipped:
        time = excerpt.events[-1].time if excerpt.events else 0
        message = f"… {plural(skipped, 'line')} of {excerpt.source} left out here …"
        excerpt.events.append(Notice(message, "warning", time=time))
    outputs = list(_outputs(excerpt.source, data))
    excerpt.events += outputs
    excerpt.left_out += skipped
    excerpt.lines += skipped + sum(len(output.lines) for output in outputs)


def _outputs(source: str, data: bytes) -> Iterator[Output]:
    lines = data.decode(errors="replace").split("\n")
    for prefix, group in groupby(lines, key=lambda line: line[: layout.PREFIX_LENGTH]):
        with suppress(ValueError):  # a line that a crash cut short
            time, stream = layout.parse_prefix(prefix)
            yield Output(source, tuple(line[layout.PREFIX_LENGTH :] for line in group), stream, time=time)


def _offset_after(file: BinaryIO, size: int, time: float) -> int:
    def time_at(offset: int) -> float:
        _line_start(file, offset)
        try:
            return layout.parse_prefix(file.read(layout.PREFIX_LENGTH).decode())[0]
        except ValueError:
            return float("inf")

    return bisect_right(range(size), time, key=time_at)


def _line_start(file: BinaryIO, offset: int) -> int:
    """Moves to the first line that begins at or after `offset`."""
    file.seek(max(0, offset - 1))
    if offset > 0:
        file.readline(_BLOCK)
    return file.tell()


def _read(file: BinaryIO, start: int, end: int) -> bytes:
    file.seek(start)
    return file.read(end - start)


def _count_lines(file: BinaryIO, start: int, end: int) -> int:
    return sum(_read(file, at, min(at + _BLOCK, end)).count(b"\n") for at in range(start, end, _BLOCK))
