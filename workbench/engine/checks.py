"""Runs a task's mechanical check, the flag or the script, in the sandbox where it belongs."""

from workbench.base.verdicts import Cause, Evidence, Status, Verdict
from workbench.engine.agent_side import WORK, AgentSide
from workbench.engine.environment import Environment
from workbench.engine.task_files import file_names, read_script
from workbench.sandbox.scripts import ScriptRun, run_script
from workbench.verify.flag import judge_flag, read_flag
from workbench.verify.script import Setting, judge_script

_MOST_FILES = 12


async def check_work(
    environment: Environment, side: AgentSide, instruction: str, explain: bool
) -> Verdict | None:
    """None if the task has only a judge. To `explain` a rejection, it lists what the agent wrote."""
    task, verification = environment.task, environment.task.manifest.verification
    if verification.uses_flag:
        verdict = judge_flag(verification, await read_flag(side.sandbox, verification.path or "", WORK))
    elif verification.uses_script and verification.script:
        run = await _run_verifier(environment, side, verification.script)
        verdict = judge_script(run, Setting(instruction, file_names(task), verification.where == "agent"))
    else:
        return None
    if verdict.status is not Status.FAILED or not explain:
        return verdict
    written = await side.written_files()
    if verdict.cause is Cause.FLAG_MISSING:
        verdict = judge_flag(verification, None, written)
    more = [f"and {len(written) - _MOST_FILES} more"] if len(written) > _MOST_FILES else []
    listing = "\n".join([*written[:_MOST_FILES], *more]) or "(none)"
    return verdict.with_evidence(Evidence("Files that the agent wrote", listing))


async def _run_verifier(environment: Environment, side: AgentSide, name: str) -> ScriptRun:
    verification = environment.task.manifest.verification
    if verification.where != "agent":
        return await environment.run_script(name, "verifier", verification.timeout)
    async with side.holding_verifier(read_script(environment.task, name, "")) as script:
        return await run_script(
            side.sandbox,
            script,
            source="verifier",
            cwd=WORK,
            env=environment.script_variables(),
            timeout=verification.timeout,
            emit=environment.emit,
        )
