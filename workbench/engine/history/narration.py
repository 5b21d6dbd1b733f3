"""How each event reads on a timeline."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from workbench.base import events
from workbench.base.events import ServiceState
from workbench.base.text import printable
from workbench.engine.packs.events import CommandDecided, RowFinished

ENGINE = "workbench"
ROW_LOOKS = {"passed": ("✓", "success"), "failed": ("✗", "error"), "error": ("!", "warning")}


class Moment(NamedTuple):
    time: float
    source: str
    text: str
    tone: str = ""


def moments(stream: Iterable[events.Event]) -> Iterator[Moment]:
    """A whole timeline, line by line and safe to show."""
    for event in stream:
        if isinstance(event, events.Output):
            source = printable(event.source)
            yield from (Moment(event.time, source, as_displayed(line)) for line in event.lines)
        elif entry := log_entry(event):
            source, text, tone = entry
            yield from (Moment(event.time, printable(source), x, tone) for x in printable(text).split("\n"))


def as_displayed(line: str) -> str:
    """What a terminal would leave on the line: a progress bar's last state, and no control characters."""
    return printable(line.rstrip("\r").rpartition("\r")[2]).replace("\n", " ").expandtabs(4)


def log_entry(event: events.Event) -> tuple[str, str, str] | None:
    """The source, text and tone with which an event other than output appears."""
    return _about_run(event) or _about_environment(event)


def _about_run(event: events.Event) -> tuple[str, str, str] | None:
    match event:
        case events.RunStarted():
            return ENGINE, f"▸ {event.action} {event.task}", "primary"
        case events.VerdictReached(verdict=verdict):
            sign, tone = ("✓", "success") if verdict.passed else ("✗", "error")
            return ENGINE, f"{sign} {verdict.message}", tone
        case events.Notice():
            return ENGINE, event.message, "warning" if event.level == "warning" else "muted"
        case RowFinished():
            sign, tone = ROW_LOOKS.get(event.status, ("?", "muted"))
            return ENGINE, f"{sign} [{event.row}] {event.verdict.message}", tone
        case CommandDecided():
            word, tone = ("allowed", "muted") if event.allowed else ("denied", "warning")
            return ENGINE, f"[{event.row}] {event.command} is {word} by {event.setting}", tone
    return None


def _about_environment(event: events.Event) -> tuple[str, str, str] | None:
    match event:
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
