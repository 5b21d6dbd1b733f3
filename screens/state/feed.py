"""Carries events from the engine's thread to the UI's, in batches."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context

from workbench.base.events import Event, Output

_PROMPT_SECONDS = 0.04
_FLOOD_SECONDS = 0.4  # nobody reads a flood, and each frame of it delays the keys
_FLOOD_LINES = 500


class Feed:
    """Make it on the UI's loop, and hand `emit` to the engine. No timer runs while nothing arrives."""

    def __init__(self, deliver: Callable[[list[Event]], None]) -> None:
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._context = copy_context()  # Textual finds the running app through it
        self._waiting: deque[Event] = deque()
        self._scheduled = False
        self._delay = _PROMPT_SECONDS

    def emit(self, event: Event) -> None:
        self._waiting.append(event)
        if not self._scheduled:
            self._scheduled = True
            with suppress(RuntimeError):  # the app has gone, and the engine is cleaning up
                self._loop.call_soon_threadsafe(
                    self._loop.call_later, self._delay, self.flush, context=self._context
                )

    def flush(self) -> None:
        self._scheduled = False
        if batch := [self._waiting.popleft() for _ in range(len(self._waiting))]:
            lines = sum(len(event.lines) for event in batch if isinstance(event, Output))
            self._delay = _FLOOD_SECONDS if lines > _FLOOD_LINES else _PROMPT_SECONDS
            self._deliver(batch)
