"""Shows events on stderr: live rows in a terminal, plain lines anywhere else."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

from rich.progress import BarColumn, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Rows
from rich.text import Text

from workbench.base.events import (
    Emit,
    EnvironmentClosed,
    Event,
    Notice,
    Output,
    PhaseEnded,
    PhaseStarted,
    Progress,
)
from workbench.base.text import printable, shorten
from workbench.cli.report import console


class ProgressDisplay:
    def __init__(
        self, *, phases: bool = False, sources: tuple[str, ...] | None = (), quiet: bool = False
    ) -> None:
        """`phases` prints each as it ends. `sources` are those whose output is printed; None is all."""
        self._console = console(stderr=True)
        self._phases, self._sources, self._quiet = phases, sources, quiet
        self._rows = Rows(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(24),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            disable=quiet or not self._console.is_terminal,
        )
        self._shown: dict[object, TaskID] = {}

    def __enter__(self) -> Self:
        self._rows.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._rows.disable:
            with suppress(OSError):
                self._rows.stop()

    def listener(self, name: str = "") -> Emit:
        prefix = f"{printable(name)}: " if name else ""

        def listen(event: Event) -> None:
            match event:
                case PhaseStarted(phase):
                    self.show(listen, f"{prefix}{phase}")
                case PhaseEnded(phase, seconds, ok, note) if self._phases:
                    self.say(
                        Text(f"{'✓' if ok else '✗'} {phase:<10}{seconds:5.1f} s  {note}".rstrip(), "dim")
                    )
                case EnvironmentClosed():
                    self.show(listen, "", 1)
                case Progress(label, fraction):
                    if label not in self._shown and self._rows.disable and fraction != 1:
                        self.say(Text(f"{printable(label)}…"))
                    self.show(label, printable(label), fraction)
                case Notice(message, level):
                    self.say(Text(prefix + printable(message), "yellow" if level == "warning" else "dim"))
                case Output(source, lines) if self._sources is None or source in self._sources:
                    label = f"{prefix}{printable(source):<10} "
                    self.say(Text("\n".join(label + shorten(printable(line), 2000) for line in lines)))

        return listen

    def show(self, key: object, text: str, fraction: float | None = None) -> None:
        """Adds or updates a live row. A `fraction` of 1 removes it."""
        if fraction == 1:
            if key in self._shown:
                self._rows.remove_task(self._shown.pop(key))
            return
        if key not in self._shown:
            self._shown[key] = self._rows.add_task(text, total=None)
        self._rows.update(
            self._shown[key], description=text, completed=fraction, total=None if fraction is None else 1
        )

    def clear(self) -> None:
        for key in list(self._shown):
            self.show(key, "", 1)

    @contextmanager
    def out_of_the_way(self) -> Iterator[None]:
        """While something is printed to stdout, which may be the same terminal."""
        self.__exit__()
        yield
        self.__enter__()

    def say(self, line: Text) -> None:
        if not self._quiet:
            with suppress(OSError):  # a closed terminal must not stop a run's clean-up
                self._console.print(line, soft_wrap=True)
