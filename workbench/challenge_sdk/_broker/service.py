"""The broker's HTTP service."""

import asyncio
import hashlib
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ValidationError

from workbench.base.concurrency import stop
from workbench.base.events import Stream
from workbench.base.text import printable, shorten
from workbench.challenge_sdk._broker import protocol
from workbench.challenge_sdk._broker.policy import Forbidden, Policy
from workbench.challenge_sdk._broker.protocol import ExecRequest, RunRequest, SelectRequest
from workbench.challenge_sdk._broker.tokens import is_authorised
from workbench.challenge_sdk._job import Backend, Outcome, Selection
from workbench.challenge_sdk._output import Output
from workbench.challenge_sdk._rules import check_name, checked_command
from workbench.sandbox.limits import DockerExecutorError

REQUEST_LIMIT = 4 << 20
_CLIENT_SECONDS = 60
_Model = TypeVar("_Model", bound=BaseModel)
log = logging.getLogger("workbench.broker")


class _Busy(DockerExecutorError):
    pass


class _Quota:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._running: Counter[str] = Counter()

    @contextmanager
    def slot(self, challenge: str) -> Iterator[None]:
        if self._running[challenge] >= self._policy.max_jobs_each:
            raise _Busy(
                f"{challenge} is at its quota of {self._policy.max_jobs_each} at once. Try again later."
            )
        if self._running.total() >= self._policy.max_jobs:
            raise _Busy(f"The broker is at its quota of {self._policy.max_jobs} at once. Try again later.")
        self._running[challenge] += 1
        try:
            yield
        finally:
            self._running[challenge] -= 1


class Broker:
    """Serve `application()` with `handler_cancellation`, so that a job ends when its client goes away."""

    def __init__(self, backend: Backend, policy: Policy, tokens: Mapping[str, str]) -> None:
        self._backend = backend
        self._policy = policy
        self._tokens = tokens
        self._jobs = _Quota(policy)
        self._execs = _Quota(policy)
        self._work: set[asyncio.Future[Outcome]] = set()

    def application(self) -> web.Application:
        application = web.Application(client_max_size=REQUEST_LIMIT, middlewares=[self._guard])
        handlers = {"run": self._run, "exec": self._exec, "list": self._list, "cleanup": self._cleanup}
        application.add_routes(web.post(protocol.PATH + name, handler) for name, handler in handlers.items())
        application.on_shutdown.append(lambda _: stop(self._work))
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not is_authorised(self._tokens, _challenge(request), request.headers.get("Authorization", "")):
            message = "The token is missing, or is not this challenge's."
            return _refuse(request, 401, message, {"WWW-Authenticate": "Bearer"})
        try:
            return await handler(request)
        except web.HTTPRequestEntityTooLarge:
            return _refuse(request, 413, f"The request is over the limit of {REQUEST_LIMIT >> 20} MiB.")
        except _Busy as error:
            return _refuse(request, 429, str(error), {"Retry-After": "1"})
        except DockerExecutorError as error:
            return _refuse(request, 403 if isinstance(error, Forbidden) else 400, str(error))

    async def _run(self, request: web.Request) -> web.StreamResponse:
        challenge = _challenge(request)
        events = _Events(request)
        with self._jobs.slot(challenge):
            asked = await _read(request, RunRequest)
            job, warnings = await asyncio.to_thread(self._policy.admit, challenge, asked)
            log.info("%s: %s starts, from %s", challenge, job.name, job.spec.image)
            last = await self._attend(events, asked, lambda output: self._backend.run(job, output), warnings)
        return await events.end(last)  # the slot is free by the time that the client sends its next job

    async def _exec(self, request: web.Request) -> web.StreamResponse:
        events = _Events(request)
        with self._execs.slot(_challenge(request)):
            asked = await _read(request, ExecRequest)
            check_name(asked.name, "name")
            self._policy.check_timeout(asked.timeout_seconds)
            call = Selection(_challenge(request), name=asked.name), checked_command(asked.command)
            last = await self._attend(
                events, asked, lambda output: self._backend.exec(*call, asked.timeout_seconds, output), ()
            )
        return await events.end(last)

    async def _list(self, request: web.Request) -> web.StreamResponse:
        selection = await _selection(request)
        try:
            listing = protocol.Listing(containers=await self._backend.find(selection))
        except DockerExecutorError as error:
            return _refuse(request, 502, str(error))
        return web.json_response(text=listing.model_dump_json())

    async def _cleanup(self, request: web.Request) -> web.StreamResponse:
        selection = await _selection(request)
        try:
            await self._backend.remove(selection)
        except DockerExecutorError as error:
            return _refuse(request, 502, str(error))
        return web.json_response({})

    async def _attend(
        self,
        events: "_Events",
        asked: ExecRequest,
        start: Callable[[Output], Awaitable[Outcome]],
        warnings: tuple[str, ...],
    ) -> protocol.Result | protocol.Failure:
        place = f"{_challenge(events.request)}: {asked.name}"
        output = Output(asked.log_limit_bytes, events.send_output if asked.stream else None)
        await events.begin()
        work = asyncio.ensure_future(start(output))
        self._work.add(work)
        try:
            while not (await asyncio.wait([work], timeout=protocol.HEARTBEAT_SECONDS))[0]:
                await events.send(protocol.Heartbeat())
            if work.cancelled():
                raise DockerExecutorError("The broker is shutting down, and has removed the job.")
            outcome = work.result()
            log.info("%s ended with code %s", place, outcome.returncode)
            return await events.send_outcome(outcome, output, warnings)
        except DockerExecutorError as error:
            log.info("%s failed: %s", place, printable(str(error)))
            return protocol.Failure(message=str(error))
        finally:
            if not work.done():
                log.info("%s lost its client, and is removed", place)
            await stop([work])
            self._work.discard(work)


class _Events:
    def __init__(self, request: web.Request) -> None:
        self.request = request
        self._response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        self._turn = asyncio.Lock()

    async def begin(self) -> None:
        await self._response.prepare(self.request)

    async def send(self, event: protocol.Event) -> None:
        try:
            async with self._turn, asyncio.timeout(_CLIENT_SECONDS):
                await self._response.write(event.model_dump_json().encode() + b"\n")
        except (ConnectionError, TimeoutError):
            if self.request.transport:
                self.request.transport.abort()
            raise DockerExecutorError("The client stopped reading.") from None

    async def send_output(self, stream: Stream, data: bytes, dropped: int = 0) -> None:
        for index, piece in enumerate(_pieces(data)):
            await self.send(
                protocol.OutputPiece(stream=stream, data=piece, dropped_before=0 if index else dropped)
            )

    async def send_outcome(
        self, outcome: Outcome, output: Output, warnings: tuple[str, ...]
    ) -> protocol.Result:
        if not output.listener:
            for stream, tail in output.tails.items():
                await self.send_output(stream, bytes(tail.data), tail.dropped)
        for index, archive in outcome.returned.items():
            for piece in _pieces(archive):
                await self.send(protocol.MountPiece(index=index, data=piece))
        return protocol.Result(
            returncode=outcome.returncode,
            timed_out=outcome.timed_out,
            oom_killed=outcome.oom_killed,
            warnings=warnings + outcome.warnings,
            checksums={index: hashlib.sha256(data).hexdigest() for index, data in outcome.returned.items()},
        )

    async def end(self, last: protocol.Event) -> web.StreamResponse:
        with suppress(DockerExecutorError):
            await self.send(last)
        return self._response


def _pieces(data: bytes) -> Iterator[bytes]:
    """At least one, so that an empty archive is still sent."""
    return (data[at : at + protocol.PIECE] for at in range(0, len(data) or 1, protocol.PIECE))


def _challenge(request: web.Request) -> str:
    return request.headers.get(protocol.CHALLENGE_HEADER, "")


async def _selection(request: web.Request) -> Selection:
    asked = await _read(request, SelectRequest)
    return Selection(_challenge(request), asked.job_id, asked.name)


async def _read(request: web.Request, model: type[_Model]) -> _Model:
    try:
        async with asyncio.timeout(_CLIENT_SECONDS):
            return model.model_validate_json(await request.read())
    except TimeoutError:
        raise DockerExecutorError(f"The request did not arrive within {_CLIENT_SECONDS} s.") from None
    except ValidationError as error:
        found = (f"{'.'.join(map(str, it['loc'])) or 'body'}: {it['msg']}" for it in error.errors()[:5])
        raise DockerExecutorError(f"The request is malformed. {'; '.join(found)}.") from None


def _refuse(
    request: web.Request, status: int, message: str, headers: Mapping[str, str] | None = None
) -> web.Response:
    message = shorten(message, 2000)
    log.info("%s: %s %s", ascii(_challenge(request)[:80]), status, printable(message).replace("\n", " "))
    return web.json_response({"error": message}, status=status, headers=headers)
