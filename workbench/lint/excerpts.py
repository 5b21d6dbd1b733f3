"""Diagnostics for a person at a terminal, each with the line that it is about."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from click import style

from workbench.base.text import plural, printable
from workbench.formats.paths import shown
from workbench.formats.source import Source, read_source
from workbench.lint.diagnostic import Diagnostic, Severity

_COLOURS = {Severity.ERROR: "red", Severity.WARNING: "yellow", Severity.INFO: "blue"}
_WIDTH = 100
_MAX_BYTES = 1 << 28


def as_text(diagnostics: Sequence[Diagnostic], here: Path) -> Iterator[str]:
    source: Source | None = None
    for found in diagnostics:
        if source is None or source.path != found.path:
            source = _read(found)
        colour = _COLOURS[found.severity]
        place = style(_one_line(f"{shown(found.path, here)}:{found.line}:{found.column}:"), bold=True)
        label = style(f"{found.severity}[{found.rule}]", fg=colour, bold=True)
        lines = [f"{place} {label} {_one_line(found.message)}", *_excerpt(source, found, colour)]
        if found.help:
            lines.append(f"  {style('help:', fg='cyan')} {_one_line(found.help)}")
        yield "\n".join(lines) + "\n"


def summary(diagnostics: Sequence[Diagnostic], kinds: Sequence[str], fixed: int) -> str:
    """`kinds` has `task` or `pack` for each that was linted."""
    checked = " and ".join(
        plural(count, kind) for kind, count in sorted(Counter(kinds).items(), reverse=True)
    )
    counts = Counter(found.severity for found in diagnostics)
    words = {Severity.ERROR: "error", Severity.WARNING: "warning", Severity.INFO: "note"}
    tally = ", ".join(plural(counts[severity], word) for severity, word in words.items() if counts[severity])
    fixable = sum(found.fix is not None for found in diagnostics)
    return (
        (f"Fixed {plural(fixed, 'problem')}. " if fixed else "")
        + f"Checked {checked}: {tally or 'no problems'}."
        + (f" `--fix` mends {fixable}." if fixable else "")
    )


def _read(found: Diagnostic) -> Source:
    try:
        is_refused = found.rule == "too-large" and (found.line, found.end_column) == (1, 1)
        if not is_refused and not found.path.is_symlink():
            return read_source(found.path, limit=_MAX_BYTES)
    except OSError:
        pass
    return Source.of("", found.path)


def _excerpt(source: Source, found: Diagnostic, colour: str) -> list[str]:
    line = source.slice(source.line_span(found.line))
    if not line.strip():
        return []
    start = found.column - 1
    end = found.end_column - 1 if found.end_line == found.line else len(line)
    first = max(0, start - _WIDTH // 2) if end > _WIDTH else 0
    last = first + _WIDTH
    before, marked, after = map(_one_line, (line[first:start], line[start : min(end, last)], line[end:last]))
    before, after = ("…" if first else "") + before, after + ("…" if len(line) > last else "")
    carets = " " * _cells(before) + style("^" * max(1, _cells(marked)), fg=colour, bold=True)
    number = f"{found.line:>4}"
    return [
        style(f"{number} | ", dim=True) + before + marked + after,
        style(" " * len(number) + " | ", dim=True) + carets,
    ]


def _one_line(text: str) -> str:
    return printable(text).replace("\t", "    ").replace("\n", " ")


def _cells(text: str) -> int:
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )
