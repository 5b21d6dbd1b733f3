"""Shows, runs and proves the chosen pack."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from screens.dialogs.choice import Choice
from screens.dispatch import key_of, tell
from screens.flows.flow import Flow
from screens.packs.pane import PackRunPane
from screens.packs.preview import RowPreview
from screens.packs.table import Line, ResultTable
from screens.state.feed import Feed
from screens.state.workspace import Bench
from screens.widgets.labels import plain
from workbench.base.errors import UserError
from workbench.base.events import Emit, Event
from workbench.base.verdicts import RunError, Verdict
from workbench.engine.packs.events import ResultsSetAside
from workbench.formats.paths import shown
from workbench.formats.source import Buffers

if TYPE_CHECKING:
    from screens.main import MainScreen
    from screens.packs.reading import Reading

_PROOF_JOBS = 2
Job = Callable[[Emit], Coroutine[Any, Any, Verdict]]


@dataclass
class _Pack:
    reading: "Reading | None" = None
    tester: Path | None = None  # the one that the user picked
    table: ResultTable = field(default_factory=ResultTable)
    is_loaded: bool = False
    picked: str | None = None  # the row last chosen in the table, until the editor or the tree chooses one
    outcome: Verdict | None = None  # why the last job ended before its rows did


class Packs(Flow):
    def __init__(self, screen: "MainScreen") -> None:
        super().__init__(screen)
        self.pane = PackRunPane(self._row_chosen)
        self.preview = RowPreview()
        self._packs: dict[Path, _Pack] = {}
        self._explained: object = None

    @property
    def _pack(self) -> _Pack:
        return self._pack_of(self.bench)

    def _pack_of(self, bench: Bench) -> _Pack:
        return self._packs.setdefault(bench.folder, _Pack())

    @property
    def has_results(self) -> bool:
        return not self.is_task() and bool(self._pack.table.lines or self._pack.outcome)

    def is_output(self, path: Path) -> bool:
        """What a run writes is no reason to lint again."""
        readings = (pack.reading for pack in self._packs.values() if pack.reading)
        return any(reading.is_output(path) for reading in readings)

    async def refresh(self, bench: Bench, buffers: Buffers) -> None:
        pack = self._pack_of(bench)
        pack.reading = reading = await asyncio.to_thread(_read, bench.folder, buffers, pack.tester)
        self.workspace.row_counts[bench.entry] = len(reading.places)
        self.screen.tasks.show_rows(bench.entry, list(reading.places.values()))
        self.screen.tasks.redraw(bench.entry)
        if bench is self.bench:
            if not self._preview_picked():
                self.follow_cursor()
            if not pack.is_loaded:
                pack.is_loaded = True
                self.start(self._load, bench)

    async def _load(self, bench: Bench) -> None:
        pack = self._pack_of(bench)
        before = pack.table
        table = await asyncio.to_thread(pack.reading.stored_results) if pack.reading else before
        if pack.table is before and not bench.job:
            pack.table = table
            self.screen.redraw_run()

    def redraw(self) -> None:
        self.preview.display = not self.is_task()
        if not self.is_task():
            keys = f"{key_of(self.screen, 'prove')} proves", f"{key_of(self.screen, 'run')} runs"
            what = f"the row {self.bench.row.id}" if self.bench.row else "every row"
            empty = "No row has this status." if self._pack.table.lines else f"{', and '.join(keys)} {what}."
            self.pane.results.list.placeholder = (
                "" if self.bench.job and not self._pack.table.lines else empty
            )
            self.pane.results.show(self._pack.table)
            self._follow_table()

    def follow_cursor(self) -> None:
        """Previews the row under the editor's cursor, or else the chosen or the first one."""
        bench, reading = self.bench, None if self.is_task() else self._pack.reading
        if not reading:
            return
        self._pack.picked = None
        if not reading.pack or bench.file != reading.pack.source.path:
            row = reading.row(bench.row.id if bench.row else next(iter(reading.places), ""))
        else:
            line = self.screen.editor.area.cursor_location[0] + 1
            row = reading.row_at(line)
            if row is None and reading.pack.source.slice(reading.pack.source.line_span(line)).strip():
                self.screen.preview.border_subtitle = plain("this row has errors", "$text-warning")
                if self.preview.view is not None:
                    return  # the last sound preview stays, so that typing does not flicker
            if row and bench.row:
                bench.row = reading.places.get(row.id, bench.row)
        self.screen.preview.border_subtitle = None
        self.preview.show(
            reading.view(row) if row else "A row is shown here once the cursor is on a sound one."
        )

    def _row_chosen(self) -> None:
        self._follow_table()
        if self.pane.has_focus_within:
            self._pack.picked = self._pack.table.chosen
            self._preview_picked()

    def _preview_picked(self) -> bool:
        reading, picked = self._pack.reading, self._pack.picked
        if not (reading and picked and (row := reading.row(picked))):
            return False
        self.screen.preview.border_subtitle = None
        self.preview.show(reading.view(row))
        return True

    def _follow_table(self) -> None:
        table = self._pack.table
        line = None if self._pack.outcome else table.current
        if (wanted := line or self._pack.outcome) is not self._explained:
            self._explained = wanted
            if line and line.verdict and not table.is_proof:
                self.start(self._explain, line)
            else:
                self.pane.explain(line.verdict if line else self._pack.outcome)

    async def _explain(self, line: Line) -> None:
        reading = self._pack.reading
        await asyncio.sleep(0.03)  # a held arrow key passes many rows, and each would search the file
        if reading and line is self._explained:
            verdict = await asyncio.to_thread(reading.stored_diagnosis, line.row)
            if line is self._explained:
                self.pane.explain(verdict or line.verdict)

    async def do_prove(self) -> None:
        bench, rows = self.bench, self._chosen_rows()

        async def prove(emit: Emit) -> Verdict:
            from workbench.engine.packs.proof import overall, prove_pack

            return overall(await prove_pack(bench.folder, emit, _PROOF_JOBS, rows=rows))

        await self._work(bench, "proving", prove, ResultTable("proof", is_proof=True), rows)

    async def do_run(self) -> None:
        await self._run(self._chosen_rows())

    async def do_run_all(self) -> None:
        await self._run(())

    async def do_resume(self) -> None:
        await self._run((), resume=True)

    async def do_run_row(self) -> None:
        await self._run((self._pack.table.chosen or "",))

    def do_edit_row(self) -> None:
        reading = self._pack.reading
        if reading and (place := reading.places.get(self._pack.table.chosen or "")):
            self.screen.browsing.jump_to(place.path, place.line)

    def do_show_results(self) -> None:
        self.pane.switch("results")
        self.screen.navigation.go_to(self.pane.focus_target)

    async def do_pick_tester(self) -> None:
        bench, pack = self.bench, self._pack
        testers = pack.reading.testers if pack.reading else []
        answers = {
            one.path.name: f"{one.path.name}  ({one.fields.harness.type if one.fields else 'has errors'})"
            for one in testers
        }
        if name := await self.ask(Choice("Tester file", "Which one runs this pack?", answers)):
            pack.tester, pack.is_loaded = bench.folder / name, False
            self.screen.linting.check_soon()

    def can_prove(self) -> bool:
        return not self.bench.job

    def can_run_row(self) -> bool:
        return self.can_prove() and self.can_edit_row()

    def can_edit_row(self) -> bool:
        return self._pack.table.chosen is not None

    def can_pick_tester(self) -> bool:
        return self.can_prove() and bool(self._pack.reading and len(self._pack.reading.testers) > 1)

    can_run = can_run_all = can_resume = can_prove

    def obstacle(self, name: str) -> str:
        return self.screen.running.obstacle(name) if self.bench.job else ""

    def _chosen_rows(self) -> tuple[str, ...]:
        return (self.bench.row.id,) if self.bench.row else ()

    async def _run(self, rows: tuple[str, ...], *, resume: bool = False) -> None:
        bench, pack = self.bench, self._pack
        await self.screen.linting.catch_up()
        if not (reading := pack.reading) or not reading.tester:
            raise UserError(
                "A run needs a tester file, which names the harness. Add a tester.yaml to the pack."
            )
        tester = reading.tester.path

        async def run(emit: Emit) -> Verdict:
            from workbench.engine.packs.run import PackOptions, run_pack

            return (await run_pack(tester, PackOptions(resume=resume, rows=rows), emit)).verdict

        table = (
            await asyncio.to_thread(reading.stored_results) if rows or resume else ResultTable(tester.name)
        )
        await self._work(bench, "running", run, table, rows)

    async def _work(
        self, bench: Bench, activity: str, job: Job, table: ResultTable, rows: tuple[str, ...]
    ) -> None:
        pack, running = self._pack_of(bench), self.screen.running
        feeds = Feed(partial(self._deliver, bench, table)), running.feed(bench)

        def emit(event: Event) -> None:
            for feed in feeds:
                feed.emit(event)

        async def work() -> Verdict | None:
            pack.table, pack.outcome, table.chosen = table, None, next(iter(rows), None)
            self.pane.switch("results")
            try:
                verdict = await self.screen.engine.call(job(emit))
            except RunError as error:
                verdict = error.verdict
            finally:
                feeds[0].flush()
            if not table.lines or table.counts["not run"]:
                pack.outcome = verdict
                self.pane.switch("diagnosis")
            return None if rows else verdict  # one row says little about the pack

        await running.occupy(bench, activity, work, afresh=True)

    def _deliver(self, bench: Bench, table: ResultTable, events: list[Event]) -> None:
        for event in events:
            table.apply(event)
            if isinstance(event, ResultsSetAside):
                tell(
                    self.screen, f"The earlier results are now in {shown(Path(event.folder), bench.folder)}."
                )


def _read(folder: Path, buffers: Buffers, tester: Path | None) -> "Reading":
    from screens.packs.reading import read_folder

    return read_folder(folder, buffers, tester)
