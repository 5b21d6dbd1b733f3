"""Runs the app in a terminal, and sees to it that a signal loses no edit and leaves no container."""

import asyncio
import gc
import os
import signal
import sys
import termios
from concurrent.futures import ThreadPoolExecutor
from types import FrameType

from screens.app import WorkbenchApp
from screens.dispatch import attempt

_ENDING = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT)
_START_SECONDS = 3


def launch(app: WorkbenchApp) -> int:
    sys.setswitchinterval(0.002)  # so that a busy engine or linter thread soon gives way to a key
    asyncio.run(_run(app))
    return app.return_code or 0


async def _run(app: WorkbenchApp) -> None:
    loop = asyncio.get_running_loop()
    loop.call_later(_START_SECONDS, _resume_collecting)

    def end(number: int, frame: FrameType | None) -> None:
        for each in _ENDING:
            signal.signal(each, lambda *_: None)  # a second one must not cut the clean-up short
        if not _has_terminal():
            _vanish(app, 128 + number)
        loop.call_soon_threadsafe(app.call_later, attempt, app, app.leave, 128 + number)

    for number in _ENDING:
        signal.signal(number, end)
    try:
        await app.run_async()
    finally:
        await app.engine.close()


def _resume_collecting() -> None:
    """What was loaded at the start lives to the end, so later collections need not pause for it."""
    gc.freeze()
    gc.enable()


def _has_terminal() -> bool:
    try:
        termios.tcgetattr(0)
    except termios.error:
        return False
    return True


def _vanish(app: WorkbenchApp, status: int) -> None:
    """With the terminal gone, the UI's loop may be stuck in a write, so clean up without it."""
    try:
        if app.main:
            app.main.keep_work()
        with ThreadPoolExecutor(1) as helper:
            helper.submit(asyncio.run, app.engine.close()).result()
    finally:
        os._exit(status)
