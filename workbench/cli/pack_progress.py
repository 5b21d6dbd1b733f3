"""Shows a pack run on stderr: a line for each row as it ends, under them a bar on a terminal."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Self, TextIO

from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.progress import Progress as Bar
from rich.text import Text

from workbench.base.events import EgressDecided, Event, Notice, Output, Progress
from workbench.base.text import plural, printable
from workbench.cli.report import console
from workbench.engine.packs.events import CommandDecided, ResultsSetAside, RowFinished, RowsQueued
from workbench.engine.packs.record import STATUSES
from workbench.formats.packs.paths import TRACE

_MARKS = {"passed": ("✓", "green"), "failed": ("✗", "red"), "error": ("!", "yellow"), "pending": ("·", "dim")}
_WIDEST_ID = 32


class PackProgress:
    def __init__(self, quiet: bool, show_command_output: bool, show_agent_output: bool) -> None:
        self._quiet, self._is_tracing = quiet, show_agent_output
        self._sources = {"agent"} if show_agent_output else set()
        self._sources |= {"agent", "verifier", "build"} if show_command_output else set()
        self._console = console(stderr=True)
        self._bar = Bar(
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.description}", markup=False),
            TimeElapsedColumn(),
            TimeRemainingColumn(compact=True),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", total=None)
        self._stack = ExitStack()
        self._trace: TextIO | None = None
        self._counts: Counter[str] = Counter()
        self._explained: set[str] = set()
        self._slow_work: set[str] = set()
        self._width = self._waiting = 0

    def __enter__(self) -> Self:
        if self._console.is_terminal and not self._quiet:
            self._stack.enter_context(self._bar)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        if self._waiting:
            self._say(f"Stopped with {plural(self._waiting, 'row')} to go. --resume runs the rest.", "yellow")

    def __call__(self, event: Event) -> None:
        match event:
            case RowsQueued():
                self._begin(event)
            case RowFinished():
                self._finish(event)
            case Output() if event.source in self._sources:
                self._show_output(event)
            case ResultsSetAside():
                self._say(f"The earlier results are now in {event.folder}. --resume continues a run.", "")
            case Notice():
                self._say(event.message, "yellow" if event.level == "warning" else "")
            case CommandDecided(allowed=True):
                self._tell(
                    f"{event.row}: {event.command} is allowed, so the verifier gains {event.capability}."
                )
            case EgressDecided(allowed=False):
                self._tell(f"Egress to {event.host}:{event.port} was denied: {event.reason}.")
            case Progress() if event.label not in self._slow_work:
                self._slow_work.add(event.label)
                self._tell(f"{event.label}…")

    def _begin(self, event: RowsQueued) -> None:
        self._waiting = len(event.rows)
        self._width = min(max(map(len, event.rows), default=0), _WIDEST_ID)
        self._bar.reset(self._task, total=len(event.rows) + event.kept, completed=event.kept)
        if event.kept:
            self._tell(f"Keeping {plural(event.kept, 'result')}; {len(event.rows):,} to run.")
        if self._is_tracing:
            path = Path(event.results).with_name(TRACE)
            self._trace = self._stack.enter_context(path.open("a", 1, "utf-8", "replace"))

    def _finish(self, event: RowFinished) -> None:
        self._waiting -= 1
        self._counts[event.status] += 1
        tally = "  ".join(f"{self._counts[status]:,} {status}" for status in STATUSES if self._counts[status])
        self._bar.update(self._task, advance=1, description=tally)
        verdict, (sign, colour) = event.verdict, _MARKS[event.status]
        line = Text.assemble(
            (f"{sign} {event.status:<7}", colour),
            f" {printable(event.row):<{self._width}} ",
            (f"{event.seconds:5.1f}s  ", "dim"),
            (printable(event.rule), "dim") if verdict.passed else printable(verdict.message),
        )
        is_new_error = event.status == "error" and verdict.message not in self._explained
        if is_new_error or not self._quiet:
            self._console.print(line)
        if is_new_error:
            self._explained.add(verdict.message)
            for text in (*(item.text for item in verdict.evidence), verdict.next_step):
                self._say("\n".join(f"    {line}" for line in text.splitlines()), "dim")

    def _show_output(self, event: Output) -> None:
        text = "\n".join(event.lines)
        self._tell(text)
        if self._trace and event.source == "agent":
            self._trace.write(printable(text) + "\n")

    def _tell(self, text: str) -> None:
        if not self._quiet:
            self._say(text, "dim")

    def _say(self, text: str, style: str) -> None:
        self._console.print(Text(printable(text), style))
