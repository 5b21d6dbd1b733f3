"""Runs a task's mechanical check, the flag or the script, in the sandbox where it belongs."""

from workbench.base.verdicts import Cause, Evidence, Status, Verdict
from workbench.engine.agent_side import WORK, AgentSide
from workbench.engine.environment import Environment
from workbench.engine.script_side import TASK_ROOT
from workbench.engine.task_files import file_names, helper_code, read_script
from workbench.sandbox.scripts import run_script
from workbench.verify.flag import judge_flag, read_flag
from workbench.verify.script import Setting, absent_module, judge_script

WRITTEN_FILES = "Files that the agent wrote"
_MOST_FILES = 12


async def check_work(
    environment: Environment, side: AgentSide, instruction: str, explain: bool
) -> Verdict | None:
    """None if the task has only a judge. To `explain` a rejection, it lists what the agent wrote."""
    verification = environment.task.manifest.verification
    if verification.uses_flag:
        verdict = judge_flag(verification, await read_flag(side.sandbox, verification.path or "", WORK))
    elif verification.uses_script and verification.script:
        verdict = await _ask_verifier(environment, side, verification.script, instruction)
    else:
        return None
    if verdict.status is not Status.FAILED or not explain:
        return verdict
    if (written := await side.written_files()) is None:
        return verdict
    if verdict.cause is Cause.FLAG_MISSING:
        verdict = judge_flag(verification, None, written)
    more = [f"and {len(written) - _MOST_FILES} more"] if len(written) > _MOST_FILES else []
    listing = "\n".join([*written[:_MOST_FILES], *more]) or "(none)"
    return verdict.with_evidence(Evidence(WRITTEN_FILES, listing))


async def _ask_verifier(environment: Environment, side: AgentSide, name: str, instruction: str) -> Verdict:
    task, verification = environment.task, environment.task.manifest.verification
    is_alone = verification.where == "agent"
    if is_alone:
        sandbox, cwd = side.sandbox, WORK
        async with side.holding_verifier(read_script(task, name, "")) as script:
            run = await run_script(
                sandbox,
                script,
                source="verifier",
                cwd=cwd,
                env=environment.script_variables(),
                timeout=verification.timeout,
                emit=environment.emit,
            )
    else:
        run = await environment.run_script(name, "verifier", verification.timeout)
        assert environment.services and environment.services.scripts
        sandbox, cwd = environment.services.scripts.sandbox, TASK_ROOT
    helpers = "" if is_alone or run.result.ok else helper_code(task)
    setting = Setting(
        instruction, file_names(task), is_alone, helpers, await absent_module(run, sandbox, cwd)
    )
    return judge_script(run, setting)
