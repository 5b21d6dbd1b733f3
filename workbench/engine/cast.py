"""Chooses who attempts a task and who judges it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from workbench.agents.base import Agent
from workbench.agents.scripted import CommandAgent, NoAgent, SolutionAgent
from workbench.base.errors import UserError
from workbench.base.events import Emit
from workbench.base.settings import Settings
from workbench.base.verdicts import Cause, RunError
from workbench.engine.agent_side import SOLUTION_ROOT
from workbench.engine.options import RunOptions
from workbench.engine.task_files import read_script
from workbench.formats.task import Task
from workbench.gateway.keys import Keys

if TYPE_CHECKING:
    from workbench.verify.judge.judge import Judge


@dataclass(frozen=True)
class Cast:
    agent: Agent | None  # None when only the environment is wanted
    judge: "Judge | None"
    is_proof: bool
    judge_absence: str = ""  # why a proof has to do without its judge


def choose_cast(
    agent: str | None,
    task: Task,
    options: RunOptions,
    settings: Settings,
    keys: Keys,
    emit: Emit,
    *,
    is_proof: bool,
) -> Cast:
    """Raises `RunError` before anything is started, if the agent or the judge cannot be had."""
    judge, absence = None, ""
    verification = task.manifest.verification
    if verification.uses_judge:
        from workbench.verify.judge.judge import Judge

        try:
            judge = Judge(task.manifest, settings, keys, emit)
        except RunError as error:
            if not is_proof or not (verification.uses_flag or verification.uses_script):
                raise
            absence = error.verdict.message
    return Cast(_agent(agent, task, options, settings, keys) if agent else None, judge, is_proof, absence)


def _agent(name: str, task: Task, options: RunOptions, settings: Settings, keys: Keys) -> Agent:
    match name:
        case "none":
            return NoAgent()
        case "command":
            if not options.command:
                raise UserError("The agent `command` needs a command: pass --command.")
            return CommandAgent(options.command)
        case "solution":
            if not task.manifest.solution:
                raise RunError(
                    Cause.NO_SOLUTION,
                    "The task has no solution, so nothing shows that it can be solved.",
                    next_step="Add `solution: {script: solution.sh}` to task.yaml, or run another agent.",
                )
            return SolutionAgent(read_script(task, task.manifest.solution.script, SOLUTION_ROOT))
    from workbench.agents.vendor.agent import vendor_agent

    return vendor_agent(name, options.model, None, settings, keys)
