"""The `broker` backend: a client of `workbench broker`."""

import hashlib
import json
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

import aiohttp
from aiohttp.http_exceptions import HttpProcessingError
from pydantic import BaseModel, ValidationError
from yarl import URL

from workbench.base.text import printable, shorten
from workbench.challenge_sdk._broker import protocol
from workbench.challenge_sdk._job import Job, Outcome, Selection
from workbench.challenge_sdk._output import Output
from workbench.challenge_sdk._transport.parcels import RETURN_LIMIT
from workbench.challenge_sdk._transport.wrapper import with_stdin
from workbench.challenge_sdk._types import DockerContainerInfo
from workbench.sandbox.limits import DockerExecutorError

# A healthy broker is never silent for long, so a job needs no deadline on this side.
_SILENCE_SECONDS = 6 * protocol.HEARTBEAT_SECONDS


class RemoteBackend:
    def __init__(self, url: str, token: str, challenge: str) -> None:
        try:
            self._url = URL(url.strip().rstrip("/")).with_user(None)
        except ValueError:
            self._url = URL()
        if self._url.scheme not in ("http", "https") or not self._url.host:
            raise DockerExecutorError("The broker's URL must look like http://127.0.0.1:8750.")
        self._headers = {
            "Authorization": f"Bearer {token}",
            "Content-Type": "application/json",
            protocol.CHALLENGE_HEADER: challenge,
        }

    async def run(self, job: Job, output: Output) -> Outcome:
        with_stdin(job.spec, job.parcels)  # too large a job is refused before anything is sent
        mounts = [
            protocol.MountRequest(
                target=it.target, archive=it.archive, read_only=it.read_only, is_file=it.is_file
            )
            for it in job.parcels
        ]
        fields = vars(job.spec) | {"name": job.name, "mounts": mounts}
        request = _request(protocol.RunRequest, job.timeout, output, fields)
        writable = {index for index, parcel in enumerate(job.parcels) if not parcel.read_only}
        async with self._post("run", request) as response:
            return await _follow(response, output, writable)

    async def exec(
        self, selection: Selection, command: Sequence[str], timeout: float, output: Output
    ) -> Outcome:
        request = _request(
            protocol.ExecRequest, timeout, output, {"name": selection.name, "command": command}
        )
        async with self._post("exec", request) as response:
            return await _follow(response, output, set())

    async def find(self, selection: Selection) -> list[DockerContainerInfo]:
        async with self._post("list", _select(selection)) as response:
            return protocol.Listing.model_validate_json(await response.read()).containers

    async def remove(self, selection: Selection) -> None:
        async with self._post("cleanup", _select(selection)) as response:
            await response.read()

    @asynccontextmanager
    async def _post(self, action: str, request: BaseModel) -> AsyncIterator[aiohttp.ClientResponse]:
        timeout = aiohttp.ClientTimeout(sock_connect=_SILENCE_SECONDS, sock_read=_SILENCE_SECONDS)
        # Defaults are left out, so that an older broker refuses only what it really cannot do.
        body = request.model_dump_json(exclude_defaults=True).encode()
        url = f"{str(self._url).rstrip('/')}{protocol.PATH}{action}"
        try:
            async with (
                aiohttp.ClientSession(
                    headers=self._headers, timeout=timeout, read_bufsize=1 << 20
                ) as session,
                session.post(url, data=aiohttp.BytesPayload(body), allow_redirects=False) as response,
            ):
                if response.status != 200:
                    raise await _refusal(response)
                yield response
        except aiohttp.ClientConnectorError as error:
            raise DockerExecutorError(
                f"No broker answers at {self._url}: {error}. Start `workbench broker`, or correct the URL."
            ) from None
        except (aiohttp.ClientError, TimeoutError, ConnectionError):
            raise DockerExecutorError(
                f"The broker at {self._url} stopped answering. Your files are as they were."
            ) from None
        except (ValueError, HttpProcessingError):
            raise DockerExecutorError(f"The answer from {self._url} is not a workbench broker's.") from None


def _request(model: type[BaseModel], timeout: float, output: Output, fields: dict[str, Any]) -> BaseModel:
    try:
        return model(
            **fields, timeout_seconds=timeout, log_limit_bytes=output.limit, stream=bool(output.listener)
        )
    except ValidationError as error:
        found = error.errors()[0]
        raise DockerExecutorError(f"A broker cannot take this {found['loc'][0]}: {found['msg']}.") from None


def _select(selection: Selection) -> protocol.SelectRequest:
    return protocol.SelectRequest.model_construct(job_id=selection.job_id, name=selection.name)


async def _refusal(response: aiohttp.ClientResponse) -> DockerExecutorError:
    try:
        reason = str(json.loads(await response.content.read(1 << 16))["error"])
    except (ValueError, LookupError, TypeError):
        reason = f"{response.reason}. Is this the address of `workbench broker`?"
    return DockerExecutorError(f"The broker answered {response.status}: {shorten(printable(reason), 2000)}")


async def _follow(response: aiohttp.ClientResponse, output: Output, writable: set[int]) -> Outcome:
    archives: dict[int, bytearray] = {}
    async for line in response.content:
        match event := protocol.EVENTS.validate_json(line):
            case protocol.OutputPiece():
                output.tails[event.stream].dropped += event.dropped_before
                await output.write(event.stream, event.data)
            case protocol.MountPiece():
                archives.setdefault(event.index, bytearray()).extend(event.data)
                if event.index not in writable or sum(map(len, archives.values())) > RETURN_LIMIT:
                    raise DockerExecutorError("The broker sent back more than the job's writable mounts.")
            case protocol.Failure():
                raise DockerExecutorError(printable(event.message))
            case protocol.Result():
                checksums = {index: hashlib.sha256(data).hexdigest() for index, data in archives.items()}
                if checksums != event.checksums or (archives.keys() != writable and not event.timed_out):
                    raise DockerExecutorError("The broker's answer is corrupt. Your files are as they were.")
                returned = {index: bytes(data) for index, data in archives.items()}
                return Outcome(event.returncode, event.timed_out, event.oom_killed, event.warnings, returned)
    raise ConnectionError
