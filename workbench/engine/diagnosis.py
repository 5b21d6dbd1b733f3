"""Looks behind a verdict: a wrong answer may be a dead service's fault, or a denied host's."""

from collections import Counter

from workbench.base.events import Event, PortConnected, ServiceState
from workbench.base.verdicts import Cause, Evidence, Status, Verdict
from workbench.engine.agent_side import AgentSide
from workbench.engine.environment import Environment
from workbench.gateway.traffic import Traffic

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
            f"{service}:{port}: {error} ({count} times)"
            for (service, port, error), count in self._failed.items()
        ]
        hint = "A service has to listen on 0.0.0.0 to be reached."
        failed = [Evidence("Connections that failed", "\n".join([*lines, hint]))] if lines else []
        return (*failed, *self._traffic.evidence())


async def blame_services(verdict: Verdict, environment: Environment) -> Verdict:
    """A service that died is the cause, not the wrong answer that followed."""
    is_symptom = verdict.status in (Status.FAILED, Status.TIMED_OUT) or verdict.cause in _SYMPTOMS
    if not environment.services or not (verdict.passed or is_symptom):
        return verdict
    stack = environment.services.stack
    if dead := await stack.casualty():
        crash = dead.crash().verdict
        if verdict.passed:  # some challenges are won by crashing a service
            return verdict.with_warnings(crash.message)
        return crash.with_evidence(Evidence("What followed", verdict.message))
    notes = [
        Evidence(f"The service {service.label} {what}", service.log_evidence().text, source=service.label)
        for service in stack.services
        for what, applies in (
            (
                "has ports, but finished",
                service.state is ServiceState.FINISHED and service.name in environment.task.manifest.ports,
            ),
            ("crashed and was restarted", service.crashing_since),
        )
        if applies and not verdict.passed
    ]
    return verdict.with_evidence(*notes)


async def blame_sandbox(verdict: Verdict, side: AgentSide) -> Verdict:
    """A sandbox that died or ran out of processes makes every check in it fail."""
    if verdict.passed or verdict.status is Status.TIMED_OUT or verdict.cause is Cause.VERIFIER_TIMEOUT:
        return verdict
    state = (await side.sandbox.docker.inspect(side.sandbox.id))["State"]
    if state["Running"] and (await side.sandbox.run(["true"], timeout=20)).ok:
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
