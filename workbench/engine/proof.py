"""Runs that are repeated or run side by side, each in an environment of its own."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from workbench.base.concurrency import together
from workbench.base.events import Emit
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.engine.options import RunOptions
from workbench.engine.records import RunRecord
from workbench.engine.session import Session

# These say nothing about the task's behaviour, and another try would say the same.
_FINAL = (
    Cause.LINT_ERROR,
    Cause.DOCKER_UNAVAILABLE,
    Cause.UNSAFE_COMPOSE,
    Cause.NO_SOLUTION,
    Cause.MODEL_UNBOUND,
)


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    record: RunRecord | None
    seconds: float


async def prove_task(
    folder: Path, options: RunOptions, repeat: int, slots: asyncio.Semaphore, emit: Emit
) -> Outcome:
    """Proves it `repeat` times in fresh environments, each holding one of `slots`."""
    outcomes: list[Outcome] = []

    async def once() -> None:
        async with slots:
            if not any(outcome.verdict.cause in _FINAL for outcome in outcomes):
                outcomes.append(await _in_own_environment(folder, options, emit, is_proof=True))

    await together(*(once() for _ in range(repeat)))
    return replace(combine(outcomes), seconds=sum(outcome.seconds for outcome in outcomes))


async def pass_rate(task: Path, options: RunOptions, times: int, jobs: int, emit: Emit) -> list[Verdict]:
    slots = asyncio.Semaphore(jobs)

    async def once() -> Verdict:
        async with slots:
            return (await _in_own_environment(task, options, emit, is_proof=False)).verdict

    return await together(*(once() for _ in range(times)))


def combine(outcomes: Sequence[Outcome]) -> Outcome:
    """Mixed results make a task flaky."""
    failures = [outcome for outcome in outcomes if not outcome.verdict.passed]
    if final := next((outcome for outcome in failures if outcome.verdict.cause in _FINAL), None):
        return final
    if len(failures) == len(outcomes):
        return failures[0]
    if not failures:
        last = outcomes[-1]
        message = f"{last.verdict.message.removesuffix('.')}, {len(outcomes)} times."
        return last if len(outcomes) == 1 else replace(last, verdict=replace(last.verdict, message=message))
    first = failures[0].verdict
    counts = Counter(str(outcome.verdict.cause or "proven") for outcome in outcomes)
    verdict = Verdict.because(
        Cause.FLAKY,
        f"Proven in {len(outcomes) - len(failures)} of {len(outcomes)} fresh environments.",
        Evidence("Results", ", ".join(f"{count} {name}" for name, count in counts.most_common())),
        Evidence("First failure", first.message),
        *first.evidence,
        next_step="Look for a race, a random value, or a healthcheck that passes too early.",
    )
    return replace(failures[0], verdict=verdict.with_warnings(*first.warnings))


async def _in_own_environment(folder: Path, options: RunOptions, emit: Emit, *, is_proof: bool) -> Outcome:
    session, began = Session(folder, options, emit), time.monotonic()
    try:
        verdict = await (session.prove() if is_proof else session.run())
    finally:
        await session.close()
    return Outcome(verdict, session.record, time.monotonic() - began)
