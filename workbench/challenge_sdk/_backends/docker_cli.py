"""Calls the `docker` program, which knows the user's contexts and registry credentials."""

import asyncio
import json
import os
import signal
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from workbench.base.concurrency import together, uninterrupted
from workbench.base.events import Stream
from workbench.base.text import last_lines, printable
from workbench.challenge_sdk._output import Output, Sink
from workbench.challenge_sdk._types import DockerRunSpec
from workbench.sandbox.endpoint import Endpoint
from workbench.sandbox.limits import DockerExecutorError

_CALL_SECONDS = 120
_PULL_SECONDS = 3600


@dataclass(frozen=True)
class Reply:
    code: int
    stdout: str
    stderr: str

    def objects(self) -> list[dict[str, Any]]:
        try:
            return list(json.loads(self.stdout))
        except (ValueError, TypeError):
            raise self.failure("Docker's answer is not the JSON that was expected") from None

    def failure(self, what: str) -> DockerExecutorError:
        return DockerExecutorError(f"{what}: {printable(last_lines(self.stderr, 5)) or f'code {self.code}'}")


@dataclass(frozen=True)
class DockerCli:
    program: str
    endpoint: Endpoint

    async def call(
        self,
        *args: str,
        stdin: bytes | None = None,
        env: Mapping[str, str] | None = None,
        timeout: float = _CALL_SECONDS,
    ) -> Reply:
        output = Output(1 << 26)
        try:
            async with asyncio.timeout(timeout):
                code = await self.stream(args, output.write, stdin, env)
        except TimeoutError:
            raise DockerExecutorError(f"Docker did not finish `{args[0]}` within {timeout:g} s.") from None
        return Reply(code, output.tails["stdout"].text(), output.tails["stderr"].text())

    async def stream(
        self,
        args: Sequence[str],
        sink: Sink,
        stdin: bytes | None = None,
        env: Mapping[str, str] | None = None,
    ) -> int:
        try:
            process = await asyncio.create_subprocess_exec(
                self.program,
                *args,
                stdin=asyncio.subprocess.DEVNULL if stdin is None else asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.PIPE,
                env={**os.environ, **self.endpoint.environment(), **(env or {})},
                start_new_session=True,  # Ctrl-C is for the caller, whose cancellation then cleans up
            )
        except OSError as error:
            raise DockerExecutorError(
                f"Cannot run {self.program}: {error.strerror}. Install Docker, or set CHALLENGE_DOCKER_BIN."
            ) from None

        async def feed() -> None:
            if process.stdin and stdin is not None:
                with suppress(ConnectionError):  # a job need not read its input
                    process.stdin.write(stdin)
                    await process.stdin.drain()
                process.stdin.close()

        async def read(stream: Stream, pipe: asyncio.StreamReader | None) -> None:
            while pipe and (data := await pipe.read(1 << 18)):
                await sink(stream, data)

        try:
            await together(feed(), read("stdout", process.stdout), read("stderr", process.stderr))
            return await process.wait()
        except BaseException:
            await uninterrupted(_kill(process))
            raise

    async def image(self, name: str, policy: str | None) -> dict[str, Any]:
        """The image's description, after a pull if the policy calls for one."""
        if policy == "Always":
            await self.pull(name, policy)
        reply = await self.call("image", "inspect", name)
        if reply.code and "no such image" in reply.stderr.lower():
            await self.pull(name, policy)
            reply = await self.call("image", "inspect", name)
        if reply.code:
            raise reply.failure(f"Docker could not look at the image {name}")
        return reply.objects()[0]

    async def pull(self, name: str, policy: str | None) -> None:
        if policy == "Never":
            raise DockerExecutorError(
                f"The image {name} is not on the engine, and the pull policy is Never. Pull or load it."
            )
        if (reply := await self.call("pull", "--quiet", name, timeout=_PULL_SECONDS)).code:
            raise reply.failure(f"The image {name} could not be pulled")


def as_the_image_would(spec: DockerRunSpec, image: Mapping[str, Any]) -> DockerRunSpec:
    """The spec with the image's entrypoint and workdir spelled out, for the wrapper to honour."""
    config = image.get("Config") or {}
    entrypoint = [word for word in config.get("Entrypoint") or () if word]
    workdir = spec.workdir or config.get("WorkingDir") or None
    return replace(spec, command=(*entrypoint, *spec.command), workdir=workdir)


async def _kill(process: asyncio.subprocess.Process) -> None:
    if process.returncode is None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    with suppress(TimeoutError):
        await asyncio.wait_for(process.communicate(), 5)
