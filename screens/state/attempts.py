"""Work that needs no live session: several attempts told as one run, and judging the last one again."""

from collections.abc import Sequence
from pathlib import Path

from workbench.base import events
from workbench.base.errors import UserError
from workbench.base.text import plural
from workbench.base.verdicts import Evidence, Status, Verdict
from workbench.engine.options import RunOptions

# These describe one environment, and would contradict each other across several.
_OF_ONE_ATTEMPT = events.RunStarted | events.PhaseStarted | events.PhaseEnded | events.ServiceChanged


async def attempt_many(
    folder: Path, options: RunOptions, times: int, jobs: int, emit: events.Emit
) -> Verdict:
    from workbench.engine.proof import pass_rate

    ended: list[Verdict] = []

    def report() -> None:
        label = f"{len(ended)} of {times} attempts ended, {sum(each.passed for each in ended)} passed"
        emit(events.Progress(label, len(ended) / times))

    def listen(event: events.Event) -> None:
        if isinstance(event, events.VerdictReached):
            ended.append(event.verdict)
            emit(events.Notice(f"Attempt {len(ended)}: {_outcome(event.verdict)}"))
            report()
        elif not isinstance(event, _OF_ONE_ATTEMPT):
            emit(event)

    report()
    verdict = Verdict.cancelled()
    try:
        verdict = summary(options.agent, await pass_rate(folder, options, times, jobs, listen))
    finally:
        emit(events.VerdictReached(verdict))
    return verdict


async def judge_last(folder: Path, emit: events.Emit) -> Verdict:
    from workbench.engine.records import list_runs
    from workbench.engine.rejudge import rejudge

    stored = next((record for record in list_runs(folder) if record.trajectory()), None)
    if stored is None:
        raise UserError("No run of this task has a trajectory to judge. Run it first.")
    return (await rejudge(stored, emit))[0]


def summary(agent: str, verdicts: Sequence[Verdict]) -> Verdict:
    """An attempt that the environment spoilt is no wrong answer, so it stays out of the rate."""
    fair = [verdict for verdict in verdicts if verdict.status is not Status.INFRA_ERROR]
    if not fair:
        return verdicts[0]
    passed, spoilt = sum(verdict.passed for verdict in fair), len(verdicts) - len(fair)
    return Verdict(
        Status.PASSED if passed == len(fair) else Status.FAILED,
        None,
        f"Pass rate {passed / len(fair):.0%}: {agent} passed {passed} of {plural(len(fair), 'attempt')}.",
        tuple(Evidence(f"Attempt {n}", _outcome(verdict)) for n, verdict in enumerate(verdicts, 1)),
        warnings=(f"{plural(spoilt, 'attempt')} could not be judged, and did not count.",) * bool(spoilt),
    )


def _outcome(verdict: Verdict) -> str:
    return f"{verdict.cause}: {verdict.message}" if verdict.cause else verdict.status.value
