"""The list of a task's problems, from all of its files."""

from collections.abc import Sequence
from pathlib import Path

from textual.content import Content
from textual.widgets import OptionList

from screens.actions import bindings
from screens.widgets.labels import SEVERITIES, plain, prose
from workbench.lint.diagnostic import Diagnostic

_LIMIT = 200


class ProblemList(OptionList):
    SCOPE = "problems"
    HELP = (
        "What the linter finds in the task as you type, unsaved edits included: errors ✗, warnings ▲ and "
        "notes •, each with the name of its rule. Enter jumps to the place. “fix” marks those that one key "
        "mends."
    )
    BINDINGS = bindings(SCOPE, by_screen=True)
    DEFAULT_CSS = """
    ProblemList, ProblemList:focus {
        height: auto;
        min-height: 4;
        max-height: 35%;
        padding: 0;
        border: none;
        border-top: solid $panel;
        border-title-color: $text-muted;
        scrollbar-size-vertical: 1;
        background: transparent;
        background-tint: transparent;
    }
    ProblemList:focus { border-top: solid $primary; border-title-color: $text-primary; }
    ProblemList > .option-list--option-highlighted { background: transparent; text-style: none; }
    ProblemList:focus > .option-list--option-highlighted {
        background: $panel;
        color: $foreground;
        text-style: none;
    }
    """

    def __init__(self) -> None:
        super().__init__(markup=False, classes="-empty")
        self.border_title = plain(" No problems ")
        self.can_focus = False
        self.problems: Sequence[Diagnostic] = ()

    @property
    def current(self) -> Diagnostic | None:
        return None if self.highlighted is None else self.problems[self.highlighted]

    def show(self, problems: Sequence[Diagnostic], folder: Path) -> None:
        if problems == self.problems:
            return
        self.problems, place = problems, self.highlighted or 0
        self.set_options(_line(problem, folder) for problem in problems[:_LIMIT])
        self.highlighted = min(place, self.option_count - 1) if problems else None
        shown = f"first {_LIMIT} of " if len(problems) > _LIMIT else ""
        self.border_title = plain(f" Problems: {shown}{len(problems):,} " if problems else " No problems ")
        self.set_class(not problems, "-empty")
        self.can_focus = bool(problems)
        if self.has_focus and not problems:
            self.screen.focus_previous()


def _line(problem: Diagnostic, folder: Path) -> Content:
    sign, role = SEVERITIES[problem.severity]
    path = problem.path.relative_to(folder) if problem.path.is_relative_to(folder) else problem.path
    return Content.assemble(
        plain(f"{sign} ", f"$text-{role}"),
        plain(f"{path}:{problem.line}:{problem.column} ", "$text-muted"),
        plain(f"{problem.rule} ", f"$text-{role}"),
        prose(problem.message),
        prose(f" {problem.help}" if problem.help else "", "$text-muted"),
        plain(" fix" if problem.fix else "", "bold $text-success"),
    )
