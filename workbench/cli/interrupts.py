"""Turns Ctrl-C, SIGTERM and SIGHUP into a cancellation, so that clean-up runs."""

import asyncio
import os
import signal
import stat
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def run_interruptibly(job: Coroutine[Any, Any, T]) -> T:
    """Raises `KeyboardInterrupt` once a signalled job has cleaned up. A second signal skips teardown."""

    async def supervised() -> T:
        task = asyncio.ensure_future(job)

        def interrupt(number: int) -> None:
            if number == signal.SIGHUP:
                _forget_terminal()
                if task.cancelling():  # the shell passes on a hang-up that we have already had
                    return
            task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not signal.SIG_IGN or number != signal.SIGHUP:  # as under nohup
                asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
        result: T = await task
        return result

    try:
        return asyncio.run(supervised())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


def _forget_terminal() -> None:
    """Writing to a terminal that has hung up fails, and that would break off the clean-up."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):
        if stat.S_ISCHR(os.fstat(descriptor).st_mode):
            os.dup2(nowhere, descriptor)
    os.close(nowhere)
