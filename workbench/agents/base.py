"""What the lifecycle asks of an agent."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from workbench.base.events import Emit
from workbench.base.trajectory import Trajectory
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.gateway.relay import Relay
from workbench.sandbox.container import Sandbox, VolumeMount
from workbench.sandbox.docker import Docker


@dataclass(frozen=True)
class AgentJob:
    sandbox: Sandbox
    relay: Relay  # shares the sandbox's loopback
    instruction: str
    cwd: str
    home: str
    env: Mapping[str, str]
    timeout: float | None
    emit: Emit


@dataclass(frozen=True)
class AgentOutcome:
    trajectory: Trajectory
    failure: Verdict | None = None  # set when there is nothing worth verifying


class Agent(ABC):
    name: str

    async def prepare(self, docker: Docker, image: str, emit: Emit) -> tuple[VolumeMount, ...]:
        """Fetches what the agent needs before its sandbox exists, and returns what to mount there."""
        return ()

    @abstractmethod
    async def run(self, job: AgentJob) -> AgentOutcome: ...


def out_of_time(who: str, job: AgentJob, *evidence: Evidence) -> Verdict:
    return Verdict.because(
        Cause.AGENT_TIMEOUT,
        f"{who} was still running after {job.timeout:g} s.",
        *evidence,
        next_step="Look for where it hangs, or allow more time with --timeout or max_agent_timeout_sec.",
    )
