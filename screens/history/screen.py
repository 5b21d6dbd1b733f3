"""Lists past runs, and shows, exports or judges the chosen one."""

import asyncio
from collections.abc import Iterable
from pathlib import Path

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widgets import OptionList, Static

from screens.actions import bindings
from screens.dialogs.dialog import Reading, ask
from screens.dialogs.form import Field, Form
from screens.dispatch import attempt, key_of, tell
from screens.frame import FramedScreen
from screens.history.detail import RunDetail
from screens.history.reading import read_run
from screens.history.run_list import Listed, RunList
from screens.run.diagnosis import DiagnosisView
from screens.state.engine import Engine
from screens.widgets.key_bar import KeyBar
from screens.widgets.labels import plain, prose, tab_line
from workbench.base.errors import UserError
from workbench.base.events import discard
from workbench.base.text import plural
from workbench.base.verdicts import Evidence, Verdict
from workbench.engine.history.outcome import outcome_of, runs_under
from workbench.engine.records import RunRecord

_POLL_SECONDS = 2
_LINES_AROUND = 6


class HistoryScreen(FramedScreen):
    SCOPE = "history"
    HELP = (
        "Every run leaves a record, also one that was killed. Up and Down choose a run; Left and Right "
        "turn its tabs, and Enter goes into one. Changes compares the run with the task's last pass."
    )
    BINDINGS = bindings(SCOPE)
    AUTO_FOCUS = "RunList"
    DEFAULT_CSS = """
    HistoryScreen #runs { height: 28%; min-height: 7; }
    HistoryScreen #nothing { display: none; padding: 1 2 0 2; color: $text-muted; }
    HistoryScreen RunDetail { height: 1fr; }
    """

    def __init__(self, engine: Engine, root: Path, task: Path) -> None:
        super().__init__()
        self.list = RunList()
        self.detail = RunDetail()
        self.judged: dict[Path, Verdict] = {}  # by task
        self._engine = engine
        folder = {} if root == task else {f"all in {root.name}": root}
        self._scopes: dict[str, Path | None] = {task.name: task, **folder, "everywhere": None}
        self._scope = 0
        self._nothing = Static(id="nothing")
        self._frame = Vertical(self._nothing, self.list, id="runs", classes="pane")
        self._judging: asyncio.Future[tuple[Verdict, RunRecord]] | None = None

    def performers(self) -> Iterable[object]:
        return (self, self.detail.logs, self.detail.diagnosis, self.detail.results)

    def compose(self) -> ComposeResult:
        yield from (self._frame, self.detail, KeyBar())

    def on_mount(self) -> None:
        self._frame.auto_links = False
        hint = f"No run is on record here. Press `{key_of(self, 'widen_history')}` to look at other tasks."
        self._nothing.update(prose(hint))
        self.action_scope(0)
        self.set_interval(_POLL_SECONDS, lambda: attempt(self, self._load))

    def action_scope(self, index: int) -> None:
        self._scope = index % len(self._scopes)
        labels = [plain(name).truncate(24, ellipsis=True) for name in self._scopes]
        self._frame.border_title = plain("History ") + tab_line(labels, self._scope, 70, "screen.scope")
        attempt(self, self._load)

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        if event.option_list is self.list:
            attempt(self, self._read, replacing="reading")

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if event.option_list is self.list:
            self.detail.switch(self.detail.view, focus=True)

    def on_diagnosis_view_evidence_chosen(self, event: DiagnosisView.EvidenceChosen) -> None:
        evidence = event.evidence
        if evidence.path and self.detail.run:
            attempt(self, self._show_file, self.detail.run.story.record, evidence)
        else:
            self.detail.switch("timeline", focus=True)
            self.detail.logs.jump_to(evidence.source, evidence.time)

    def do_leave_history(self) -> None:
        if self.maximized or self.detail.has_focus_within:
            self.maximized = None
            self.set_focus(self.list)
        else:
            self.dismiss()

    def do_history(self) -> None:
        self.dismiss()

    def do_widen_history(self) -> None:
        self.action_scope(self._scope + 1)

    def do_next_view(self) -> None:
        self.detail.turn(1)

    def do_previous_view(self) -> None:
        self.detail.turn(-1)

    def do_compare_run(self) -> None:
        self.detail.switch("changes", focus=True)

    def do_show_logs(self) -> None:
        self.detail.switch("timeline", focus=True)

    def do_show_diagnosis(self) -> None:
        self.detail.switch("diagnosis", focus=True)

    def do_next_pane(self) -> None:
        self.maximized = None
        self.set_focus(self.list if self.detail.has_focus_within else self.detail.focus_target)

    def do_maximise(self) -> None:
        self.maximized = None if self.maximized else self._frame if self.list.has_focus else self.detail

    async def do_export_run(self) -> None:
        from workbench.engine.history.export import export_page

        record = self._record()
        introduction = "One HTML page that needs nothing else. It may show the flag and the solution."
        field = Field("path", "File", f"run-{record.folder.name}.html")
        if path := await ask(self, Form("Export the run", introduction, [field], "Export", _new_file)):
            tell(self, f"Wrote {await asyncio.to_thread(export_page, record, path)}")

    async def do_judge_run(self) -> None:
        self._judging = asyncio.ensure_future(self._engine.call(_judge(self._record())))
        self._describe()
        try:
            verdict, record = await self._judging
        finally:
            self._judging = None
            self._describe()
        self.judged[record.task_path] = verdict
        await self._load(choose=record.id)

    def do_cancel(self) -> None:
        if self._judging:
            self._judging.cancel()

    def can_cancel(self) -> bool:
        return self._judging is not None

    def can_export_run(self) -> bool:
        return self.list.chosen is not None and self.detail.run is not None

    def can_judge_run(self) -> bool:
        return self.can_export_run() and "trajectory" in self.detail.views and not self._judging

    can_next_view = can_previous_view = can_compare_run = can_export_run
    can_show_logs = can_show_diagnosis = can_next_pane = can_export_run

    def obstacle(self, name: str) -> str:
        if name == "judge_run" and self.can_export_run():
            return "The judge is still at work." if self._judging else "This run has no trajectory to judge."
        return ""

    def _record(self) -> RunRecord:
        assert self.list.chosen
        return self.list.chosen.record

    async def _load(self, choose: str | None = None) -> None:
        scope = self._scope
        runs = await asyncio.to_thread(_listed, list(self._scopes.values())[scope])
        if scope != self._scope:
            return
        if choose or _signature(runs) != _signature(self.list.runs):
            self.list.show(runs, choose)
        self._nothing.display, self.detail.visible = not runs, bool(runs)
        self._describe()

    async def _read(self) -> None:
        chosen, shown = self.list.chosen, self.detail.run and self.detail.run.story
        if chosen and not (
            shown and _signature([Listed(shown.record, shown.outcome)]) == _signature([chosen])
        ):
            await asyncio.sleep(0.03)  # a held arrow key passes many runs
            self.detail.show(await asyncio.to_thread(read_run, chosen.record))
            self.refresh_bindings()

    def _describe(self) -> None:
        note = "judging…" if self._judging else plural(len(self.list.runs), "run")
        if note != self._frame.border_subtitle:
            self._frame.border_subtitle = note
            self.refresh_bindings()

    async def _show_file(self, record: RunRecord, evidence: Evidence) -> None:
        text = (await asyncio.to_thread(record.task_files)).get(evidence.path or "", {}).get("text")
        if text is None:
            raise UserError(f"The record did not keep the text of {evidence.path}.")
        await ask(self, Reading(f"{evidence.path}, as it was in this run", _around(text, evidence.line or 1)))


async def _judge(record: RunRecord) -> tuple[Verdict, RunRecord]:
    from workbench.engine.rejudge import rejudge

    return await rejudge(record, discard)


def _listed(folder: Path | None) -> list[Listed]:
    return [Listed(record, outcome_of(record)) for record in runs_under(folder)]


def _signature(runs: Iterable[Listed]) -> list[tuple[str, str]]:
    return [(run.record.id, run.outcome.status) for run in runs]


def _new_file(values: dict[str, str]) -> Path:
    path = Path(values["path"]).expanduser().absolute()
    if path.is_file():
        raise UserError(f"{path} exists already. Choose another name.")
    if not path.parent.is_dir():
        raise UserError(f"There is no folder {path.parent}.")
    return path


def _around(text: str, line: int) -> Content:
    return Content("\n").join(
        plain(f"{'▶' if number == line else ' '}{number:>4}  ", "$text-muted")
        + plain(content.rstrip("\r")[:400], "bold $text-primary" if number == line else "")
        for number, content in enumerate(text.rstrip("\n").split("\n"), 1)
        if abs(number - line) <= _LINES_AROUND
    )
