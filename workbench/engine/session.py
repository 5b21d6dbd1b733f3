"""One task's live environment, and everything that can be done with it.

No action raises for a fault of the task or the engine: it returns a verdict. Each reads the task from disk
anew and writes a record. The environment stays up until `close()`, or until an action is cancelled.
"""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from workbench.base.concurrency import uninterrupted
from workbench.base.errors import UserError
from workbench.base.events import Emit, Notice, Phase
from workbench.base.settings import Settings, ignored_project_settings, load_settings
from workbench.base.verdicts import Cause, RunError, Verdict
from workbench.engine import live
from workbench.engine.cast import choose_cast
from workbench.engine.changes import Need, need_after
from workbench.engine.environment import Environment
from workbench.engine.journal import Journal
from workbench.engine.options import RunOptions
from workbench.engine.outlets import Outlets
from workbench.engine.records import RunRecord, prune
from workbench.engine.task_files import load_sound_task
from workbench.engine.trial import ATTEMPT, PROOF, SETUP, Trial
from workbench.formats.flags import flag_matches
from workbench.formats.task import Task, load_task
from workbench.formats.templates import Route
from workbench.sandbox.docker import ENGINE_FAULTS, connect, engine_failure
from workbench.sandbox.leftovers import sweep

Work = Callable[[], Awaitable[Verdict | None]]


class Session:
    def __init__(self, folder: Path, options: RunOptions, emit: Emit) -> None:
        self.folder = folder.absolute()
        self.options = options
        self.instruction: str | None = None  # as the agent last got it
        self._journal = Journal(emit)
        self._trial: Trial | None = None
        self._connection = AsyncExitStack()
        self._turn = asyncio.Lock()
        self._steps: list[Phase] = []
        self.verdict: Verdict | None = None  # the latest

    @property
    def record(self) -> RunRecord | None:
        return self._journal.record

    @property
    def task(self) -> Task | None:
        return self._trial.environment.task if self._trial else None

    @property
    def is_up(self) -> bool:
        return self._trial is not None and self._trial.environment.is_created

    @property
    def next_phase(self) -> Phase:
        return next((phase for phase in self._steps if self._trial and self._trial.applies(phase)), PROOF[0])

    async def prove(self) -> Verdict:
        """In a fresh environment: the unsolved task is rejected, and the solved one accepted."""
        return await self._decide("prove", "solution", PROOF, is_proof=True)

    async def run(self) -> Verdict:
        return await self._decide("run", self.options.agent, (*SETUP, *ATTEMPT))

    async def verify_again(self) -> Verdict:
        if not self.is_ready:
            return await self.prove()
        return await self._decide("verify", None, [Phase.VERIFY], is_proof=self._was_proof())

    async def solve_again(self) -> Verdict:
        """The agent gets a clean sandbox; the services keep their state."""
        if not self.is_ready:
            return await self.run()
        is_proof = self._was_proof() and self.options.agent == "solution"
        return await self._decide("solve", self.options.agent, ATTEMPT, is_proof=is_proof)

    async def reset(self) -> Verdict | None:
        """A fresh environment with nothing solved. There is a verdict only if that fails."""
        return await self._act("start", None, lambda: self._perform(SETUP), fresh=True, is_proof=True)

    async def rebuild(self) -> Verdict | None:
        """Replaces only the services that changed, and provisions again."""
        if not self.is_up:
            return await self.reset()
        return await self._act(
            "rebuild", None, self._replace_services, fresh=False, is_proof=self._was_proof()
        )

    async def step(self) -> Verdict | None:
        """The next phase of a proof."""
        steps = self._steps or list(PROOF)
        count = steps.index(self.next_phase) + 1

        async def advance() -> Verdict | None:
            verdict = await self._perform(steps[:count])
            self._steps = [] if verdict else steps[count:]
            return verdict

        return await self._act(
            "prove", "solution", advance, fresh=not self._steps, is_proof=True, stepping=True
        )

    async def refresh(self, changed: Collection[Path]) -> Verdict:
        """Repeats as little of a proof as the changed files need."""
        need, before = Need.EVERYTHING, self.task
        if before and self.is_ready and self._was_proof() and self._trial and self._trial.trajectory:
            with suppress(UserError):
                need = need_after(changed, before, load_task(self.folder))
        last = self.verdict
        if last is None or last.cause in (Cause.LINT_ERROR, Cause.PASSES_UNSOLVED) or need is Need.EVERYTHING:
            return await self.prove()
        if need is Need.NOTHING:
            return last
        phases = ATTEMPT if need is Need.SOLVE or last.cause is Cause.SOLUTION_FAILED else [Phase.VERIFY]
        verdict = await self._act(
            "prove", "solution", lambda: self._prove_again(phases), fresh=False, is_proof=True
        )
        assert verdict
        return verdict

    def shell_targets(self) -> list[str]:
        return live.shell_targets(self._environment()) if self.is_up else []

    async def shell(self, target: str) -> live.Shell:
        try:
            return await live.shell(self._environment(), target)
        except (RunError, *ENGINE_FAULTS) as error:
            raise UserError(f"No shell could be opened in {target}: {error}") from None

    async def publish(self) -> dict[Route, int]:
        return await self._environment().publish()

    async def check_flag(self, text: str) -> bool:
        return flag_matches(self._environment().task.manifest.verification, text)

    async def secrets(self) -> set[str]:
        return await asyncio.to_thread(live.secrets, self._environment(), self.instruction or "")

    async def close(self) -> None:
        async with self._turn:
            await self._take_down()

    def _environment(self) -> Environment:
        if not self._trial or not self.is_up:
            raise UserError("The task's environment is not up.")
        return self._trial.environment

    @property
    def is_ready(self) -> bool:
        return (
            self._trial is not None
            and self._trial.environment.is_ready
            and not self._trial.environment.is_broken
        )

    def _was_proof(self) -> bool:
        return self._trial is not None and self._trial.cast.is_proof

    async def _decide(
        self, action: str, agent: str | None, phases: Sequence[Phase], is_proof: bool = False
    ) -> Verdict:
        verdict = await self._act(
            action, agent, lambda: self._perform(phases), fresh=Phase.BUILD in phases, is_proof=is_proof
        )
        assert verdict, "these phases end in one"
        return verdict

    async def _act(
        self,
        action: str,
        agent: str | None,
        work: Work,
        *,
        fresh: bool,
        is_proof: bool,
        stepping: bool = False,
    ) -> Verdict | None:
        async with self._turn:
            if fresh:
                await self._take_down()
            if fresh or not stepping:
                self._steps = []
                acted = self._trial and self._trial.trajectory and self._trial.trajectory.agent.name
                action = "demo" if self.options.is_demo else action
                self._journal.begin(self._name(), self.folder, action, agent or acted or "none")
            try:
                verdict = await _explained(self._prepared(work, agent, is_proof))
            except asyncio.CancelledError:
                self._conclude(Verdict.cancelled())
                await self._take_down()
                raise
            if verdict:
                verdict = self._conclude(verdict)
                self._steps = []
                if not self.is_up or verdict.cause is Cause.DOCKER_UNAVAILABLE:
                    await self._take_down()
            elif not stepping:
                self._journal.conclude_quietly(Verdict.passing("The environment came up."), self.instruction)
            return verdict

    async def _prepared(self, work: Work, agent: str | None, is_proof: bool) -> Verdict | None:
        """Whatever needs no container is checked first."""
        settings = load_settings(self.folder)
        task = await asyncio.to_thread(load_sound_task, self.folder, settings)
        task.manifest.instruction_text(self.options.variant)
        journal = self._journal
        cast = choose_cast(agent, task, self.options, settings, journal.keys, journal, is_proof=is_proof)
        if self._trial is None:
            self._trial = Trial(await self._new_environment(task, settings), cast, journal)
        environment = self._trial.environment
        environment.task, environment.options, environment.settings = task, self.options, settings
        environment.outlets.follow(task, self.options.allow_domains)
        self._trial.cast, self._trial.warnings = cast, list(environment.outlets.models.warnings)
        return await work()

    async def _new_environment(self, task: Task, settings: Settings) -> Environment:
        outlets = Outlets(task, self.options.allow_domains, settings, self._journal.keys, self._journal)
        if ignored := ignored_project_settings(self.folder):
            self._journal(Notice(ignored, "warning"))
        docker = await self._connection.enter_async_context(connect())
        with suppress(*ENGINE_FAULTS):
            await sweep(docker)
        await asyncio.to_thread(prune, settings.history.keep)
        return Environment(docker, task, self.options, settings, outlets, self._journal)

    async def _perform(self, phases: Sequence[Phase]) -> Verdict | None:
        trial = self._trial
        assert trial
        for phase in phases:
            try:
                if verdict := await trial.perform(phase):
                    return verdict
            finally:
                self.instruction = trial.instruction
        return None

    async def _replace_services(self) -> Verdict | None:
        assert self._trial
        if verdict := await self._perform([Phase.BUILD]):
            return verdict
        replaced = await self._trial.environment.replace_changed_services()
        if replaced is None:
            self._journal(Notice("Its ports, networks or services changed, so everything is started anew."))
            await self._take_down()
            return await self._prepared(lambda: self._perform(SETUP), None, is_proof=True)
        self._journal(Notice(f"Replacing {', '.join(replaced)}." if replaced else "No service has changed."))
        return await self._perform([Phase.HEALTHY, Phase.PROVISION]) if replaced else None

    async def _prove_again(self, phases: Sequence[Phase]) -> Verdict | None:
        assert self._trial
        verdict = await self._perform(phases)
        if not verdict or not verdict.passed:
            return verdict
        verification = self._trial.environment.task.manifest.verification
        if verification.uses_script and verification.where == "environment":
            return verdict.with_warnings("The unsolved check was not repeated: it needs fresh services.")
        return await self._trial.check_unsolved_again() or verdict

    def _conclude(self, verdict: Verdict) -> Verdict:
        if trial := self._trial:
            verdict = verdict.with_warnings(*trial.warnings)
            if (absence := trial.cast.judge_absence) and verdict.cause is not Cause.LINT_ERROR:
                verdict = verdict.with_warnings(
                    f"Only the mechanical check was made, not the judge's: {absence}"
                )
        self.verdict = self._journal.conclude(verdict, self.instruction, trial.trajectory if trial else None)
        return self.verdict

    async def _take_down(self) -> None:
        """A cancellation skips the teardown script, but never the removal."""
        trial, self._trial, self._steps = self._trial, None, []
        try:
            if trial:
                if self.record and self.record.verdict is None:  # stopped between two steps
                    self._journal.conclude_quietly(Verdict.cancelled(), self.instruction)
                await trial.tear_down()
        finally:
            await uninterrupted(self._release(trial))

    async def _release(self, trial: Trial | None) -> None:
        if trial:
            await trial.environment.remove()
        await self._connection.aclose()
        self._journal.close()

    def _name(self) -> str:
        with suppress(UserError):
            return str(load_task(self.folder).manifest.name)
        return self.folder.name


async def _explained(work: Awaitable[Verdict | None]) -> Verdict | None:
    """Turns whatever can go wrong in `work` into a verdict."""
    try:
        return await work
    except RunError as error:
        return error.verdict
    except ENGINE_FAULTS as error:
        return engine_failure(error).verdict
    except UserError as error:
        return Verdict.because(Cause.LINT_ERROR, str(error), next_step="Correct that, then try again.")
    except OSError as error:
        message = f"{error.filename or 'A file'} could not be used: {error.strerror or error}."
        return Verdict.because(
            Cause.LINT_ERROR, message, next_step="Check its permissions and the free disk space."
        )
