"""What a verifier concludes about a candidate, and what the verifiers that run something share."""

import json
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import resources
from typing import Any

from workbench.base.events import Emit, Event, Output
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.formats.packs.lanes import Placement
from workbench.formats.packs.patches import patch_bytes
from workbench.sandbox.container import Sandbox
from workbench.sandbox.execs import ExecResult
from workbench.sandbox.lines import LineEmitter

_REJECTED_NEXT = "If the candidate is right, the row's `eval` is wrong: edit it and run the row again."


@dataclass(frozen=True)
class Check:
    """`rule` names what decided. The verdict and the details are stored, so they hold nothing hidden."""

    verdict: Verdict
    rule: str
    details: dict[str, Any] = field(default_factory=dict)
    stdout: str = ""
    stderr: str = ""

    @classmethod
    def passed(cls, rule: str, message: str) -> "Check":
        return cls(Verdict.passing(message), rule)

    @classmethod
    def failed(cls, rule: str, message: str, *evidence: Evidence, next_step: str = _REJECTED_NEXT) -> "Check":
        return cls(Verdict.because(Cause.VERIFIER_REJECTED, message, *evidence, next_step=next_step), rule)

    @classmethod
    def broken(cls, rule: str, message: str, next_step: str) -> "Check":
        return cls(Verdict.because(Cause.VERIFIER_BROKEN, message, next_step=next_step), rule)

    @property
    def is_broken(self) -> bool:
        return self.verdict.cause in (Cause.VERIFIER_BROKEN, Cause.VERIFIER_TIMEOUT)

    def noting(self, **details: Any) -> "Check":
        return replace(self, details=self.details | details)

    def after(self, result: ExecResult) -> "Check":
        """With the output and the exit status of the command that decided."""
        stdout, stderr = (stream.decode(errors="replace") for stream in (result.stdout, result.stderr))
        noted = self.noting(exit_code=result.exit_code, timed_out=result.timed_out)
        return replace(noted, stdout=stdout, stderr=stderr)

    def blaming_the_candidate(self) -> "Check":
        """For a verifier that breaks on this candidate, but works without it."""
        message = f"{self.verdict.message} That does not happen without the candidate's changes."
        return replace(self, verdict=Check.failed("", message).verdict, rule="candidate_broke_verifier")


def program(name: str) -> str:
    return resources.files(f"{__package__}.programs").joinpath(f"{name}.py").read_text()


def python_guards(folder: str, candidate_paths: Iterable[str], *programs: str) -> list[Placement]:
    """With `folder` on PYTHONPATH, every Python starts by running the `programs` and the exit guard."""
    listing = patch_bytes("\0".join(candidate_paths)).removesuffix(b"\n")
    source = "\n".join(map(program, (*programs, "exit_guard")))
    return [
        Placement(f"{folder}/sitecustomize.py", source.encode()),
        Placement(f"{folder}/candidate-paths", listing),
    ]


async def run_logged(sandbox: Sandbox, argv: Sequence[str], emit: Emit, **options: Any) -> ExecResult:
    log = LineEmitter("verifier", emit)
    try:
        return await sandbox.run(argv, on_output=log, **options)
    finally:
        log.flush()


async def run_reporting(
    sandbox: Sandbox, argv: Sequence[str], job: Mapping[str, Any], emit: Emit, **options: Any
) -> tuple[ExecResult, dict[str, Any] | None]:
    """Runs one of our programs. Its report counts only under the token, which nothing else was told."""
    token = secrets.token_hex(16)

    def without_report(event: Event) -> None:
        if isinstance(event, Output) and (lines := tuple(x for x in event.lines if not x.startswith(token))):
            emit(replace(event, lines=lines))

    stdin = json.dumps({**job, "token": token}).encode() + b"\n"
    result = await run_logged(sandbox, argv, without_report, stdin=stdin, **options)
    before, found, rest = result.stdout.partition(f"\n{token} ".encode())
    line, _, after = rest.partition(b"\n")
    try:
        report = json.loads(line) if found else None
    except ValueError:
        report = None
    return replace(result, stdout=before + after), report
