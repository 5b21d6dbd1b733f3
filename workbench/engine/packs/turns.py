"""A row's place in the queue for the harness. A row may get ready before its turn, but runs nothing."""

import asyncio
import time
from collections.abc import Callable
from typing import Self


class Turn:
    """Turns come in the order in which they were made."""

    def __init__(self, slots: asyncio.Semaphore, on_start: Callable[[], None]) -> None:
        self._slots, self._on_start = slots, on_start
        self._start = asyncio.ensure_future(self._take())

    async def _take(self) -> float:
        await self._slots.acquire()
        self._on_start()
        return time.monotonic()

    async def wait(self) -> None:
        await self._start

    async def seconds(self) -> float:
        """How long it has lasted, once it has come."""
        started = await self._start
        return time.monotonic() - started

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._start.cancel() and not self._start.cancelled():
            self._slots.release()
