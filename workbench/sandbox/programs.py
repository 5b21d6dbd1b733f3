"""Runs the Docker CLI, Compose and Debian's tools on the host."""

import asyncio
import os
import signal
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from workbench.base.concurrency import together, uninterrupted
from workbench.base.events import Stream
from workbench.sandbox.execs import Capture, ExecResult
from workbench.sandbox.frames import OnOutput

NOT_FOUND = 127
# Ends the program when its input closes, which the kernel sees to even if we are killed.
_WATCHDOG = (
    "/bin/sh",
    "-c",
    'exec 3<&0 </dev/null; ( (read _ <&3; kill 0) >/dev/null 2>&1 & ); exec "$@" 3<&-',
    "sh",
)


async def run_program(
    argv: Sequence[str | Path],
    *,
    env: Mapping[str, str] | None = None,
    cwd: Path | None = None,
    on_output: OnOutput | None = None,
    guarded: bool = True,
) -> ExecResult:
    """Runs a program to its end. It has a session of its own, so only a cancellation interrupts it.

    A `guarded` one does not outlive this process. Its shell adds variables, such as PWD, to `env`.
    """
    lifeline, held = os.pipe()
    try:
        command = [*_WATCHDOG, *argv] if guarded else argv
        return await _run(command, lifeline, env, cwd, Capture(on_output, keep=1 << 24))
    finally:
        os.close(lifeline)
        os.close(held)


async def _run(
    argv: Sequence[str | Path], stdin: int, env: Mapping[str, str] | None, cwd: Path | None, capture: Capture
) -> ExecResult:
    try:
        process = await asyncio.create_subprocess_exec(
            *argv,
            stdin=stdin,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            env=env,
            cwd=cwd,
            start_new_session=True,
        )
    except (FileNotFoundError, PermissionError) as error:
        capture("stderr", f"{argv[0]}: {error.strerror}\n".encode())
        return capture.result(NOT_FOUND)

    async def read(stream: Stream, pipe: asyncio.StreamReader | None) -> None:
        while pipe and (data := await pipe.read(1 << 16)):
            capture(stream, data)

    try:
        await together(read("stdout", process.stdout), read("stderr", process.stderr))
        return capture.result(await process.wait())
    finally:
        if process.returncode is None:
            await uninterrupted(_end(process))


async def _end(process: asyncio.subprocess.Process) -> None:
    for ending in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, ending)
        with suppress(TimeoutError):
            await asyncio.wait_for(process.communicate(), 5)
            return
