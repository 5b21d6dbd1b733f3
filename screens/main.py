"""The main screen: lays out the panes, and passes their messages to the flows."""

from collections.abc import Iterable
from pathlib import Path

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.message import Message
from textual.widgets import OptionList

from screens.actions import ACTIONS
from screens.demo.flow import Demo
from screens.dispatch import attempt, key_of
from screens.editor.pane import EditorPane
from screens.flows.browsing import Browsing
from screens.flows.choosing import Choosing
from screens.flows.creating import Creating
from screens.flows.fixing import Fixing
from screens.flows.linting import Linting
from screens.flows.navigation import Navigation
from screens.flows.outside import Outside
from screens.flows.running import Running
from screens.flows.saving import Saving
from screens.frame import FramedScreen
from screens.history.flow import History
from screens.packs.flow import Packs
from screens.preview_pane import PreviewPane
from screens.run.diagnosis import DiagnosisView
from screens.run.run_pane import RunPane
from screens.state.disk_watcher import DiskWatcher
from screens.state.engine import Engine
from screens.state.workspace import Workspace
from screens.task_tree import TasksPane
from screens.widgets.key_bar import KeyBar


class MainScreen(FramedScreen):
    AUTO_FOCUS = "TaskTree"

    class DiskChanged(Message):
        def __init__(self, paths: set[Path]) -> None:
            super().__init__()
            self.paths = paths

    class Emptied(Message):
        """The folder no longer holds a task."""

    def __init__(self, workspace: Workspace, engine: Engine) -> None:
        super().__init__()
        self.workspace = workspace
        self.engine = engine
        self.bench = workspace.bench(workspace.entries[0])
        self.tasks = TasksPane(workspace.root, workspace.standing)
        self.editor = EditorPane(lambda: (self.bench.entry, workspace.files.unsaved()))
        self.packs = Packs(self)
        self.preview = PreviewPane(self.packs.preview)
        self._task_run = RunPane()
        self.key_bar = KeyBar()
        self.browsing = Browsing(self)
        self.linting = Linting(self)
        self.saving = Saving(self)
        self.running = Running(self)
        self.navigation = Navigation(self)
        self._flows = (
            *(self.browsing, self.saving, self.running, self.navigation),
            *(Fixing(self), Choosing(self), Outside(self), Creating(self), History(self), Demo(self)),
        )
        self._watcher: DiskWatcher | None = None
        self._fit()

    @property
    def run(self) -> RunPane:
        return self.packs.pane if self.bench.entry.kind == "pack" else self._task_run

    def performers(self) -> Iterable[object]:
        packs = (self.packs, self.packs.pane.results) if self.bench.entry.kind == "pack" else ()
        return (self, *packs, *self._flows, self.tasks, self.editor, self.run.logs, self.run.diagnosis)

    def compose(self) -> ComposeResult:
        yield Horizontal(self.tasks, self.editor, self.preview, id="desk")
        yield self.run
        yield self.key_bar

    def on_mount(self) -> None:
        self._task_run.logs.view.placeholder = (
            f"{key_of(self, 'prove')} proves this task. Its logs will stream here."
        )
        self.tasks.show(self.workspace.entries, self.bench.entry)
        self.browsing.choose(self.bench.entry)
        self.call_after_refresh(self._begin)

    def _begin(self) -> None:
        """Whatever the first paint can do without."""
        self.linting.may_start.set()
        self._watcher = DiskWatcher(
            self.workspace.root, lambda paths: self.post_message(self.DiskChanged(paths))
        )
        attempt(self, self.browsing.catch_up)
        attempt(self, self.saving.offer_drafts)

    def on_resize(self) -> None:
        self._fit()

    def _fit(self) -> None:
        width, height = self.app.size
        self.update_classes({"-narrow": width < 110, "-low": height < 34}, update=self.is_mounted)

    def on_unmount(self) -> None:
        if self._watcher:
            self._watcher.stop()
        self.keep_work()

    def keep_work(self) -> None:
        self.saving.keep_drafts()
        self.workspace.drafts.close()

    def redraw(self) -> None:
        self.redraw_files()
        self.redraw_run()

    def redraw_files(self) -> None:
        bench = self.bench
        edited = {buffer.path for buffer in self.workspace.files.edited()}
        self.editor.show_tabs(bench.folder, bench.tabs, edited)
        self.tasks.redraw(bench.entry)
        self.key_bar.redraw()

    def redraw_run(self) -> None:
        bench = self.bench
        if self.run.parent is None:  # each is mounted when first needed, which spares the first paint
            self.mount(self.run)
        for pane in (self._task_run, self.packs.pane):
            pane.display = pane is self.run
        self.tasks.redraw(bench.entry)
        self.run.show(bench.run, running=bench.job is not None, notes=bench.notes)
        self.packs.redraw()
        has_run = bench.run.timeline.received or bench.job or self.packs.has_results
        self.set_class(bool(has_run), "-has-run")
        self.key_bar.redraw()

    def action_do(self, name: str) -> None:
        if self.can(name):
            self.navigation.reveal(ACTIONS[name].scope)
        super().action_do(name)

    def action_tab(self, index: int) -> None:
        attempt(self, self.browsing.open_tab, index)

    def on_tasks_pane_chosen(self, event: TasksPane.Chosen) -> None:
        self.browsing.choose(event.entry, event.row)
        if event.entered:
            self.navigation.go_to(self.editor.area)

    def on_text_area_changed(self) -> None:
        self.saving.edited()

    def on_text_area_selection_changed(self) -> None:
        self.packs.follow_cursor()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if event.option_list is self.editor.problem_list and (problem := self.editor.problem_list.current):
            attempt(self, self.browsing.jump_to, problem.path, problem.line, problem.column)

    def on_diagnosis_view_evidence_chosen(self, event: DiagnosisView.EvidenceChosen) -> None:
        attempt(self, self.navigation.follow_evidence, event.evidence)

    def on_descendant_focus(self) -> None:
        self.navigation.follow_focus()
        if self.editor.has_focus_within:
            self.packs.follow_cursor()

    def on_main_screen_disk_changed(self, event: DiskChanged) -> None:
        paths = {path for path in event.paths if not self.packs.is_output(path)}
        if paths or not event.paths:
            attempt(self, self.browsing.follow_disk, paths)
