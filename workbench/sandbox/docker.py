"""The connection to the engine: aiodocker for calls, and sockets of our own for streams."""

import asyncio
import json
import resource
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

import aiodocker
import aiohttp
from aiodocker.containers import DockerContainer

from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.sandbox.endpoint import Endpoint, resolve_endpoint
from workbench.sandbox.tunnel import local_socket

DockerError = aiodocker.DockerError
# Whatever a call can raise when the engine refuses, hangs or goes away.
ENGINE_FAULTS = (DockerError, aiohttp.ClientError, TimeoutError, ConnectionError)
CALL_TIMEOUT = 180
INSTALL_HINT = (
    "Start Docker, or install it: Docker Desktop on macOS; "
    "`sudo apt install docker.io docker-compose` on Debian and Ubuntu."
)


@dataclass(frozen=True)
class Docker:
    api: aiodocker.Docker
    endpoint: Endpoint
    socket_path: str
    version: str
    cpus: int
    memory: int

    def container(self, container_id: str) -> DockerContainer:
        return self.api.containers.container(container_id)

    async def inspect(self, container_id: str) -> dict[str, Any]:
        return await self.container(container_id).show()

    async def remove_container(self, container_id: str) -> None:
        """Kill and remove at once, without the stop grace. Returns when it is gone."""
        for _ in range(100):
            try:
                await self.container(container_id).delete(force=True, v=True)
                return
            except DockerError as error:
                if error.status == 404:
                    return
                if error.status != 409:  # 409: someone else is removing it
                    raise
            await asyncio.sleep(0.1)

    async def open_stream(
        self, method: str, path: str, body: Mapping[str, Any] | None = None
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        """Send a request and hand over its socket, after the response's head.

        aiodocker's streams cannot half-close, and drop bytes that are not UTF-8. HTTP/1.0 keeps a
        response's body free of chunked framing.
        """
        payload = json.dumps(body).encode() if body else b""
        head = (
            f"{method} /{self.api.api_version}/{path} HTTP/1.0\r\nHost: docker\r\n"
            "Connection: Upgrade\r\nUpgrade: tcp\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(payload)}\r\n\r\n"
        )
        try:
            reader, writer = await asyncio.open_unix_connection(self.socket_path, limit=1 << 18)
        except OSError as error:
            raise ConnectionError(str(error)) from error
        try:
            writer.write(head.encode() + payload)
            async with asyncio.timeout(CALL_TIMEOUT):
                await _read_head(reader)
        except BaseException:
            writer.close()
            raise
        return reader, writer


async def _read_head(reader: asyncio.StreamReader) -> None:
    try:
        status = int((await reader.readuntil(b"\r\n\r\n")).split(maxsplit=2)[1])
    except asyncio.IncompleteReadError:
        raise ConnectionError("the engine closed the connection") from None
    if status not in (101, 200):
        reply = (await reader.read(1 << 16)).decode(errors="replace")
        with suppress(ValueError, KeyError, TypeError):
            reply = json.loads(reply)["message"]
        raise DockerError(status, reply.strip())


@asynccontextmanager
async def connect() -> AsyncIterator[Docker]:
    endpoint = await asyncio.to_thread(resolve_endpoint)
    _allow_many_sockets()
    async with (
        local_socket(endpoint) as path,
        aiohttp.UnixConnector(path, limit=0) as connector,
        aiodocker.Docker(
            "unix://localhost", connector=connector, timeout=aiohttp.ClientTimeout(total=CALL_TIMEOUT)
        ) as api,
    ):
        try:
            async with asyncio.timeout(30):
                info = await api.system.info()
        except ENGINE_FAULTS as error:
            raise _unreachable(endpoint, error) from None
        yield Docker(api, endpoint, path, info["ServerVersion"], info["NCPU"], info["MemTotal"])


def _unreachable(endpoint: Endpoint, error: Exception) -> RunError:
    if "Permission denied" in str(error):
        return RunError(
            Cause.DOCKER_UNAVAILABLE,
            f"You may not use the Docker engine at {endpoint.host}.",
            next_step="Join the docker group (`sudo usermod -aG docker $USER`), then log in again.",
        )
    return RunError(
        Cause.DOCKER_UNAVAILABLE,
        f"No Docker engine answers at {endpoint.host}.",
        next_step=f"{INSTALL_HINT} `workbench doctor` checks the set-up.",
    )


def engine_failure(error: BaseException) -> RunError:
    """Explains one of `ENGINE_FAULTS` that arose in mid-run."""
    refused = isinstance(error, DockerError) and error.status < 900  # aiodocker's 900: no connection
    detail = error.message if isinstance(error, DockerError) else str(error) or "no answer in time"
    return RunError(
        Cause.DOCKER_UNAVAILABLE,
        "The Docker engine refused a request." if refused else "The Docker engine stopped answering.",
        Evidence("Docker says", detail),
        next_step="Run `workbench doctor`, then try again.",
    )


def _allow_many_sockets() -> None:
    """macOS starts a process with 256 descriptors, and each stream and relayed connection takes some."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 10_240 if hard == resource.RLIM_INFINITY else min(10_240, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
