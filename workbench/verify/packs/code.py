"""Verifies a code_completion row: the tests and the candidate run in separate processes."""

import re
from typing import Any

from workbench.formats.packs.families import CodeCompletion
from workbench.sandbox.execs import ExecResult
from workbench.verify.packs.checks import Check, program, run_reporting
from workbench.verify.packs.stage import Stage

TIME_LIMIT = 30
_ASKED_FOR = re.compile(
    r"(?i)\b(?:(?:named|called) [`'\"]?|(?:def|assert|function|implement|define|write) `?(?=\w+[(`]))(\w+)"
)
_FENCED = "The candidate is used as it is: it must be a whole module, with no Markdown fence around it."
_FAILURES = {
    "tests_failed": "The candidate fails the tests.",
    "candidate_import_failed": "The candidate raises an error as it is imported.",
    "candidate_exited": "The candidate's process ended before the tests did.",
}


async def verify_code(stage: Stage, spec: CodeCompletion, candidate: str) -> Check:
    public = f"{spec.input.prompt}\n{spec.input.starter_code or ''}"
    solution = spec.eval.reference_solution or spec.eval.canonical_solution or ""
    job = {
        "worker": program("code_worker"),
        "tests": spec.eval.tests.code,
        "candidate": candidate.removeprefix("\ufeff"),
        "asked_for": _ASKED_FOR.findall(public) + re.findall(r"(?m)^def (\w+)", solution),
    }
    sandbox = await stage.boot(await stage.create("verifier", cap_add=("SETUID", "SETGID")))
    argv = ["python3", "-u", "-c", program("code_runner")]
    result, report = await run_reporting(sandbox, argv, job, stage.emit, cwd="/tmp", timeout=TIME_LIMIT)
    return _judge(result, report, candidate, stage.image.name).after(result).noting(phase="tests")


def _judge(result: ExecResult, report: dict[str, Any] | None, candidate: str, image: str) -> Check:
    if result.timed_out:
        return Check.failed("tests_timeout", f"The tests were still running after {TIME_LIMIT} s.")
    if report is None:
        if result.exit_code == 127 or result.stderr.lstrip().startswith(b'File "<string>"'):
            return Check.broken(
                "no_python", f"{image} has no python3 of 3.6 or later.", "Use an image that has one."
            )
        return Check.failed("candidate_exited", "The tests were cut short, perhaps for want of memory.")
    outcome = report["outcome"]
    if outcome == "passed" and result.ok:
        return Check.passed("tests_passed", "The tests ran to their end.")
    if outcome == "no_test_ran":
        message = "The tests neither called the candidate nor asserted anything."
        return Check.broken(outcome, message, "End `eval.tests.code` with a call to its check.")
    if outcome == "tests_broken":
        message = f"The tests cannot run: {report['detail']}"
        return Check.broken(
            outcome, message, "Correct `eval.tests.code`, or use an image with what it imports."
        )
    message = _FAILURES.get(outcome, _FAILURES["candidate_exited"])
    if outcome == "candidate_import_failed" and "```" in candidate:
        return Check.failed(outcome, message, next_step=_FENCED)
    return Check.failed(outcome, message)
