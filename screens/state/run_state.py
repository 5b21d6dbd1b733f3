"""What the engine's events add up to."""

from screens.state.timeline import ENGINE, Timeline
from workbench.base import events
from workbench.base.events import Phase, ServiceState
from workbench.base.verdicts import Verdict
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
        if entry := _log_entry(event):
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


def _log_entry(event: events.Event) -> tuple[str, str, str] | None:
    """The source, text and tone with which an event appears on the timeline."""
    match event:
        case events.RunStarted():
            return ENGINE, f"▸ {event.action} {event.task}", "primary"
        case events.VerdictReached(verdict=verdict):
            sign, tone = ("✓", "success") if verdict.passed else ("✗", "error")
            return ENGINE, f"{sign} {verdict.message}", tone
        case events.Notice():
            return ENGINE, event.message, "warning" if event.level == "warning" else "muted"
        case events.ServiceChanged(state=ServiceState.UNHEALTHY | ServiceState.EXITED):
            return event.service, f"✗ {event.state} {event.detail}", "error"
        case events.ServiceChanged(state=ServiceState.HEALTHY | ServiceState.FINISHED):
            return event.service, f"· {event.state}", "muted"
        case events.PortConnected(error=""):
            return event.service, f"· connection to port {event.port}", "muted"
        case events.PortConnected():
            return event.service, f"✗ connection to port {event.port}: {event.error}", "error"
        case events.EgressDecided():
            word, tone = ("✓ allowed", "") if event.allowed else ("✗ denied", "warning")
            request = f"{event.method} {event.host}:{event.port} from {event.origin}"
            return "egress", f"{word} {request}: {event.reason}", tone
        case events.ModelCalled():
            return "models", _model_call(event), "" if event.status < 400 else "error"
    return None


def _model_call(call: events.ModelCalled) -> str:
    text = f"{call.caller} called {call.model}: {call.status} in {call.seconds:.1f}s"
    if call.input_tokens is not None or call.output_tokens is not None:
        text += f", {call.input_tokens or 0:,} tokens in, {call.output_tokens or 0:,} out"
    return f"{text} (scripted reply)" if call.scripted else text
