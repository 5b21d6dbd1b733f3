"""A lint rule: its name, its explanation, its examples and, for a task's rule, its check."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

from workbench.formats.source import Fix, Problem, Source, Span
from workbench.lint.diagnostic import Diagnostic, Severity

if TYPE_CHECKING:
    from workbench.lint.context import TaskContext

MAX_FINDINGS = 200  # of one rule in one task, so that a generated file cannot stall the editor


@dataclass(frozen=True)
class Finding:
    """What a check yields. Its rule adds the name and, unless one is given, the severity."""

    source: Source
    span: Span
    message: str
    help: str = ""
    fix: Fix | None = None
    severity: Severity | None = None


Check = Callable[["TaskContext"], Iterable[Finding]]
Example = Mapping[str, str | bytes | None]
"""Excerpts of files, by name: bytes where the way it is saved matters, None for a file that is absent."""


@dataclass(frozen=True)
class Rule:
    name: str
    severity: Severity
    explanation: str  # one line that says what it finds, then paragraphs on why that matters
    bad: Example
    good: Example
    fixable: bool = False
    check: Check | None = None  # none where reading the file finds it, or where only packs can break it

    @property
    def summary(self) -> str:
        return inspect.cleandoc(self.explanation).partition("\n")[0]

    @property
    def details(self) -> str:
        return inspect.cleandoc(self.explanation).partition("\n")[2].strip()

    def at(
        self,
        source: Source,
        span: Span,
        message: str,
        help: str = "",
        fix: Fix | None = None,
        severity: Severity | None = None,
    ) -> Diagnostic:
        return Diagnostic.at(source, span, severity or self.severity, self.name, message, help, fix)

    def run(self, task: "TaskContext") -> Iterator[Diagnostic]:
        for found in islice(self.check(task) if self.check else (), MAX_FINDINGS):
            yield self.at(found.source, found.span, found.message, found.help, found.fix, found.severity)


def rule(
    severity: Severity, *, bad: Example, good: Example, fixable: bool = False
) -> Callable[[Check], Rule]:
    """Makes a rule of a check: the function's name is the rule's, and its docstring the explanation."""

    def define(check: Check) -> Rule:
        return Rule(
            check.__name__.replace("_", "-"), severity, check.__doc__ or "", bad, good, fixable, check
        )

    return define


def from_problems(source: Source, problems: Iterable[Problem]) -> list[Diagnostic]:
    """What reading a file found, as diagnostics."""
    return [
        Diagnostic.at(
            source,
            p.span,
            Severity.ERROR if p.is_error else Severity.WARNING,
            p.rule,
            p.message,
            p.help,
            p.fix,
        )
        for p in problems
    ]
