"""One finding of the linter. The editor and every output format show this one type."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from workbench.formats.source import Fix, Source, Span


class Severity(StrEnum):
    ERROR = "error"  # the format forbids it, or the run will break
    WARNING = "warning"
    INFO = "info"


@dataclass(frozen=True)
class Diagnostic:
    """Lines and columns count characters from 1, and `end_column` is the first one past the finding."""

    path: Path
    line: int
    column: int
    end_line: int
    end_column: int
    severity: Severity
    rule: str
    message: str
    help: str = ""
    fix: Fix | None = None

    @classmethod
    def at(
        cls,
        source: Source,
        span: Span,
        severity: Severity,
        rule: str,
        message: str,
        help: str = "",
        fix: Fix | None = None,
    ) -> "Diagnostic":
        # What follows a file's final line end is not a line that an editor or a report can show.
        last = len(source.text.removesuffix("\n"))
        start = min(span.start, last)
        end = max(start, min(span.end, last))
        return cls(
            source.path, *source.position(start), *source.position(end), severity, rule, message, help, fix
        )

    @property
    def is_error(self) -> bool:
        return self.severity is Severity.ERROR
