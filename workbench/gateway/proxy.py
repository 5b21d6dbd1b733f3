"""The egress proxy: CONNECT and plain HTTP, denied unless the policy allows the host."""

import asyncio
import os
import re
import socket
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import h11

from workbench.base.access import AccessSettings
from workbench.base.concurrency import stop, together
from workbench.base.events import EgressDecided, EgressTransferred, Emit, Notice
from workbench.gateway import wire
from workbench.gateway.addresses import authority, canonical_host
from workbench.gateway.client_hello import HANDSHAKE, read_client_hello
from workbench.gateway.dialer import BUFFER, Refused, Route, dial, find_route
from workbench.gateway.egress import EgressPolicy, Rule
from workbench.gateway.traffic import NOT_DECLARED, UNREADABLE
from workbench.gateway.wire import Meter, Peer

IDLE_SECONDS = 300
MOST_OUTGOING = 1024  # so that a container cannot use up the descriptors that the worker needs for Docker
_AUTHORITY = re.compile(rb"(?:\[([0-9A-Fa-f:.]+)\]|([^\[\]:@]+))(?::(\d{0,5}))?")
_HTTP_URL = re.compile(rb"(?i:http|ws)://(?:[^/?#@\\]*@)?([^/?#]+)([^#]*)")


def proxy_variables(url: str, no_proxy: Iterable[str] = ()) -> dict[str, str]:
    """What points a container's programs at the proxy. Loopback and the hosts in `no_proxy` go direct."""
    direct = ",".join(dict.fromkeys(("localhost", "127.0.0.1", "::1", *no_proxy)))
    variables = {"HTTP_PROXY": url, "HTTPS_PROXY": url, "NO_PROXY": direct}
    return variables | {name.lower(): value for name, value in variables.items()}


@dataclass(frozen=True)
class Attempt:
    method: str
    host: str
    port: int


class Denied(Exception):
    """Args: the attempt and the reason."""


class Cleartext(Exception):
    """A tunnel began with these bytes, not TLS. Node tunnels plain HTTP, which is checked as such."""


class EgressProxy:
    def __init__(self, policy: EgressPolicy, settings: AccessSettings, emit: Emit, origin: str) -> None:
        self.policy = policy
        self._settings, self._emit, self._origin = settings.egress, emit, origin
        self._clients: set[asyncio.Task[None]] = set()
        self._unreachable: set[str] = set()
        self._outgoing = 0

    def protocol(self) -> asyncio.Protocol:
        return asyncio.StreamReaderProtocol(asyncio.StreamReader(limit=BUFFER), self._accept)

    async def close(self) -> None:
        await stop(self._clients)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def hang_up(task: asyncio.Task[None]) -> None:
            self._clients.discard(task)
            if task.cancelled():
                writer.transport.abort()
            else:
                writer.close()

        task = asyncio.create_task(self._serve(Peer(reader, writer, is_client=True)))
        self._clients.add(task)
        task.add_done_callback(hang_up)

    async def _serve(self, client: Peer, tunnel: Attempt | None = None) -> None:
        """Answer requests until the connection is spent. Inside a tunnel, they may name its host only."""
        with suppress(OSError, EOFError):
            try:
                while request := await _next_request(client):
                    await self._answer(client, request, tunnel)
                    if client.http.states != {h11.CLIENT: h11.DONE, h11.SERVER: h11.DONE}:
                        break
                    client.http.start_next_cycle()
            except h11.ProtocolError as error:
                reason = _complaint(error, tunnel)
                self._decide(tunnel or Attempt("?", UNREADABLE, 0), False, reason)
                await client.answer(400, f"the request was denied, because {reason}.")
            if client.http.their_state in (h11.SEND_BODY, h11.ERROR):
                await client.linger()

    async def _answer(self, client: Peer, request: h11.Request, tunnel: Attempt | None) -> None:
        attempt, path = _destination(request, tunnel)
        place = authority(attempt.host, attempt.port)
        if not wire.has_body(request):
            await client.receive()
        try:
            rule = self.policy.rule_for(attempt.host, attempt.port)
            if tunnel and attempt.host != tunnel.host:
                raise Denied(attempt, f"it was asked for inside a tunnel to {tunnel.host}")
            if not rule:
                raise Denied(attempt, NOT_DECLARED)
            route = await self._admit(attempt, rule)
            if request.method == b"CONNECT":
                await self._tunnel(client, attempt, rule, route)
            else:
                await self._forward(client, request, attempt, path, route)
        except Cleartext as found:
            inner = Peer(client.reader, client.writer, is_client=True)
            inner.http.receive_data(found.args[0])
            await self._serve(inner, attempt)
        except Denied as denial:
            denied, reason = denial.args
            self._decide(denied, False, reason)
            await client.answer(403, f"{place} was denied, because {reason}.")
        except OSError as error:
            if client.http.our_state is not h11.SEND_RESPONSE or client.writer.is_closing():
                raise
            problem = f"{place} is allowed but cannot be reached: {_describe(error)}."
            if place not in self._unreachable:
                self._unreachable.add(place)
                self._emit(Notice(problem, "warning"))
            await client.answer(502, problem)

    async def _admit(self, attempt: Attempt, rule: Rule) -> Route:
        scheme = "https" if attempt.method == "CONNECT" else "http"
        refusal = None
        try:
            if self._outgoing >= MOST_OUTGOING:
                raise Refused(f"{MOST_OUTGOING} connections are open already")
            return await find_route(attempt.host, attempt.port, scheme, self._settings)
        except Refused as error:
            refusal = Denied(attempt, str(error))
            raise refusal from None
        finally:
            if not refusal:  # A name that then fails to resolve was still allowed.
                self._decide(attempt, True, rule.reason)

    async def _forward(
        self, client: Peer, request: h11.Request, attempt: Attempt, path: bytes, route: Route
    ) -> None:
        host = authority(attempt.host, attempt.port).removesuffix(":80").encode()
        target = b"http://" + host + path if route.proxy else path
        onward = wire.onward_request(request, target, host, route.proxy_headers())
        async with self._connection(attempt, route, tunnel=False) as (server, meter):
            await wire.exchange(client, server, onward, meter)

    async def _tunnel(self, client: Peer, attempt: Attempt, rule: Rule, route: Route) -> None:
        async with self._connection(attempt, route, tunnel=True) as (server, meter):
            await client.send(h11.Response(status_code=200, reason=b"Connection established", headers=[]))

            async def outward() -> None:
                start = client.http.trailing_data[0] or await client.reader.read(BUFFER)
                if start.startswith(HANDSHAKE) and rule.is_name:
                    start = await _checked_hello(client, start, attempt, name_required=rule.web_only)
                elif start and rule.web_only:
                    raise Cleartext(start)
                await wire.pump(client, server, meter, "sent", start)

            await together(outward(), wire.pump(server, client, meter, "received"))
            await server.flush()

    @asynccontextmanager
    async def _connection(
        self, attempt: Attempt, route: Route, *, tunnel: bool
    ) -> AsyncIterator[tuple[Peer, Meter]]:
        self._outgoing += 1
        try:
            server, meter = Peer(*await dial(route, tunnel=tunnel), is_client=False), Meter()
            try:
                yield server, meter
            finally:
                server.writer.transport.abort()
                self._emit(
                    EgressTransferred(self._origin, attempt.host, attempt.port, meter.sent, meter.received)
                )
        finally:
            self._outgoing -= 1

    def _decide(self, attempt: Attempt, allowed: bool, reason: str) -> None:
        self._emit(EgressDecided(self._origin, attempt.method, attempt.host, attempt.port, allowed, reason))


async def _next_request(client: Peer) -> h11.Request | None:
    async with asyncio.timeout(IDLE_SECONDS):
        event = await client.receive()
    return event if isinstance(event, h11.Request) else None


def _destination(request: h11.Request, tunnel: Attempt | None) -> tuple[Attempt, bytes]:
    """Where a request wants to go, and the path there."""
    connects = request.method == b"CONNECT"
    if connects and (tunnel or wire.has_body(request)):
        raise h11.RemoteProtocolError("CONNECT takes no body, and cannot be nested")
    if tunnel and request.target.startswith(b"/"):
        place, path = wire.header(request, b"host"), request.target
    elif connects:
        place, path = request.target, b""
    elif url := _HTTP_URL.match(request.target):
        place, path = url[1], url[2] if url[2].startswith(b"/") else b"/" + url[2]
    else:
        raise h11.RemoteProtocolError("a proxy takes CONNECT or a whole http:// URL")
    parts = _AUTHORITY.fullmatch(place)
    host = parts and canonical_host((parts[1] or parts[2]).decode("latin-1"))
    port = tunnel.port if tunnel else parts and int(parts[3] or (0 if connects else 80))
    if not host or not port or port > 65535:
        raise h11.RemoteProtocolError("it names no valid host and port")
    return Attempt(request.method.decode()[:20], host, port), path


async def _checked_hello(client: Peer, start: bytes, attempt: Attempt, *, name_required: bool) -> bytes:
    """Many sites share an address, and the name in the handshake chooses between them."""
    try:
        hello, name = await read_client_hello(client.reader, start)
    except ValueError:
        raise Denied(attempt, "its TLS handshake cannot be read") from None
    if name is None and name_required:
        raise Denied(attempt, "its TLS handshake names no server")
    if name is not None and (host := canonical_host(name)) != attempt.host:
        other = Attempt(attempt.method, host or UNREADABLE, attempt.port)
        raise Denied(other, f"it was the TLS server name in a tunnel to {attempt.host}")
    return hello


def _complaint(error: h11.ProtocolError, tunnel: Attempt | None) -> str:
    if tunnel:
        return "only TLS and HTTP may pass to a domain; other protocols need a tcp:// target"
    # After the colon, h11 quotes the request, which may hold the client's secrets.
    return f"it is malformed ({str(error).partition(': ')[0][:80]})"


def _describe(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return "its name does not resolve"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    return os.strerror(error.errno) if isinstance(error, ConnectionError) and error.errno else str(error)
