"""Runs one command in a running container."""

import asyncio
from collections.abc import AsyncIterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from aiodocker.execs import Exec

from workbench.base.concurrency import stop
from workbench.base.events import Stream
from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.frames import OnOutput, read_output

KEEP = 1 << 20
TIMED_OUT = 124
_KILLED = 137
Stdin = bytes | AsyncIterable[bytes] | None


@dataclass(frozen=True)
class ExecResult:
    exit_code: int
    stdout: bytes
    stderr: bytes
    timed_out: bool = False
    truncated: bool = False  # stdout lost its beginning

    @property
    def ok(self) -> bool:
        return self.exit_code == 0

    @property
    def output(self) -> str:
        return (self.stdout + self.stderr).decode(errors="replace")


class Capture:
    """Keeps the last `keep` bytes of each stream, and passes everything on."""

    def __init__(self, on_output: OnOutput | None = None, keep: int = KEEP) -> None:
        self._on_output = on_output
        self._keep = keep
        self._kept: dict[Stream, bytearray] = {"stdout": bytearray(), "stderr": bytearray()}
        self._truncated = False

    def __call__(self, stream: Stream, data: bytes) -> None:
        kept = self._kept[stream]
        kept += data
        if (excess := len(kept) - self._keep) > 0:
            del kept[:excess]
            self._truncated |= stream == "stdout"
        if self._on_output:
            self._on_output(stream, data)

    def result(self, exit_code: int, timed_out: bool = False) -> ExecResult:
        stdout, stderr = bytes(self._kept["stdout"]), bytes(self._kept["stderr"])
        return ExecResult(exit_code, stdout, stderr, timed_out, self._truncated)


async def execute(
    docker: Docker,
    container_id: str,
    argv: Sequence[str],
    on_output: OnOutput,
    *,
    cwd: str | None = None,
    env: Mapping[str, str] | None = None,
    user: str | None = None,
    stdin: Stdin = None,
) -> int:
    """Returns the exit status when the command itself ends, even if a child still holds its output open."""
    process = await docker.container(container_id).exec(
        list(argv), stdin=stdin is not None, user=user or "", environment=dict(env or {}), workdir=cwd
    )
    reader, writer = await docker.open_stream("POST", f"exec/{process.id}/start", {"Tty": False})
    reading = asyncio.create_task(_read(reader, on_output))
    feeding = asyncio.create_task(_feed(writer, stdin))
    try:
        exit_code = await _exit_code(process, reading)
        await _drain(reading)
        return exit_code
    finally:
        writer.close()
        await stop([reading, feeding])


async def _read(reader: asyncio.StreamReader, on_output: OnOutput) -> None:
    with suppress(ConnectionError):  # the engine resets the socket if the command left input unread
        async for stream, data in read_output(reader):
            on_output(stream, data)


async def _feed(writer: asyncio.StreamWriter, stdin: Stdin) -> None:
    if stdin is None:
        return
    with suppress(OSError):
        if isinstance(stdin, bytes):
            writer.write(stdin)
        else:
            async for data in stdin:
                writer.write(data)
                await writer.drain()
        writer.write_eof()


async def _exit_code(process: Exec, reading: "asyncio.Task[None]") -> int:
    while True:
        if not reading.done():
            await asyncio.wait([reading], timeout=0.25)
        try:
            state = await process.inspect()
        except DockerError as error:
            if error.status != 404:
                raise
            return _KILLED  # the engine forgets the commands of a container that has died
        if not state["Running"] and state["ExitCode"] is not None:
            return int(state["ExitCode"])
        if reading.done():
            reading.result()
            await asyncio.sleep(0.02)


async def _drain(reading: "asyncio.Task[None]") -> None:
    """The command has ended, but its last output may still be on the way."""
    await asyncio.wait([reading], timeout=1)
    if reading.done():
        reading.result()
