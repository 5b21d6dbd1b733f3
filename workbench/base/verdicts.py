"""How a run ended, why, and the evidence."""

from dataclasses import dataclass, replace
from enum import StrEnum


class Status(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    TIMED_OUT = "timed_out"
    INFRA_ERROR = "infra_error"
    CANCELLED = "cancelled"


class Cause(StrEnum):
    FLAG_MISSING = "flag_missing"
    FLAG_MISMATCH = "flag_mismatch"
    VERIFIER_REJECTED = "verifier_rejected"
    JUDGE_REJECTED = "judge_rejected"
    SOLUTION_FAILED = "solution_failed"
    AGENT_TIMEOUT = "agent_timeout"
    LINT_ERROR = "lint_error"
    DOCKER_UNAVAILABLE = "docker_unavailable"
    UNSAFE_COMPOSE = "unsafe_compose"
    IMAGE_UNAVAILABLE = "image_unavailable"
    BUILD_FAILED = "build_failed"
    SERVICE_EXITED = "service_exited"
    SERVICE_UNHEALTHY = "service_unhealthy"
    PROVISION_FAILED = "provision_failed"
    PROVISION_BAD_OUTPUT = "provision_bad_output"
    UNRESOLVED_VARIABLE = "unresolved_variable"
    MODEL_UNBOUND = "model_unbound"
    AGENT_ERROR = "agent_error"
    VERIFIER_BROKEN = "verifier_broken"
    VERIFIER_TIMEOUT = "verifier_timeout"
    JUDGE_ERROR = "judge_error"
    PASSES_UNSOLVED = "passes_unsolved"
    FLAKY = "flaky"
    NO_SOLUTION = "no_solution"

    @property
    def status(self) -> Status:
        if self is Cause.AGENT_TIMEOUT:
            return Status.TIMED_OUT
        return Status.FAILED if self in _FAILURES else Status.INFRA_ERROR


# The attempt or the task was at fault, not the machinery around them.
_FAILURES = {
    Cause.FLAG_MISSING,
    Cause.FLAG_MISMATCH,
    Cause.VERIFIER_REJECTED,
    Cause.JUDGE_REJECTED,
    Cause.SOLUTION_FAILED,
    Cause.PASSES_UNSOLVED,
    Cause.FLAKY,
    Cause.NO_SOLUTION,
}


@dataclass(frozen=True, slots=True)
class Evidence:
    """One labelled fact. It may point at a line of a task's file, or at a moment in one source's log."""

    label: str
    text: str
    path: str | None = None  # relative to the task's folder
    line: int | None = None
    source: str | None = None
    time: float | None = None


@dataclass(frozen=True, slots=True)
class Verdict:
    status: Status
    cause: Cause | None
    message: str
    evidence: tuple[Evidence, ...] = ()
    next_step: str = ""
    warnings: tuple[str, ...] = ()

    @classmethod
    def passing(cls, message: str, *evidence: Evidence) -> "Verdict":
        return cls(Status.PASSED, None, message, evidence)

    @classmethod
    def because(cls, cause: Cause, message: str, *evidence: Evidence, next_step: str) -> "Verdict":
        return cls(cause.status, cause, message, evidence, next_step)

    @classmethod
    def cancelled(cls) -> "Verdict":
        return cls(Status.CANCELLED, None, "The run was cancelled.")

    @property
    def passed(self) -> bool:
        return self.status is Status.PASSED

    @property
    def exit_code(self) -> int:
        if self.status is Status.INFRA_ERROR:
            return 2 if self.cause is Cause.LINT_ERROR else 3
        return {Status.PASSED: 0, Status.CANCELLED: 130}.get(self.status, 1)

    def with_evidence(self, *more: Evidence) -> "Verdict":
        return replace(self, evidence=self.evidence + more)

    def with_warnings(self, *more: str) -> "Verdict":
        return replace(self, warnings=self.warnings + more)


class RunError(Exception):
    """Ends a run early, with the verdict that explains it."""

    def __init__(self, cause: Cause, message: str, *evidence: Evidence, next_step: str) -> None:
        super().__init__(message)
        self.verdict = Verdict.because(cause, message, *evidence, next_step=next_step)
