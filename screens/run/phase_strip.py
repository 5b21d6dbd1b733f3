"""The phases of a run, each with its time."""

import time

from textual.content import Content
from textual.geometry import Size
from textual.widget import Widget

from screens.state.run_state import RunState
from screens.widgets.labels import plain
from workbench.base.events import Phase, PhaseEnded, PhaseStarted, Progress

_SPINNER = "◐◓◑◒"
_SEPARATOR = Content("  ")


class PhaseStrip(Widget):
    """Call `show(state)` whenever the state has changed. Its clock ticks only while `running`."""

    DEFAULT_CSS = "PhaseStrip { height: auto; padding: 0 1; text-wrap: nowrap; }"

    def __init__(self) -> None:
        super().__init__()
        self._state = RunState()
        self._ticking = False

    def show(self, state: RunState, *, running: bool = False) -> None:
        self._state = state
        if running != self._ticking:
            self._ticking = running
            self.auto_refresh = 0.2 if running else None
        self.display = bool(state.phases or state.progress)
        self.automatic_refresh()

    def automatic_refresh(self) -> None:
        self.refresh(layout=len(self._rows(self.size.width)) != self.size.height)

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        return len(self._rows(width))

    def render(self) -> Content:
        return Content("\n").join(self._rows(self.size.width))

    def _rows(self, width: int) -> list[Content]:
        rows: list[Content] = []
        for step in map(self._step, self._state.phases.values()):
            if rows and rows[-1].cell_length + _SEPARATOR.cell_length + step.cell_length <= width:
                rows[-1] += _SEPARATOR + step
            else:
                rows.append(step)
        return [*rows, _progress(self._state.progress)] if self._state.progress else rows

    def _step(self, event: PhaseStarted | PhaseEnded) -> Content:
        run = self._state.run
        name = run.agent if event.phase is Phase.AGENT and run and run.agent else event.phase.value
        if isinstance(event, PhaseEnded):
            sign = plain("✓ ", "$text-success") if event.ok else plain("✗ ", "$text-error")
            detail = f" {event.note}" if event.note else ""
            label = plain(name, "" if event.ok else "bold $text-error")
            return sign + label + plain(f"{detail} {event.seconds:.1f}s", "$text-muted")
        if not self._ticking:
            return plain(f"- {name}", "$text-muted")
        seconds = time.time() - event.time
        return plain(f"{_SPINNER[int(seconds * 5) % 4]} {name} {seconds:.1f}s", "bold $text-primary")


def _progress(progress: Progress) -> Content:
    if progress.fraction is None:
        return plain(f"{progress.label}…", "$text-primary")
    done = round(progress.fraction * 20)
    bar = plain("━" * done, "$text-primary") + plain("─" * (20 - done), "$text-muted")
    return bar + plain(f" {progress.fraction:.0%} {progress.label}")
