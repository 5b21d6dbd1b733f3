"""One demo: its environment, its clock, and what has happened so far."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Coroutine
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from screens.demo.briefing import Briefing, brief
from screens.demo.curtain import Curtain
from screens.state.engine import Engine
from screens.state.feed import Feed
from screens.state.run_state import RunState
from workbench.base.events import Event, Output, PhaseEnded, PhaseStarted, Progress
from workbench.base.verdicts import Cause, Verdict
from workbench.engine.options import RunOptions
from workbench.formats.task import load_task

if TYPE_CHECKING:
    from workbench.engine.live import Shell
    from workbench.engine.session import Session

Tone = Literal["primary", "success", "warning", "error", "muted"]
_MOST_HELD = 1000  # pieces of output, while the secrets are not known yet
_SHORTEST_PASSED_SECRET = 8  # of a value given with -e


class Show:
    def __init__(self, engine: Engine, folder: Path, options: RunOptions) -> None:
        """Raises `UserError` if the task cannot be read."""
        self.task = load_task(folder)
        self.task.manifest.instruction_text(options.variant)
        self.options = replace(options, agent="solution", is_demo=True)
        self.on_change: Callable[[], None] = lambda: None
        self._engine = engine
        self._session: Session | None = None
        self._feed: Feed | None = None
        self._clear()

    def _clear(self) -> None:
        self.curtain = Curtain(self.task.manifest.verification)
        self.public, self.backstage = RunState(), RunState()
        self.briefing: Briefing | None = None
        self.verdict: Verdict | None = None
        self.news: tuple[str, Tone] = ("", "muted")
        self.is_unmasked = False
        self._began: float | None = None
        self._solved: float | None = None
        self._held: list[Event] = []
        self._held_output: deque[Event] = deque(maxlen=_MOST_HELD)

    @property
    def is_ready(self) -> bool:
        return bool(self.briefing and self._session and self._session.is_ready)

    @property
    def is_solved(self) -> bool:
        return self._solved is not None

    @property
    def seconds(self) -> float:
        return 0 if self._began is None else (self._solved or time.time()) - self._began

    async def start(self) -> None:
        """A fresh environment, with the curtain closed and the clock at zero."""
        if self._session:
            self.briefing = None
            await self._engine.call(self._session.close())
            self._flush()
        self.task = await asyncio.to_thread(load_task, self.task.folder)
        self._clear()
        self._feed = self._feed or Feed(self._deliver)
        session = self._session = await self._engine.session(self.task.folder, self.options, self._emit)
        if failure := await self._engine.call(session.reset()):
            self._flush()
            self._conclude(failure)
            return
        ports = await self._engine.call(session.publish())
        passed = (x for x in self.options.environment.values() if len(x) >= _SHORTEST_PASSED_SECRET)
        await self._engine.call(self._keep(*await self._engine.call(session.secrets()), *passed))
        self._flush()
        self.briefing = brief(self.task.manifest, self.options, self.backstage.provisioned, ports)
        self._began = time.time()
        self.curtain.admit(self.backstage.services)
        for event in sorted([*self._held, *self._held_output], key=lambda event: event.time):
            self._present(event)
        self._held_output.clear()

    async def submit(self, flag: str) -> None:
        if await self._engine.call(self._live.check_flag(flag)):
            await self._engine.call(self._keep(flag.strip()))
            self._win("That is the flag.")
        else:
            self.news = ("✗ That is not the flag.", "error")

    async def verify(self) -> None:
        await self._attempt(self._live.verify_again(), "The verifier accepts the work.")

    async def play(self) -> None:
        await self._attempt(self._live.solve_again(), "The task's own solution did it.")

    async def shell(self) -> "tuple[Shell, str]":
        """With the instruction as it is true in there."""
        from workbench.engine.live import PLAYER

        return await self._engine.call(self._live.shell(PLAYER)), self._live.instruction or ""

    async def close(self) -> None:
        if self._session:
            await self._engine.call(self._session.close())

    @property
    def _live(self) -> "Session":
        assert self._session, "start() comes first"
        return self._session

    async def _keep(self, *secrets: str) -> None:
        """On the engine's thread, which alone adds to the curtain."""
        self.curtain.keep(secrets, told=self._live.instruction or "")

    async def _attempt(self, step: Coroutine[Any, Any, Verdict], praise: str) -> None:
        verdict = await self._engine.call(step)
        self._flush()
        self._conclude(verdict)
        if verdict.passed:
            self._win(praise)
        elif (
            verdict.cause is Cause.JUDGE_REJECTED
            and self.task.manifest.verification.method != "outcome_judge"
        ):
            self.news = (
                "▲ The check passed, but the judge, who sees only an agent's steps, did not.",
                "warning",
            )

    def _conclude(self, verdict: Verdict) -> None:
        self.verdict, self.news = verdict, (f"✗ {self.curtain.announce(verdict)}", "error")

    def _win(self, how: str) -> None:
        self._solved = self._solved or time.time()
        self.news = (f"✓ Solved in {clock(self.seconds)}. {how}", "success")

    def _emit(self, event: Event) -> None:
        assert self._feed
        self.curtain.look_for_flag(event)  # here, so that a flood of logs slows the engine and not the screen
        self._feed.emit(event)

    def _flush(self) -> None:
        if self._feed:
            self._feed.flush()

    def _deliver(self, events: list[Event]) -> None:
        for event in events:
            self.backstage.apply(event)
            if self.briefing or isinstance(event, PhaseStarted | PhaseEnded | Progress):
                self._present(event)
            else:
                (self._held_output if isinstance(event, Output) else self._held).append(event)
        self.on_change()

    def _present(self, event: Event) -> None:
        if censored := self.curtain.censor(event):
            self.public.apply(censored)


def clock(seconds: float) -> str:
    hours, rest = divmod(int(seconds), 3600)
    return f"{f'{hours}:' if hours else ''}{rest // 60:02}:{rest % 60:02}"
