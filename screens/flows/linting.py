"""Keeps the problems and the preview true: the chosen task's at once, the others' in the background."""

import asyncio
from collections.abc import Iterable
from typing import TYPE_CHECKING

from screens.dispatch import explain, tell
from screens.flows.flow import Flow
from screens.state.preview import read_preview
from screens.state.workspace import Bench
from workbench.base.errors import UserError
from workbench.formats.discovery import Entry
from workbench.formats.source import Buffers
from workbench.lint.diagnostic import Diagnostic

if TYPE_CHECKING:
    from screens.main import MainScreen


class Linting(Flow):
    """There is no delay after a key: while one check runs, further keys only ask for one more."""

    def __init__(self, screen: "MainScreen") -> None:
        super().__init__(screen)
        self._wanted = False
        self._current = asyncio.Event()
        self._current.set()
        self._backlog: dict[Entry, None] = {}
        self._complaints: set[str] = set()

    @property
    def is_idle(self) -> bool:
        return self._current.is_set() and not self._backlog

    def check_soon(self) -> None:
        self._wanted = True
        if self._current.is_set():
            self._current.clear()
            self.start(self._check_chosen)

    async def catch_up(self) -> None:
        """Wait for the problems of the present text. A fix from older text would edit the wrong place."""
        self.check_soon()
        while not self._current.is_set():
            await self._current.wait()

    def recheck(self, entries: Iterable[Entry]) -> None:
        was_empty = not self._backlog
        for entry in entries:
            if entry == self.bench.entry:
                self.check_soon()
            else:
                self._backlog[entry] = None
        if self._backlog and was_empty:
            self.start(self._check_backlog)

    async def _check_chosen(self) -> None:
        try:
            while self._wanted:
                self._wanted = False
                bench, buffers = self.bench, self.workspace.files.unsaved()
                problems = await self._lint(bench.entry, buffers)
                if bench is self.bench:
                    self.screen.editor.show_problems(problems, bench.folder)
                    self.screen.redraw()
                    await self._preview(bench, buffers)
                    await self.screen.browsing.list_tabs(bench, buffers)
        finally:
            self._current.set()

    async def _check_backlog(self) -> None:
        while self._backlog:
            await self._current.wait()
            entry = next(iter(self._backlog))
            if entry != self.bench.entry:
                await self._lint(entry, self.workspace.files.unsaved())
            del self._backlog[entry]

    async def _lint(self, entry: Entry, buffers: Buffers) -> list[Diagnostic]:
        try:
            problems = await asyncio.to_thread(_lint, entry, buffers)
        except (UserError, OSError) as error:
            problems = []
            if (complaint := explain(error)) not in self._complaints:
                self._complaints.add(complaint)
                tell(self.screen, complaint, "error")
        if problems != self.workspace.problems.get(entry, []):
            self.workspace.problems[entry] = problems
            self.screen.tasks.redraw(entry)
        return problems

    async def _preview(self, bench: Bench, buffers: Buffers) -> None:
        options = bench.options
        preview = await asyncio.to_thread(
            read_preview, bench.folder, buffers, bench.run.provisioned, options.variables, options.variant
        )
        if bench is self.bench:
            self.screen.preview.show(preview)
            self.screen.key_bar.refresh()


def _lint(entry: Entry, buffers: Buffers) -> list[Diagnostic]:
    from workbench.lint.linter import lint_entry

    return lint_entry(entry, buffers)
