"""The app's way to the engine, which is loaded on first use and runs on a thread of its own."""

import asyncio
from collections.abc import Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from workbench.base.concurrency import stop
from workbench.engine.worker import Worker

if TYPE_CHECKING:
    from workbench.base.events import Emit
    from workbench.engine.options import RunOptions
    from workbench.engine.session import Session

T = TypeVar("T")


class Engine:
    def __init__(self) -> None:
        self._worker: Worker | None = None
        self._jobs: set[asyncio.Task[Any]] = set()
        self._sessions: list[Session] = []
        self._closing = False

    @property
    def is_started(self) -> bool:
        return self._worker is not None

    async def call(self, job: Coroutine[Any, Any, T]) -> T:
        """Await a coroutine on the engine's thread. Cancelling the caller cancels it."""
        if self._closing:
            job.close()
            raise asyncio.CancelledError
        self._worker = self._worker or Worker()
        return await self._worker.call(self._tracked(job))

    async def session(self, folder: Path, options: "RunOptions", emit: "Emit") -> "Session":
        """A task's environment, which is closed at the latest when the app ends."""

        async def create() -> "Session":
            from workbench.engine.session import Session

            self._sessions.append(Session(folder, options, emit))
            return self._sessions[-1]

        return await self.call(create())

    async def close(self) -> None:
        """Cancel every job and remove every environment. Any thread's loop may call it, more than once."""
        self._closing = True
        if worker := self._worker:
            await worker.call(self._remove_everything())
            self._worker = None
            worker.stop()

    async def _tracked(self, job: Coroutine[Any, Any, T]) -> T:
        task = asyncio.ensure_future(job)
        self._jobs.add(task)
        task.add_done_callback(self._jobs.discard)
        return await task

    async def _remove_everything(self) -> None:
        await stop(self._jobs)
        await asyncio.gather(*(session.close() for session in self._sessions), return_exceptions=True)
