"""The run pane of a pack: a task's logs, diagnosis and egress, with the table of results before them."""

from collections.abc import Callable

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal
from textual.widget import Widget

from screens.packs.results import Results
from screens.run.run_pane import RunPane
from screens.state.run_state import RunState
from screens.widgets.labels import plain, tab_line
from workbench.base.verdicts import Verdict

_VIEWS = ("results", "logs", "diagnosis", "egress")
_SIDE_BY_SIDE_WIDTH = 130


class PackRunPane(RunPane):
    DEFAULT_CSS = "PackRunPane Results { width: 1fr; }"
    BINDINGS = [Binding("escape", "view(0)")]

    def __init__(self, on_row_chosen: Callable[[], None]) -> None:
        self.results = Results()
        self._on_row_chosen = on_row_chosen
        super().__init__()
        self.switch("results")

    def compose(self) -> ComposeResult:
        yield Horizontal(self.results, self.logs, self.diagnosis, self.egress)

    @property
    def focus_target(self) -> Widget:
        return self.results.list if self.view == "results" else super().focus_target

    def stops(self, state: RunState) -> dict[Widget, str]:
        stops: dict[Widget, str] = {self.results.list: "results"}
        stops |= {self.diagnosis: "diagnosis"} if self.diagnosis.verdict else {}
        stops |= {self.logs.view: "logs"} if state.timeline.received else {}
        return stops | ({self.egress: "egress"} if state.traffic.hosts else {})

    def show(self, state: RunState, *, running: bool = False, notes: tuple[str, ...] = ()) -> None:
        """The diagnosis is the chosen row's, so it is left to the flow."""
        self._state = state
        self.logs.show(state)
        self.egress.show(state)
        said = [*([state.progress.label] if state.progress else []), *notes]
        said += [state.verdict.message.rstrip(".")] if state.verdict and not running else []
        if (subtitle := plain(" · ".join(said), "$text-muted")).markup != (self.border_subtitle or ""):
            self.border_subtitle = subtitle or None
        self._label_tabs()

    def action_view(self, index: int) -> None:
        self.switch(_VIEWS[index])
        self.screen.set_focus(self.focus_target)

    def explain(self, verdict: Verdict | None) -> None:
        self.diagnosis.show(verdict)
        self._arrange()

    def on_result_list_moved(self) -> None:
        self._on_row_chosen()

    def on_result_list_opened(self) -> None:
        self.action_view(_VIEWS.index("diagnosis"))

    def _arrange(self) -> None:
        split = self.size.width >= _SIDE_BY_SIDE_WIDTH and self.view in ("results", "diagnosis")
        split = split and self.diagnosis.verdict is not None
        self.set_class(split, "-split")
        for name, widget in zip(_VIEWS, (self.results, self.logs, self.diagnosis, self.egress), strict=True):
            widget.display = name == self.view or (split and name in ("results", "diagnosis"))

    def _label_tabs(self) -> None:
        title = tab_line([plain(view.title()) for view in _VIEWS], _VIEWS.index(self.view), 80, "view")
        if title.markup != self.border_title:
            self.border_title = title
