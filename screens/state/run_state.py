"""What the engine's events add up to."""

from screens.state.timeline import Timeline
from workbench.base import events
from workbench.base.events import Phase, ServiceState
from workbench.base.verdicts import Verdict
from workbench.engine.history.narration import log_entry
from workbench.gateway.traffic import Traffic


class RunState:
    def __init__(self) -> None:
        self.timeline = Timeline()
        self.run: events.RunStarted | None = None
        self.phases: dict[Phase, events.PhaseStarted | events.PhaseEnded] = {}
        self.services: dict[str, ServiceState] = {}
        self.provisioned: dict[str, str] = {}
        self.traffic = Traffic()
        self.progress: events.Progress | None = None
        self.verdict: Verdict | None = None

    def apply(self, event: events.Event) -> None:
        if isinstance(event, events.Output):
            self.timeline.add(event.time, event.source, event.lines)
            return
        self.traffic.add(event)
        self._follow_run(event)
        self._follow_environment(event)
        if entry := log_entry(event):
            source, text, tone = entry
            self.timeline.add(event.time, source, tuple(text.splitlines()), tone)

    def _follow_run(self, event: events.Event) -> None:
        match event:
            case events.RunStarted():
                self.run, self.verdict, self.phases = event, None, {}
            case events.PhaseStarted() | events.PhaseEnded():
                self.phases[event.phase] = event
            case events.Progress():
                self.progress = None if event.fraction == 1 else event
            case events.VerdictReached():
                self.verdict, self.progress = event.verdict, None

    def _follow_environment(self, event: events.Event) -> None:
        match event:
            case events.ServiceChanged():
                self.services[event.service] = event.state
            case events.Provisioned():
                self.provisioned = event.values
            case events.EnvironmentClosed():
                self.services = {}
