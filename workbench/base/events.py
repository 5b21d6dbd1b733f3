"""The engine's one stream of events. The screens, the command line and the run record all consume it.

Class and field names are stored in run records: add fields with defaults, and rename nothing.
"""

import time as clock
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from workbench.base.verdicts import Verdict


class Phase(StrEnum):
    BUILD = "build"
    START = "start"
    HEALTHY = "healthy"
    PROVISION = "provision"
    UNSOLVED = "unsolved"
    AGENT = "agent"
    VERIFY = "verify"
    TEARDOWN = "teardown"


class ServiceState(StrEnum):
    STARTING = "starting"
    HEALTHY = "healthy"
    UNHEALTHY = "unhealthy"
    FINISHED = "finished"  # exited 0
    EXITED = "exited"
    REMOVED = "removed"


Stream = Literal["stdout", "stderr"]


@dataclass(frozen=True, kw_only=True)
class Event:
    time: float = field(default_factory=clock.time)


Emit = Callable[[Event], None]


def discard(event: Event) -> None:
    """The `Emit` of a caller who does not listen."""


@dataclass(frozen=True)
class RunStarted(Event):
    run_id: str
    task: str
    action: str  # run, prove, verify, solve, start, rebuild, demo or judge
    agent: str


@dataclass(frozen=True)
class PhaseStarted(Event):
    phase: Phase


@dataclass(frozen=True)
class PhaseEnded(Event):
    phase: Phase
    seconds: float
    ok: bool
    note: str = ""  # a word for the phase strip, such as "rejected" or "cached"


@dataclass(frozen=True)
class Output(Event):
    """Whole lines from one source, as they were printed: pass them through `base.text` before showing them.

    The source is a service's name, or build, provision, solution, agent, verifier or teardown.
    """

    source: str
    lines: tuple[str, ...]
    stream: Stream = "stdout"


@dataclass(frozen=True)
class ServiceChanged(Event):
    service: str
    state: ServiceState
    detail: str = ""


@dataclass(frozen=True)
class Provisioned(Event):
    """The provision script's keys and values."""

    values: dict[str, str]


@dataclass(frozen=True)
class PortConnected(Event):
    """The agent, or a player in a demo, opened a connection to a service."""

    service: str
    port: int
    error: str = ""


@dataclass(frozen=True)
class EgressDecided(Event):
    origin: str  # agent or services
    method: str
    host: str
    port: int
    allowed: bool
    reason: str


@dataclass(frozen=True)
class EgressTransferred(Event):
    """Bytes that one allowed request or tunnel carried."""

    origin: str
    host: str
    port: int
    sent: int
    received: int


@dataclass(frozen=True)
class ModelCalled(Event):
    caller: str  # task, agent or judge
    model: str
    status: int
    seconds: float
    input_tokens: int | None = None
    output_tokens: int | None = None
    scripted: bool = False


@dataclass(frozen=True)
class Progress(Event):
    """Slow work outside the phases, such as building the toolbox. It is over when `fraction` is 1."""

    label: str
    fraction: float | None = None


@dataclass(frozen=True)
class Notice(Event):
    message: str
    level: Literal["info", "warning"] = "info"


@dataclass(frozen=True)
class VerdictReached(Event):
    verdict: Verdict


@dataclass(frozen=True)
class EnvironmentClosed(Event):
    """Every container, network and volume of the environment has been removed."""
