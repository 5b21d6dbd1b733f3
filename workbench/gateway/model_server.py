"""The HTTP server that containers call in place of a provider. They hold its key; it holds the real one."""

import asyncio
import hmac
import json
import logging
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import aiohttp
from aiohttp import web

from workbench.base.events import Emit, ModelCalled
from workbench.base.text import mask
from workbench.gateway.bindings import Upstream
from workbench.gateway.keys import is_secret

Json = dict[str, Any]
Rewrite = Callable[[Json], Json | None]

LARGEST_BODY = 32 << 20
CALLER_LEFT = 499
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=20, sock_read=600)
_PASSED_BACK = ("Content-Type", "Retry-After", "Retry-After-Ms", "X-Should-Retry", "X-Codex-Turn-State")
# Left alone, aiohttp would print each malformed request over the app's screen.
_LOG = logging.getLogger(__name__)
_LOG.addHandler(logging.NullHandler())


class ApiError(Exception):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status, self.code = status, code

    def response(self) -> web.Response:
        """In a shape that the clients of both providers read."""
        error = {"type": self.code, "code": self.code, "message": f"workbench: {self}"}
        return web.json_response({"type": "error", "error": error}, status=self.status)


@dataclass
class Call:
    status: int = CALLER_LEFT
    input_tokens: int | None = None
    output_tokens: int | None = None

    def count(self, message: Json) -> None:
        """Note the usage in a reply or a streamed event of any of the three protocols."""
        for holder in (message, message.get("response"), message.get("message")):
            if isinstance(holder, dict) and isinstance(usage := holder.get("usage"), dict):
                numbers = {name: value for name, value in usage.items() if isinstance(value, int)}
                inputs = [n for name, n in numbers.items() if name.endswith("input_tokens")]
                self.input_tokens = numbers.get("prompt_tokens", sum(inputs) if inputs else self.input_tokens)
                output = numbers.get("completion_tokens", numbers.get("output_tokens"))
                self.output_tokens = self.output_tokens if output is None else output


class ModelServer(ABC):
    """Make it on the loop that will serve it. `protocol` is a protocol factory."""

    statuses_passed_as: dict[int, int] = {}

    def __init__(self, key: str, caller: str, emit: Emit) -> None:
        self._key, self._caller, self._emit = key.encode(), caller, emit
        self._server = web.Server(self._handle, access_log=None, logger=_LOG, handler_cancellation=True)
        self._session = aiohttp.ClientSession(timeout=_TIMEOUT, cookie_jar=aiohttp.DummyCookieJar())

    def protocol(self) -> asyncio.Protocol:
        return self._server()

    async def close(self) -> None:
        self._key = secrets.token_bytes()
        for connection in self._server.connections:
            if connection.transport:
                connection.transport.abort()
        await self._server.shutdown(timeout=0.1)
        await self._session.close()

    @abstractmethod
    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        """Serve a caller who holds the key, or raise `ApiError`."""

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        bearer = request.headers.get("Authorization", "").partition(" ")[2]
        offered = (request.headers.get("X-Api-Key") or bearer).strip().encode(errors="replace")
        try:
            if not hmac.compare_digest(offered, self._key):
                if request.method == "POST":
                    self._emit(ModelCalled(self._caller, "(wrong key)", 401, 0))
                raise ApiError(401, "invalid_api_key", "this is not the key that this run was given.")
            return await self.answer(request)
        except ApiError as error:
            return error.response()

    @contextmanager
    def timed(self, model: str, *, scripted: bool = False) -> Iterator[Call]:
        """Puts the call on the timeline, however it ends."""
        call, start = Call(), time.monotonic()
        try:
            yield call
        except ApiError as error:
            call.status = error.status
            raise
        finally:
            seconds, tokens = time.monotonic() - start, (call.input_tokens, call.output_tokens)
            self._emit(ModelCalled(self._caller, model[:200], call.status, seconds, *tokens, scripted))

    async def forward(
        self,
        request: web.BaseRequest,
        upstream: Upstream,
        path: str,
        headers: dict[str, str],
        body: Json,
        call: Call,
        rewrite: Rewrite | None = None,
    ) -> web.StreamResponse:
        """Send `body` upstream and stream the reply back, through `rewrite` and without the real key."""

        def convert(data: bytes) -> bytes | None:
            if (message := _json_object(data)) is None:
                return data
            call.count(message)
            if not rewrite:
                return data
            return None if (changed := rewrite(message)) is None else json.dumps(changed).encode()

        response = web.StreamResponse()
        try:
            # A redirect would carry the key to a place that the user never named.
            async with self._session.post(
                upstream.url(path), json=body, headers=headers, proxy=upstream.proxy, allow_redirects=False
            ) as reply:
                call.status = reply.status
                response.set_status(self.statuses_passed_as.get(reply.status, reply.status))
                response.headers.update({n: reply.headers[n] for n in _PASSED_BACK if n in reply.headers})
                async for piece in _pieces(reply, convert):
                    await response.prepare(request)
                    await response.write(_without_key(piece, upstream.key))
        except (aiohttp.ClientError, OSError) as error:
            if not response.prepared:
                message = f"the model's server cannot be reached ({type(error).__name__})."
                raise ApiError(502, "upstream_unreachable", message) from None
            if request.transport and not request.transport.is_closing():
                call.status = 502
                request.transport.close()  # Ending the body properly would pass half a reply off as whole.
        return response


async def read_json(request: web.BaseRequest) -> Json:
    if request.headers.get("Expect", "").lower() == "100-continue" and request.transport:
        request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    data = bytearray()
    async for chunk in request.content.iter_any():
        data += chunk
        if len(data) > LARGEST_BODY:
            raise ApiError(413, "request_too_large", f"a request may hold {LARGEST_BODY >> 20} MiB.")
    if (body := _json_object(bytes(data))) is None:
        raise ApiError(400, "invalid_request_error", "the body must be a JSON object.")
    return body


async def _pieces(
    reply: aiohttp.ClientResponse, convert: Callable[[bytes], bytes | None]
) -> AsyncIterator[bytes]:
    """The reply's body: whole, or line by line as it comes if it is a stream of events."""
    if reply.content_type != "text/event-stream":
        yield convert(await reply.read()) or b""
        return
    pending = b""
    async for chunk in reply.content.iter_any():
        *lines, pending = (pending + chunk).split(b"\n")
        for line in lines:
            if not line.startswith(b"data:"):
                yield line + b"\n"
            elif (data := convert(line[5:].strip())) is not None:
                yield b"data: " + data + b"\n"
    yield pending


def _json_object(data: bytes) -> Json | None:
    try:
        value = json.loads(data)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _without_key(data: bytes, key: str | None) -> bytes:
    """A server that rejects a key often quotes it."""
    if key and is_secret(key) and key.encode() in data:
        return mask(data.decode(errors="replace"), [key]).encode()
    return data
