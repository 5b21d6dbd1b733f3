"""The agents that need no model: the task's solution, a shell command, and nobody."""

from workbench.agents.base import Agent, AgentJob, AgentOutcome, out_of_time
from workbench.base.trajectory import AgentInfo, Trajectory
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.sandbox.execs import ExecResult
from workbench.sandbox.lines import LineEmitter
from workbench.sandbox.scripts import KEEPING_CHILDREN, Script, run_script

_KEPT_OUTPUT = 64_000


class NoAgent(Agent):
    name = "none"

    async def run(self, job: AgentJob) -> AgentOutcome:
        return AgentOutcome(idle_trajectory(job.instruction))


class SolutionAgent(Agent):
    name = "solution"

    def __init__(self, script: Script) -> None:
        self.script = script

    async def run(self, job: AgentJob) -> AgentOutcome:
        name = self.script.name
        run = await run_script(
            job.sandbox,
            self.script,
            source=self.name,
            cwd=job.cwd,
            env=job.env,
            timeout=job.timeout,
            emit=job.emit,
            launcher=KEEPING_CHILDREN,
        )
        trajectory = _one_command(self.name, job, self.script.text, run.result)
        if run.result.timed_out:
            return AgentOutcome(trajectory, out_of_time(name, job, *run.evidence()))
        if not run.result.ok:
            message = f"{name} exited with status {run.result.exit_code}."
            remedy = "Mend the solution at the failing line, or the service that it talks to."
            return AgentOutcome(
                trajectory, Verdict.because(Cause.SOLUTION_FAILED, message, *run.evidence(), next_step=remedy)
            )
        return AgentOutcome(trajectory)


class CommandAgent(Agent):
    """Whatever the command exits with, its work is verified, as a model's would be."""

    name = "command"

    def __init__(self, command: str) -> None:
        self.command = command

    async def run(self, job: AgentJob) -> AgentOutcome:
        log = LineEmitter("agent", job.emit)
        try:
            result = await job.sandbox.run(
                [*KEEPING_CHILDREN, "bash", "-c", self.command],
                cwd=job.cwd,
                env={**job.env, "WORKBENCH_INSTRUCTION": job.instruction[:30_000]},
                stdin=job.instruction.encode(errors="replace"),
                timeout=job.timeout,
                on_output=log,
            )
        finally:
            log.flush()
        trajectory = _one_command(self.name, job, self.command, result)
        if result.timed_out:
            said = Evidence("Last output", log.tail() or "(nothing)", source="agent", time=log.last_time)
            return AgentOutcome(trajectory, out_of_time("The command", job, said))
        return AgentOutcome(trajectory)


def idle_trajectory(instruction: str, agent: str = NoAgent.name) -> Trajectory:
    trajectory = Trajectory(agent=AgentInfo(name=agent))
    trajectory.say("user", instruction)
    return trajectory


def _one_command(agent: str, job: AgentJob, command: str, result: ExecResult) -> Trajectory:
    trajectory = idle_trajectory(job.instruction, agent)
    trajectory.call("call_1", "bash", {"command": command})
    trajectory.observe(
        "call_1", f"{result.output[-_KEPT_OUTPUT:]}\n(exit status {result.exit_code})".lstrip()
    )
    if said := result.stdout[-_KEPT_OUTPUT:].decode(errors="replace").strip():
        trajectory.say("agent", said)
    return trajectory
