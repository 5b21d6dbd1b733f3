"""Looks behind a verdict: a wrong answer may be a dead service's fault, or a denied host's."""

import asyncio
from collections import Counter
from collections.abc import Awaitable
from typing import TypeVar

from workbench.base.concurrency import stop, unless
from workbench.base.events import Event, PortConnected, ServiceState
from workbench.base.text import plural
from workbench.base.verdicts import Cause, Evidence, Status, Verdict
from workbench.engine.agent_side import AgentSide
from workbench.engine.checks import WRITTEN_FILES
from workbench.engine.environment import Environment
from workbench.gateway.traffic import Traffic

T = TypeVar("T")
CRASH_GRACE = 10  # some challenges are won by crashing a service, and the script then has to finish
_SYMPTOMS = (Cause.PROVISION_FAILED, Cause.PROVISION_BAD_OUTPUT, Cause.VERIFIER_TIMEOUT)


class Clues:
    """What the events have shown of the agent's connections."""

    def __init__(self) -> None:
        self._traffic = Traffic()
        self._failed: Counter[tuple[str, int, str]] = Counter()

    def add(self, event: Event) -> None:
        if isinstance(event, PortConnected) and event.error:
            self._failed[event.service, event.port, event.error] += 1
        self._traffic.add(event)

    def evidence(self) -> tuple[Evidence, ...]:
        lines = [
            f"{service}:{port}: {error} ({plural(count, 'time')})"
            for (service, port, error), count in self._failed.items()
        ]
        if any("refused" in error for _, _, error in self._failed):
            lines.append("A service has to listen on 0.0.0.0 to be reached.")
        failed = [Evidence("Connections that failed", "\n".join(lines))] if lines else []
        return (*failed, *self._traffic.evidence())


async def unless_a_service_dies(work: Awaitable[T], environment: Environment) -> T:
    """A script that retries a dead service would otherwise use up all of its time."""

    async def crash() -> None:
        services = environment.services.stack.services if environment.services else []
        needed = [service for service in services if service.name in environment.task.manifest.ports]
        while not (dead := next((s for s in needed if s.state is ServiceState.EXITED), None)):
            await asyncio.sleep(0.25)
        await asyncio.sleep(CRASH_GRACE)
        raise dead.crash()

    crashing = asyncio.ensure_future(crash())
    try:
        return await unless(crashing, work)
    finally:
        await stop([crashing])


async def blame_services(verdict: Verdict, environment: Environment) -> Verdict:
    """A service that died is the cause, not the wrong answer that followed."""
    is_symptom = verdict.status in (Status.FAILED, Status.TIMED_OUT) or verdict.cause in _SYMPTOMS
    if not environment.services or not (verdict.passed or is_symptom):
        return verdict
    stack = environment.services.stack
    ports = environment.task.manifest.ports
    # Exit status 0 ends a one-shot job well, but not a service whose ports the agent needs.
    quitters = (s for s in stack.services if s.state is ServiceState.FINISHED and s.name in ports)
    if dead := await stack.casualty() or next(quitters, None):
        crash = dead.crash().verdict
        if verdict.passed:  # some challenges are won by crashing a service
            return verdict.with_warnings(crash.message)
        return crash.with_evidence(Evidence("What followed", verdict.message))
    notes = [
        Evidence(f"The service {s.label} crashed and was restarted", s.log_evidence().text, source=s.label)
        for s in stack.services
        if s.crashing_since and not verdict.passed
    ]
    return verdict.with_evidence(*notes)


async def blame_sandbox(verdict: Verdict, side: AgentSide) -> Verdict:
    """A sandbox that died or ran out of processes makes every check in it fail."""
    if verdict.passed or verdict.status is Status.TIMED_OUT or verdict.cause is Cause.VERIFIER_TIMEOUT:
        return verdict
    state = (await side.sandbox.docker.inspect(side.sandbox.id))["State"]
    has_answered = any(item.label == WRITTEN_FILES for item in verdict.evidence)
    if state["Running"] and (has_answered or (await side.sandbox.run(["true"], timeout=20)).ok):
        if state["OOMKilled"] or "status 137" in verdict.message:
            limit = f"A process was killed, probably at the limit of {side.sandbox.spec.limits.memory}."
            return verdict.with_evidence(Evidence("Memory", f"{limit} CHALLENGE_DOCKER_MEMORY raises it."))
        return verdict
    what = (
        "can start no more processes"
        if state["Running"]
        else "ran out of memory"
        if state["OOMKilled"]
        else "was stopped"
    )
    return Verdict.because(
        Cause.AGENT_ERROR,
        f"The agent's sandbox {what}, so its work could not be checked.",
        Evidence("What followed", verdict.message),
        next_step="Look for a runaway process. The CHALLENGE_DOCKER_* variables set the limits.",
    )
