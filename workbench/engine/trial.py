"""The phases of one attempt at a task, in its environment."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from workbench.agents.base import AgentJob
from workbench.agents.scripted import SolutionAgent, idle_trajectory
from workbench.base.events import Emit, Phase, PhaseEnded, PhaseStarted, Provisioned
from workbench.base.trajectory import Trajectory
from workbench.base.verdicts import Cause, Evidence, RunError, Status, Verdict
from workbench.engine.agent_side import SOLUTION_ROOT, WORK, AgentSide
from workbench.engine.cast import Cast
from workbench.engine.checks import check_work
from workbench.engine.diagnosis import blame_sandbox, blame_services, unless_a_service_dies
from workbench.engine.environment import Environment
from workbench.engine.leaks import leak_warnings
from workbench.engine.provision import provisioned_values
from workbench.engine.sandbox_limits import HOME
from workbench.formats.templates import render
from workbench.formats.wording import did_you_mean
from workbench.sandbox.docker import DockerError, engine_failure

AGENT_TIMEOUT = 900
SETUP = (Phase.BUILD, Phase.START, Phase.HEALTHY, Phase.PROVISION)
ATTEMPT = (Phase.AGENT, Phase.VERIFY)
PROOF = (*SETUP, Phase.UNSOLVED, *ATTEMPT)


@dataclass(frozen=True)
class Ending:
    note: str = ""
    verdict: Verdict | None = None  # ends the trial


class Trial:
    def __init__(self, environment: Environment, cast: Cast, emit: Emit) -> None:
        self.environment = environment
        self.cast = cast
        self.trajectory: Trajectory | None = None
        self.warnings: list[str] = []
        self._emit = emit
        self._unsolved: Verdict | None = None

    @property
    def instruction(self) -> str:
        environment = self.environment
        return render(
            environment.task.manifest.instruction_text(environment.options.variant), environment.variables
        ).text

    def applies(self, phase: Phase) -> bool:
        task = self.environment.task
        return {Phase.HEALTHY: bool(task.compose_path), Phase.PROVISION: bool(task.manifest.provision)}.get(
            phase, True
        )

    async def perform(self, phase: Phase) -> Verdict | None:
        """A verdict means that the trial is over."""
        work = {
            Phase.BUILD: self._build,
            Phase.START: self._start,
            Phase.HEALTHY: self._become_healthy,
            Phase.PROVISION: self._provision,
            Phase.UNSOLVED: self._check_unsolved,
            Phase.AGENT: self._attempt,
            Phase.VERIFY: self._verify,
        }[phase]
        verdict = await self._timed(phase, work) if self.applies(phase) else None
        if phase is Phase.PROVISION and not verdict:
            self.environment.is_ready = True
            self._require_variables()
        return verdict

    async def check_unsolved_again(self) -> Verdict | None:
        """In a spare sandbox, so that the solved state stays."""

        async def check() -> Ending:
            spare = await self.environment.new_agent_side()
            try:
                return await self._check_unsolved(spare)
            finally:
                await self.environment.discard_agent_side(spare)

        return await self._timed(Phase.UNSOLVED, check)

    async def tear_down(self) -> None:
        if self.environment.has_teardown:
            began = time.monotonic()
            self._emit(PhaseStarted(Phase.TEARDOWN))
            ok = await self.environment.tear_down()
            self._emit(PhaseEnded(Phase.TEARDOWN, time.monotonic() - began, ok))

    async def _timed(self, phase: Phase, work: Callable[[], Awaitable[Ending]]) -> Verdict | None:
        async def diagnosed() -> Ending:
            try:
                ending = await work()
            except RunError as error:
                ending = Ending(verdict=error.verdict)
            except DockerError as error:  # it may only be saying that the agent's sandbox has just died
                if phase in SETUP:
                    raise
                side = await self.environment.agent_side()
                ending = Ending(verdict=await blame_sandbox(engine_failure(error).verdict, side))
            return replace(
                ending, verdict=ending.verdict and await blame_services(ending.verdict, self.environment)
            )

        began, ok, note = time.monotonic(), False, ""
        self._emit(PhaseStarted(phase))
        try:
            ending = await self.environment.watch(diagnosed())
            ok, note = ending.verdict is None or ending.verdict.passed, ending.note
            return ending.verdict
        finally:
            self._emit(PhaseEnded(phase, time.monotonic() - began, ok, note))

    async def _build(self) -> Ending:
        blueprint = await self.environment.build()
        await self._prepare_agent()
        return Ending("" if blueprint.was_built else "cached")

    async def _prepare_agent(self) -> bool:
        """Whether the agent needs other mounts than its sandbox has."""
        environment, before = self.environment, self.environment.agent_mounts
        if agent := self.cast.agent:
            environment.agent_mounts = await agent.prepare(
                environment.docker, environment.agent_image, self._emit
            )
        return environment.agent_mounts != before

    async def _start(self) -> Ending:
        await self.environment.create()
        if not self.environment.services:
            await self.environment.agent_side()
        return Ending()

    async def _become_healthy(self) -> Ending:
        if self.environment.services:
            await self.environment.start_services()
        return Ending()

    async def _provision(self) -> Ending:
        environment, hook = self.environment, self.environment.task.manifest.provision
        assert hook
        environment.provisioned = {}
        running = environment.run_script(hook.script, "provision", hook.timeout)
        environment.provisioned = provisioned_values(await unless_a_service_dies(running, environment))
        self._emit(
            Provisioned({key: v.value for key, v in environment.variables.items() if v.source == "provision"})
        )
        return Ending()

    def _require_variables(self) -> None:
        environment = self.environment
        text = environment.task.manifest.instruction_text(environment.options.variant)
        if missing := render(text, environment.variables).unresolved:
            names = ", ".join(f"{{{{{name}}}}}" for name in missing)
            remedy = f"Print it from the provision script, or pass --var {missing[0]}=VALUE."
            raise RunError(
                Cause.UNRESOLVED_VARIABLE,
                f"The instruction uses {names}, which nothing sets.",
                Evidence("Variables that are set", ", ".join(environment.variables) or "(none)"),
                next_step=did_you_mean(missing[0], list(environment.variables), remedy),
            )

    async def _check_unsolved(self, side: AgentSide | None = None) -> Ending:
        verdict = await self._judged(
            side or await self.environment.agent_side(), idle_trajectory(self.instruction)
        )
        if verdict.passed:
            remedy = (
                "Only a script's last command decides: use `set -e`, or `exit 1` on failure."
                if self.environment.task.manifest.verification.uses_script
                else "Have the rubric say what the agent must have done."
            )
            return Ending(
                "accepted",
                Verdict.because(
                    Cause.PASSES_UNSOLVED,
                    "The verifier accepts the task before anything is solved.",
                    Evidence("Verdict with nothing done", verdict.message),
                    *verdict.evidence,
                    next_step=remedy,
                ),
            )
        # What looks broken now may only lack something that the solution supplies, so the proof goes on.
        self._unsolved = verdict
        if verdict.cause is Cause.VERIFIER_TIMEOUT:
            return Ending("timed out", verdict)
        return Ending("rejected" if verdict.status is Status.FAILED else "broke")

    async def _attempt(self) -> Ending:
        environment, agent = self.environment, self.cast.agent
        assert agent
        self._require_variables()
        side = await environment.agent_side()
        if await self._prepare_agent() or side.was_used:
            side = await environment.renew_agent_side()
        side.was_used = True
        is_solution = isinstance(agent, SolutionAgent)
        job = AgentJob(
            side.sandbox,
            side.relay,
            self.instruction,
            cwd=SOLUTION_ROOT if is_solution else WORK,
            home=HOME,
            env=environment.script_variables(provisioned=is_solution),
            timeout=environment.options.timeout
            or environment.task.manifest.max_agent_timeout_sec
            or AGENT_TIMEOUT,
            emit=self._emit,
        )
        if is_solution:
            async with side.holding_task(environment.task, environment.outlets.keys.known_values()):
                outcome = await unless_a_service_dies(agent.run(job), environment)
        else:
            outcome = await agent.run(job)
        self.trajectory = outcome.trajectory
        return Ending(verdict=outcome.failure and await blame_sandbox(outcome.failure, side))

    async def _verify(self) -> Ending:
        side = await self.environment.agent_side()
        try:
            verdict = await self._judged(
                side, self.trajectory or idle_trajectory(self.instruction), explain=True
            )
        except RunError as error:
            verdict = error.verdict
        verdict = await blame_sandbox(verdict, side)
        if verdict.passed and self.cast.is_proof and self._unsolved:
            verdict = await self._proven(verdict, self._unsolved)
        self._unsolved = None
        return Ending(verdict.status.value, verdict)

    async def _proven(self, solved: Verdict, unsolved: Verdict) -> Verdict:
        if unsolved.status is not Status.FAILED:
            self.warnings.append(
                f"Before the solution ran, the verifier did not reject but broke: {unsolved.message}"
            )
        self.warnings += await leak_warnings(self.environment)
        scope = " by its mechanical check only" if self.cast.judge_absence else ""
        return replace(solved, message=f"Rejected unsolved and accepted solved{scope}.")

    async def _judged(self, side: AgentSide, trajectory: Trajectory, explain: bool = False) -> Verdict:
        """The mechanical check, and then the judge, which only hears what has passed it."""
        verdict = await check_work(self.environment, side, self.instruction, explain)
        if not self.cast.judge or (verdict and not verdict.passed):
            assert verdict, "a method without a judge has a check"
            return verdict
        judged = await self.cast.judge.judge(trajectory)
        if verdict and self.cast.is_proof and judged.cause is Cause.JUDGE_ERROR:
            self.cast = replace(self.cast, judge=None, judge_absence=judged.message)
            return verdict
        return judged
