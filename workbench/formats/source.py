"""A file's text, places in it, and changes to it."""

import bisect
import errno
import os
import re
import stat
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from workbench.base.decoding import DecodedText, decode

Buffers = Mapping[Path, str | DecodedText]
"""Unsaved text by path. It stands in for the file on disk; plain text keeps the file's encoding."""
NO_BUFFERS: Buffers = MappingProxyType({})
MAX_FILE_BYTES = 1 << 20


class Span(NamedTuple):
    """Offsets of characters in a `Source`'s text; `end` is exclusive."""

    start: int
    end: int


class Edit(NamedTuple):
    """Replaces the characters from `start` up to `end`."""

    start: int
    end: int
    text: str


@dataclass(frozen=True)
class Fix:
    """A safe change to the file at `path`, as offsets in the text that was linted."""

    title: str
    path: Path
    edits: tuple[Edit, ...] = ()
    to_utf8: bool = False  # save it as UTF-8 with no byte-order mark
    to_lf: bool = False  # save it with \n line ends


@dataclass(frozen=True)
class Problem:
    """A fault found while reading a file. `rule` names the lint rule that reports it."""

    rule: str
    span: Span
    message: str
    help: str = ""
    fix: Fix | None = None
    is_error: bool = True


@dataclass(frozen=True)
class Source:
    path: Path
    saved: DecodedText

    @classmethod
    def of(cls, text: str, path: Path = Path("text")) -> "Source":
        return cls(path, DecodedText(text))

    @property
    def text(self) -> str:
        return self.saved.text

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def position(self, offset: int) -> tuple[int, int]:
        """The line and column of an offset, both from 1."""
        offset = max(0, min(offset, len(self.text)))
        line = bisect.bisect_right(self._line_starts, offset)
        return line, offset - self._line_starts[line - 1] + 1

    def offset(self, line: int, column: int = 1) -> int:
        start, end = self.line_span(line)
        return min(start + max(column, 1) - 1, end)

    def line_span(self, line: int) -> Span:
        """A line without its line end. A number past either end of the file gives the nearest line."""
        start = self._line_starts[max(1, min(line, len(self._line_starts))) - 1]
        end = self.text.find("\n", start)
        return Span(start, len(self.text) if end < 0 else end)

    def line_at(self, offset: int) -> Span:
        return self.line_span(self.position(offset)[0])

    def slice(self, span: Span) -> str:
        return self.text[span.start : span.end]

    def fix(self, title: str, *edits: Edit) -> Fix:
        return Fix(title, self.path, edits)


class FileTooLargeError(OSError):
    def __init__(self, path: Path, limit: int) -> None:
        super().__init__(errno.EFBIG, f"The file is larger than {limit / (1 << 20):g} MiB", str(path))


def read_source(path: Path, buffers: Buffers = NO_BUFFERS, limit: int = MAX_FILE_BYTES) -> Source:
    """The file, or its unsaved text as saving would store it. Raises `OSError` or `FileTooLargeError`."""
    unsaved = _buffer(path, buffers)
    if isinstance(unsaved, DecodedText):
        return Source(path, unsaved)
    if unsaved is None:
        return Source(path, decode(read_bytes(path, limit)))
    if len(unsaved) > limit:
        raise FileTooLargeError(path, limit)
    saved = DecodedText("")
    with suppress(OSError):
        saved = decode(read_bytes(path, limit))
    return Source(path, saved.with_text(unsaved))


def buffered_text(path: Path, buffers: Buffers) -> str | None:
    unsaved = _buffer(path, buffers)
    return unsaved.text if isinstance(unsaved, DecodedText) else unsaved


def _buffer(path: Path, buffers: Buffers) -> str | DecodedText | None:
    if not buffers or path in buffers:
        return buffers.get(path)
    wanted = os.path.realpath(path)
    return next((text for other, text in buffers.items() if os.path.realpath(other) == wanted), None)


def read_bytes(path: Path, limit: int) -> bytes:
    """Refuses a pipe or a device, which could block or never end."""
    if not stat.S_ISREG(path.stat().st_mode):
        raise OSError(errno.EINVAL, "Not a regular file", str(path))
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > limit:
            raise FileTooLargeError(path, limit)
        return file.read()


def apply_edits(text: str, edits: Iterable[Edit]) -> str:
    """The edits must not overlap."""
    parts: list[str] = []
    done = 0
    for edit in sorted(edits, key=lambda edit: edit[:2]):
        parts += (text[done : edit.start], edit.text)
        done = edit.end
    return "".join(parts) + text[done:]
