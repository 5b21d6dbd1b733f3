"""Waits for a coroutine from ordinary code, even on a thread whose own event loop is running."""

import asyncio
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def wait_for(work: Coroutine[Any, Any, T]) -> T:
    """Ctrl-C, or any exception from a signal handler, cancels the work and waits for its clean-up."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(work)
    finished = threading.Event()

    def serve() -> None:
        try:
            loop.run_until_complete(asyncio.wait([task]))
            loop.run_until_complete(loop.shutdown_asyncgens())
        finally:
            finished.set()

    threading.Thread(target=serve, name="challenge-sdk").start()
    try:
        finished.wait()
    except BaseException:
        loop.call_soon_threadsafe(task.cancel)
        finished.wait()
        raise
    finally:
        if finished.is_set():
            loop.close()
    return task.result()
