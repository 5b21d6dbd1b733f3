"""Runs the engine on a thread and an event loop of its own, so that the app stays responsive."""

import asyncio
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

from workbench.base.concurrency import stop, uninterrupted

T = TypeVar("T")


class Worker:
    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="engine", daemon=True)
        self._thread.start()

    async def call(self, job: Coroutine[Any, Any, T]) -> T:
        """Awaits a job from another loop. A cancelled caller cancels it, and waits for its clean-up."""
        running: list[asyncio.Task[Any]] = []

        async def supervised() -> T:
            running.append(asyncio.ensure_future(job))
            result: T = await running[0]
            return result

        async def cancel() -> None:  # queued behind `supervised`, so that has begun
            running[0].cancel()

        outcome = asyncio.wrap_future(asyncio.run_coroutine_threadsafe(supervised(), self._loop))
        try:
            return await asyncio.shield(outcome)
        except asyncio.CancelledError:
            if not outcome.done():
                asyncio.run_coroutine_threadsafe(cancel(), self._loop)
                await uninterrupted(asyncio.gather(outcome, return_exceptions=True))
            raise

    def stop(self) -> None:
        """Cancels whatever still runs, waits for its clean-up, and ends the thread."""
        if self._loop.is_closed():
            return
        asyncio.run_coroutine_threadsafe(self._wind_down(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _wind_down(self) -> None:
        await stop(task for task in asyncio.all_tasks() if task is not asyncio.current_task())
        await self._loop.shutdown_asyncgens()
