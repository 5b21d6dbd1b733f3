"""The chosen run: its phases, and a tab for each way of looking at it."""

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical, VerticalGroup
from textual.widget import Widget

from screens.history.passage_view import PassageView
from screens.history.reading import PastRun
from screens.packs.results import Results
from screens.run.diagnosis import DiagnosisView
from screens.run.log_pane import LogPane
from screens.run.phase_strip import PhaseStrip
from screens.widgets.labels import plain, tab_line

_SIDE_BY_SIDE_WIDTH = 130


class RunDetail(Vertical):
    """On a wide screen the diagnosis stays in sight beside the rows or the timeline."""

    ALLOW_MAXIMIZE = True
    DEFAULT_CSS = """
    RunDetail > Horizontal > * { width: 1fr; }
    RunDetail.-split DiagnosisView, RunDetail.-split #undecided { border-right: solid $panel !important; }
    """

    def __init__(self) -> None:
        super().__init__(classes="pane")
        self.auto_links = False
        self.run: PastRun | None = None
        self.view = "diagnosis"
        self.strip = PhaseStrip()
        self.diagnosis = DiagnosisView()
        self.undecided = PassageView()  # in the diagnosis's place, for a run that reached no verdict
        self.undecided.id = "undecided"
        self.results = Results()
        self.logs = LogPane()
        self.trajectory = PassageView()
        self.changes = PassageView()
        self._panels: dict[str, Widget] = {
            "diagnosis": self.diagnosis,
            "rows": self.results,
            "timeline": self.logs,
            "trajectory": self.trajectory,
            "changes": self.changes,
        }

    def compose(self) -> ComposeResult:
        yield VerticalGroup(self.strip)
        yield Horizontal(self.undecided, *self._panels.values())

    @property
    def views(self) -> list[str]:
        run = self.run
        lacking = {"rows": not (run and run.rows.lines), "trajectory": not (run and run.trajectory)}
        return [view for view in self._panels if not lacking.get(view)]

    @property
    def focus_target(self) -> Widget:
        return {"rows": self.results.list, "timeline": self.logs.view}.get(self.view, self._panels[self.view])

    def show(self, run: PastRun) -> None:
        self.run = run
        outcome = run.story.outcome
        self.strip.show(run.state)
        self.logs.show(run.state)
        self.results.show(run.rows)
        self.undecided.show(run.undecided)
        self.trajectory.show(run.trajectory)
        self.changes.show(run.changes)
        self.border_subtitle = plain(f"{run.story.record.id} · ", "$text-muted") + plain(
            f"{outcome.sign} {outcome.status.replace('_', ' ').upper()}", f"bold $text-{outcome.tone}"
        )
        self.switch(self.view if self.view in self.views else "diagnosis")

    def switch(self, view: str, *, focus: bool = False, of_row: bool = False) -> None:
        focus, self.view = focus or self.has_focus_within, view
        self._explain(of_row=of_row)
        if focus:
            self.screen.set_focus(self.focus_target)

    def turn(self, step: int) -> None:
        self.switch(self.views[(self.views.index(self.view) + step) % len(self.views)])

    def action_view(self, index: int) -> None:
        self.switch(self.views[index], focus=True)

    def on_resize(self) -> None:
        self._arrange()

    def on_result_list_moved(self) -> None:
        self._explain()

    def on_result_list_opened(self) -> None:
        self.switch("diagnosis", of_row=True)

    def _explain(self, *, of_row: bool = False) -> None:
        if run := self.run:
            row = run.rows.current if of_row or self.view == "rows" else None
            verdict = (row and row.verdict) or (None if run.undecided else run.story.diagnosis)
            self.diagnosis.show(verdict)
            self._panels["diagnosis"] = self.diagnosis if verdict else self.undecided
        self._arrange()

    def _arrange(self) -> None:
        shown = {self.view}
        if self.size.width >= _SIDE_BY_SIDE_WIDTH and self.view in ("diagnosis", "rows"):
            shown = {"diagnosis", "rows" if "rows" in self.views else "timeline"}
        self.set_class(len(shown) > 1, "-split")
        (self.diagnosis if self._panels["diagnosis"] is self.undecided else self.undecided).display = False
        for view, panel in self._panels.items():
            panel.display = view in shown
        labels = [plain(view.title()) for view in self.views]
        self.border_title = tab_line(labels, self.views.index(self.view), 80, "view")
