"""Keeps the problems and the preview true: the chosen task's at once, the others' in the background."""

import asyncio
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from screens.dispatch import reported
from screens.flows.flow import Flow
from screens.state.preview import read_preview
from screens.state.workspace import Bench
from workbench.formats.discovery import Entry
from workbench.formats.source import Buffers
from workbench.lint.diagnostic import Diagnostic

if TYPE_CHECKING:
    from screens.main import MainScreen


class Linting(Flow):
    """There is no delay after a key: while one check runs, further keys only ask for one more."""

    def __init__(self, screen: "MainScreen") -> None:
        super().__init__(screen)
        self.may_start = asyncio.Event()  # loading the linter would slow the first paint
        self._wanted = False
        self._current = asyncio.Event()
        self._current.set()
        self._backlog: dict[Entry, None] = {}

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
        await self.may_start.wait()
        try:
            while self._wanted:
                self._wanted = False
                bench, buffers = self.bench, self.workspace.files.unsaved()
                problems = await self._lint(bench.entry, buffers)
                self._store(bench.entry, problems)
                if bench is self.bench:
                    self.screen.editor.show_problems(problems, bench.folder)
                    self.screen.redraw_files()
                if not self._wanted:
                    await self._preview(bench, buffers)
                if not self._wanted:
                    await self.screen.browsing.list_tabs(bench, buffers)
                self._wanted |= buffers != self.workspace.files.unsaved()
        finally:
            self._current.set()

    async def _check_backlog(self) -> None:
        while self._backlog:
            await self._current.wait()
            entry, buffers = next(iter(self._backlog)), self.workspace.files.unsaved()
            try:
                problems = await self._lint(entry, buffers)
                if entry != self.bench.entry:
                    self._store(entry, problems)
                    if entry.kind == "pack":
                        await self._preview(self.workspace.bench(entry), buffers)
            finally:
                del self._backlog[entry]

    def _store(self, entry: Entry, problems: list[Diagnostic]) -> None:
        if problems != self.workspace.problems.get(entry, []):
            self.workspace.problems[entry] = problems
            self.screen.tasks.redraw(entry)

    async def _lint(self, entry: Entry, buffers: Buffers) -> list[Diagnostic]:
        with reported(self.screen):  # so that one task never keeps the others from being checked
            return await asyncio.to_thread(_lint, entry, buffers)
        return []

    async def _preview(self, bench: Bench, buffers: Buffers) -> None:
        if bench.entry.kind == "pack":
            await self.screen.packs.refresh(bench, buffers)
            return
        options = bench.options
        preview = await asyncio.to_thread(
            read_preview, bench.folder, buffers, bench.run.provisioned, options.variables, options.variant
        )
        if preview and options is bench.options and options.variant not in (None, *preview.variants):
            bench.options = replace(options, variant=None)
        if bench is self.bench:
            self.screen.preview.show(preview)
            self.screen.key_bar.redraw()


def _lint(entry: Entry, buffers: Buffers) -> list[Diagnostic]:
    from workbench.lint.linter import lint_entry

    return lint_entry(entry, buffers)
