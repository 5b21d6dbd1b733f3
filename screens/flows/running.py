"""Starts, follows and cancels the engine's work on each task."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from screens.dialogs.trust import trust_question
from screens.dispatch import key_of, tell
from screens.flows.flow import Flow
from screens.state.feed import Feed
from screens.state.run_state import RunState
from screens.state.workspace import Bench
from workbench.base.events import Event, Provisioned
from workbench.base.verdicts import Cause, Status, Verdict

if TYPE_CHECKING:
    from workbench.engine.session import Session

Step = Callable[["Session"], Coroutine[Any, Any, Verdict | None]]
_NEED_AN_ENVIRONMENT = ("verify_again", "solve_again", "rebuild", "stop")


class Running(Flow):
    async def do_prove(self) -> None:
        await self.act(self.bench, "proving", lambda session: session.prove(), afresh=True)

    async def do_run(self) -> None:
        await self.act(self.bench, "running", lambda session: session.run(), afresh=True)

    async def do_reset(self) -> None:
        await self.act(self.bench, "starting", lambda session: session.reset(), afresh=True)

    async def do_step(self) -> None:
        bench = self.bench
        await self.act(bench, "stepping", lambda session: session.step(), afresh=not bench.next_step)

    async def do_verify_again(self) -> None:
        await self.act(self.bench, "verifying", lambda session: session.verify_again())

    async def do_solve_again(self) -> None:
        await self.act(self.bench, "solving", lambda session: session.solve_again())

    async def do_rebuild(self) -> None:
        await self.act(self.bench, "rebuilding", lambda session: session.rebuild())

    async def do_stop(self) -> None:
        await self._stop(self.bench)

    async def do_stop_all(self) -> None:
        await asyncio.gather(*map(self._stop, self._live()))

    def do_cancel(self) -> None:
        if self.bench.job:
            self.bench.activity = "cancelling"
            self.bench.job.cancel()
            self.screen.redraw()

    async def do_watch(self) -> None:
        bench = self.bench
        bench.is_watching = not bench.is_watching
        self.screen.redraw()
        if bench.is_watching and not (bench.is_up or bench.job):
            await self.do_prove()

    def can_prove(self) -> bool:
        return self.is_task() and not self.bench.job

    def can_verify_again(self) -> bool:
        return self.bench.is_up and not self.bench.job

    def can_stop_all(self) -> bool:
        return bool(self._live())

    def can_cancel(self) -> bool:
        return self.bench.job is not None and self.bench.activity not in ("cancelling", "stopping")

    can_run = can_reset = can_step = can_prove
    can_solve_again = can_rebuild = can_stop = can_verify_again
    can_watch = Flow.is_task

    def obstacle(self, name: str) -> str:
        if name == "cancel":
            return "" if self.bench.job else f"Nothing is running. {key_of(self.screen, 'quit')} quits."
        if self.bench.job:
            return f"Still {self.bench.activity}. {key_of(self.screen, 'cancel')} cancels."
        if self.is_task() and name in _NEED_AN_ENVIRONMENT:
            return f"No environment is up. {key_of(self.screen, 'prove')} starts one."
        return "That is for a single task, not a pack."

    async def act(
        self, bench: Bench, activity: str, step: Step, *, afresh: bool = False, saving: bool = True
    ) -> None:
        """Save the task and take one step with its session. What reaches the host needs the user's word."""

        async def work() -> Verdict | None:
            emit = self.feed(bench).emit
            bench.session = bench.session or await self.screen.engine.session(
                bench.folder, bench.options, emit
            )
            bench.session.options = bench.options
            return await self.screen.engine.call(step(bench.session))

        verdict = await self.occupy(bench, activity, work, afresh=afresh, saving=saving)
        if await self.newly_trusted(bench, verdict):
            await self.act(bench, activity, step, afresh=afresh, saving=saving)

    async def newly_trusted(self, bench: Bench, verdict: Verdict | None) -> bool:
        if not verdict or verdict.cause is not Cause.UNSAFE_COMPOSE or bench.options.trust:
            return False
        if await self.ask(trust_question(bench.folder.name, verdict)) == "trust":
            bench.options = replace(bench.options, trust=True)
        return bench.options.trust

    async def occupy(
        self,
        bench: Bench,
        activity: str,
        work: Callable[[], Awaitable[Verdict | None]],
        *,
        afresh: bool = False,
        saving: bool = True,
    ) -> Verdict | None:
        """Run `work` as the bench's one job, which the user can cancel."""
        if (saving and not await self.screen.saving.save(bench.folder)) or bench.job:
            return None
        if afresh:
            bench.run = RunState()
        job = asyncio.ensure_future(work())
        bench.job, bench.activity, bench.started = job, activity, time.time()
        self.screen.redraw()
        try:
            await asyncio.wait([job])
        finally:
            job.cancel()
            bench.job, bench.activity = None, ""
        self.feed(bench).flush()
        try:
            verdict = None if job.cancelled() else job.result()
            self._conclude(bench, verdict)
        finally:
            self.screen.tasks.redraw(bench.entry)
            self.screen.redraw()
        self.start(self._repeat, bench)
        return verdict

    def feed(self, bench: Bench) -> Feed:
        bench.feed = bench.feed or Feed(partial(self._deliver, bench))
        return bench.feed

    def follow_disk(self, paths: set[Path]) -> None:
        for bench in self.workspace.benches.values():
            if bench.is_watching:
                bench.changes |= {path for path in paths if _is_news(path, bench)}
                self.start(self._repeat, bench)

    async def _repeat(self, bench: Bench) -> None:
        if bench.is_watching and bench.changes and not bench.job:
            changes, bench.changes = bench.changes, set()
            await self.act(bench, "repeating", lambda session: session.refresh(changes), saving=False)

    async def _stop(self, bench: Bench) -> None:
        if session := bench.session:
            bench.is_watching = False
            await self.occupy(
                bench, "stopping", lambda: self.screen.engine.call(session.close()), saving=False
            )

    def _live(self) -> list[Bench]:
        return [bench for bench in self.workspace.benches.values() if bench.is_up and not bench.job]

    def _deliver(self, bench: Bench, events: list[Event]) -> None:
        for event in events:
            bench.run.apply(event)
        if bench is self.bench and self.screen.is_attached and self.screen.app.is_running:
            self.screen.redraw_run()
            if any(isinstance(event, Provisioned) for event in events):
                self.screen.linting.check_soon()

    def _conclude(self, bench: Bench, verdict: Verdict | None) -> None:
        if verdict is None or verdict.status is Status.CANCELLED:
            return
        self.workspace.verdicts[bench.folder] = verdict
        if bench is not self.bench:
            tell(
                self.screen,
                f"{bench.folder.name}: {verdict.message}",
                "information" if verdict.passed else "warning",
            )


def _is_news(path: Path, bench: Bench) -> bool:
    """Whether a file of the task has changed since its last job began."""
    if not path.is_relative_to(bench.folder) or path.is_dir():
        return False
    try:
        return path.stat().st_ctime >= bench.started
    except OSError:
        return True
