"""Judges a stored run again, by the rubric that its task has now. No container starts."""

import time

from workbench.base.errors import UserError
from workbench.base.events import Emit, Phase, PhaseEnded, PhaseStarted
from workbench.base.settings import load_settings
from workbench.base.verdicts import Cause, RunError, Status, Verdict
from workbench.engine.journal import Journal
from workbench.engine.records import RunRecord
from workbench.formats.source import NO_BUFFERS, Buffers
from workbench.formats.task import Task, load_task
from workbench.verify.judge.judge import Judge

_REACHED_THE_JUDGE = {None, Cause.JUDGE_REJECTED, Cause.JUDGE_ERROR}
_FAILED_A_CHECK = {
    Cause.FLAG_MISSING,
    Cause.FLAG_MISMATCH,
    Cause.VERIFIER_REJECTED,
    Cause.VERIFIER_BROKEN,
    Cause.VERIFIER_TIMEOUT,
}


async def rejudge(stored: RunRecord, emit: Emit, buffers: Buffers = NO_BUFFERS) -> tuple[Verdict, RunRecord]:
    """The verdict, and the new record that holds it. Raises `UserError` if the run cannot be judged."""
    task = load_task(stored.task_path, buffers)
    _check_judgeable(stored, task)
    if not (trajectory := stored.trajectory()):
        raise UserError(f"Run {stored.id} has no trajectory to judge. Run the task again.")
    settings, journal = load_settings(task.folder), Journal(emit)
    journal.begin(task.manifest.name, task.folder, "judge", stored.agent)
    journal(started := PhaseStarted(Phase.VERIFY))
    verdict = Verdict.cancelled()
    try:
        verdict = await Judge(task.manifest, settings, journal.keys, journal).judge(trajectory)
    except RunError as error:
        verdict = error.verdict
    finally:
        if task.manifest.verification.method != "outcome_judge":
            verdict = verdict.with_warnings("Only the judge ran again, not the mechanical check.")
        journal(PhaseEnded(Phase.VERIFY, time.time() - started.time, verdict.passed, verdict.status.value))
        verdict = journal.conclude(verdict, stored.instruction, trajectory)
        journal.close()
    assert journal.record
    return verdict, journal.record


def _check_judgeable(stored: RunRecord, task: Task) -> None:
    verification, earlier = task.manifest.verification, stored.verdict
    if not verification.uses_judge:
        raise UserError(
            f"{task.manifest_path} has no judge. Add verification.judge, with a model and a rubric."
        )
    # In a combined method, the judge cannot overrule the mechanical check.
    judgeable = _REACHED_THE_JUDGE | (_FAILED_A_CHECK if verification.method == "outcome_judge" else set())
    if earlier is None or earlier.status is Status.CANCELLED or earlier.cause not in judgeable:
        ending = (earlier.cause or earlier.status) if earlier else "no verdict"
        raise UserError(f"Run {stored.id} ended ({ending}) before a judge had a say. Run the task again.")
