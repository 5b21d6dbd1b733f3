"""Choosing a task and a file, and following what changes on disk."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

from screens.dialogs.file_picker import FilePicker
from screens.dispatch import explain, tell
from screens.flows.flow import Flow
from screens.state.preferences import check_settings
from screens.state.standing import PackRow
from screens.state.workspace import Bench
from workbench.base.errors import UserError
from workbench.base.verdicts import Verdict
from workbench.formats.discovery import Entry, find_manifest
from workbench.formats.source import Buffers


class Browsing(Flow):
    def choose(self, entry: Entry, row: PackRow | None = None) -> None:
        screen = self.screen
        if entry != self.bench.entry:
            screen.preview.forget()
        screen.bench = bench = self.workspace.bench(entry)
        bench.row = row
        self._open_safely(row.path if row else bench.file or find_manifest(entry.path))
        if row:
            screen.editor.go_to(row.line)
        screen.packs.follow_cursor()
        screen.linting.check_soon()

    def open(self, path: Path | None) -> None:
        bench, editor = self.bench, self.screen.editor
        buffer = self.workspace.files.open(path) if path else None
        if buffer and buffer.path not in bench.tabs:
            bench.tabs.append(buffer.path)
        bench.file = path
        if buffer and not buffer.is_edited:
            buffer.follow_disk()
        editor.area.show(buffer)
        editor.area.describe()
        editor.show_problems(self.workspace.problems.get(bench.entry, []), bench.folder)
        self.screen.redraw()

    def jump_to(self, path: Path, line: int, column: int = 1) -> None:
        if not path.is_dir():
            self.open(path)
            self.screen.navigation.go_to(self.screen.editor.area)
            self.screen.editor.go_to(line, column)

    def open_tab(self, index: int) -> None:
        self.open(self.bench.tabs[index % len(self.bench.tabs)])

    def do_next_file(self) -> None:
        self._turn(1)

    def do_previous_file(self) -> None:
        self._turn(-1)

    def can_next_file(self) -> bool:
        return len(self.bench.tabs) > 1

    can_previous_file = can_next_file

    async def do_open_file(self) -> None:
        from workbench.lint.editing.tabs import other_files

        bench = self.bench
        files = dict.fromkeys([*bench.tabs, *await asyncio.to_thread(other_files, bench.entry)])
        if path := await self.ask(FilePicker(bench.folder, list(files))):
            self.open(path)
            self.screen.navigation.go_to(self.screen.editor.area)

    async def list_tabs(self, bench: Bench, buffers: Buffers) -> None:
        """The files that the task names, those that the author has opened, and any with edits."""
        named, files = await asyncio.to_thread(_main_files, bench.entry, buffers), self.workspace.files
        opened = [path for path in bench.tabs if path.exists() or (path in files and files[path].is_new)]
        edited = [buffer.path for buffer in files.edited(bench.folder)]
        tabs = list(dict.fromkeys([*named, *opened, *edited]))
        # Tabs keep their places while a half-typed manifest names no file.
        if set(tabs) != set(bench.tabs):
            bench.tabs = tabs
        if bench is self.bench:
            if bench.file not in tabs:
                self._open_safely(next(iter(tabs), None))
            self.screen.redraw_files()

    async def catch_up(self) -> None:
        """What the first paint could do without: the others' problems, the last verdicts, the settings."""
        await self.screen.linting.catch_up()
        self.screen.linting.recheck(self.workspace.entries)
        stored = await asyncio.to_thread(_last_verdicts, self.workspace.entries)
        for entry, verdict in stored.items():
            self.workspace.verdicts.setdefault(entry.path, verdict)
            self.screen.tasks.redraw(entry)
        await asyncio.to_thread(check_settings, self.workspace.root)

    async def follow_disk(self, paths: set[Path]) -> None:
        owners = self.workspace.owners(paths)
        self.screen.saving.follow_disk()
        self.screen.linting.recheck(owners)
        self.screen.running.follow_disk(paths)
        if not paths or not all(path in self.workspace.files and path.exists() for path in paths):
            await self.rescan()

    async def rescan(self, wanted: Path | None = None) -> None:
        workspace = self.workspace
        found = await asyncio.to_thread(workspace.discover)
        # One that has gone from disk stays within reach while it has edits or an environment.
        held = [
            entry
            for entry, bench in workspace.benches.items()
            if bench.is_up or bench.job or workspace.files.edited(entry.path)
        ]
        entries = sorted({*found, *held})
        if entries != workspace.entries or wanted:
            new, workspace.entries = set(entries) - set(workspace.entries), entries
            chosen = next((entry for entry in entries if entry.path == wanted), self.bench.entry)
            self.screen.tasks.show(entries, chosen)
            self.screen.linting.recheck(new)
        if not entries:
            self.screen.post_message(self.screen.Emptied())

    def _turn(self, step: int) -> None:
        bench = self.bench
        self.open_tab(bench.tabs.index(bench.file) + step if bench.file in bench.tabs else 0)

    def _open_safely(self, path: Path | None) -> None:
        try:
            self.open(path)
        except (UserError, OSError) as error:
            self.open(None)
            self.bench.file = path
            tell(self.screen, explain(error), "warning")


def _main_files(entry: Entry, buffers: Buffers) -> list[Path]:
    from workbench.lint.editing.tabs import main_files

    return [path for path in main_files(entry, buffers) if path.is_file()]


def _last_verdicts(entries: Sequence[Entry]) -> dict[Entry, Verdict]:
    from workbench.engine.records import last_verdicts

    records = last_verdicts()
    found = ((entry, records.get(entry.path) or records.get(entry.path.resolve())) for entry in entries)
    return {entry: record.verdict for entry, record in found if record and record.verdict}
