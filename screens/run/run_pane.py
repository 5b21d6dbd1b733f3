"""The chosen task's run: its phases, its logs, and beside them the diagnosis or the egress."""

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical, VerticalGroup
from textual.content import Content
from textual.widget import Widget

from screens.run.diagnosis import DiagnosisView
from screens.run.egress_view import EgressView
from screens.run.log_pane import LogPane
from screens.run.phase_strip import PhaseStrip
from screens.state.run_state import RunState
from screens.widgets.labels import plain, set_subtitle, set_title, tab_line, verdict_badge

_VIEWS = ("logs", "diagnosis", "egress")
_SIDE_BY_SIDE_WIDTH = 130


class RunPane(Vertical):
    """Call `show(state)` at first and whenever the state has changed."""

    ALLOW_MAXIMIZE = True
    DEFAULT_CSS = """
    RunPane LogPane { width: 1fr; }
    RunPane DiagnosisView, RunPane EgressView { width: 1fr; }
    RunPane.-split DiagnosisView, RunPane.-split EgressView { border-left: solid $panel !important; }
    """

    def __init__(self) -> None:
        super().__init__(classes="pane run")
        self.auto_links = False
        self.strip = PhaseStrip()
        self._strip_holder = VerticalGroup(self.strip)
        self.logs = LogPane()
        self.diagnosis = DiagnosisView()
        self.egress = EgressView()
        self.view = "logs"
        self._state = RunState()
        self._arrange()

    def compose(self) -> ComposeResult:
        yield self._strip_holder
        yield Horizontal(self.logs, self.diagnosis, self.egress)

    @property
    def focus_target(self) -> Widget:
        return {"logs": self.logs.view, "diagnosis": self.diagnosis, "egress": self.egress}[self.view]

    def stops(self, state: RunState) -> dict[Widget, str]:
        """Where the focus halts on its way round the panes, each with the name of its view."""
        stops: dict[Widget, str] = {self.logs.view: "logs"}
        stops |= {self.diagnosis: "diagnosis"} if state.verdict else {}
        return stops | ({self.egress: "egress"} if state.traffic.hosts else {})

    def show(self, state: RunState, *, running: bool = False, notes: tuple[str, ...] = ()) -> None:
        """A new verdict that needs explaining comes to the front; a new run brings the logs back."""
        verdict = state.verdict
        if verdict is not self.diagnosis.verdict or state is not self._state:
            needs_explaining = verdict and (verdict.cause or verdict.warnings or state.run is None)
            if needs_explaining or self.view == "diagnosis":
                self.switch("diagnosis" if needs_explaining else "logs")
        self._state = state
        self.strip.show(state, running=running)
        self.logs.show(state)
        self.diagnosis.show(verdict)
        self.egress.show(state)
        parts = [plain(note, "$text-muted") for note in notes] + ([verdict_badge(verdict)] if verdict else [])
        set_subtitle(self, Content(" · ").join(parts))
        self._label_tabs()

    def switch(self, view: str) -> None:
        had_focus, self.view = self.has_focus_within, view
        self._arrange()
        self._label_tabs()
        if had_focus:
            self.screen.set_focus(self.focus_target)

    def action_view(self, index: int) -> None:
        self.switch(_VIEWS[index])
        self.screen.set_focus(self.focus_target)

    def on_resize(self) -> None:
        self._arrange()

    def _arrange(self) -> None:
        split = self.size.width >= _SIDE_BY_SIDE_WIDTH and self.view != "logs"
        self.set_class(split, "-split")
        self.logs.display = self._strip_holder.display = split or self.view == "logs"
        self.diagnosis.display = self.view == "diagnosis"
        self.egress.display = self.view == "egress"

    def _label_tabs(self) -> None:
        denied = sum(bool(traffic.denied) for traffic in self._state.traffic.hosts)
        egress = plain("Egress") + plain(f" {denied} denied" if denied else "", "$text-warning")
        labels = [plain("Logs"), plain("Diagnosis"), egress]
        set_title(self, tab_line(labels, _VIEWS.index(self.view), 80, "view"))
