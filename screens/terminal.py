"""Lends the terminal to another program."""

import asyncio
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from textual.app import App, SuspendNotSupported

from workbench.base.errors import UserError
from workbench.base.text import printable


async def hand_over(
    app: App[Any], argv: Sequence[str], environment: Mapping[str, str] | None = None, banner: str = ""
) -> int:
    """Run a program in place of the app and return its exit status. Logs keep arriving meanwhile."""
    try:
        # Nothing may be drawn while the terminal is lent, and `suspend` resumes only if nothing is raised.
        with app.batch_update(), app.suspend():
            (outcome,) = await asyncio.gather(_run(argv, environment, banner), return_exceptions=True)
    except SuspendNotSupported:
        raise UserError("This needs a real terminal.") from None
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


async def _run(argv: Sequence[str], environment: Mapping[str, str] | None, banner: str) -> int:
    if banner:
        print(f"\n{printable(banner)}", file=sys.__stdout__, flush=True)
    previous = signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl+C is meant for the program
    try:
        process = await asyncio.create_subprocess_exec(*argv, env={**os.environ, **(environment or {})})
        try:
            return await process.wait()
        finally:
            with suppress(ProcessLookupError):
                process.terminate()
    finally:
        signal.signal(signal.SIGINT, previous)
