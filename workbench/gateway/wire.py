"""Moves bytes between a client and a server that the proxy has joined: as one HTTP exchange, or raw."""

import asyncio
from dataclasses import dataclass
from http import HTTPStatus
from typing import Literal

import h11

from workbench.base.concurrency import stop, together, unless
from workbench.gateway.dialer import BUFFER

Headers = list[tuple[bytes, bytes]]

_FOR_THIS_HOP = frozenset(
    {b"connection", b"keep-alive", b"proxy-authorization", b"proxy-connection", b"te", b"upgrade", b"host"}
)
_FRAMING = frozenset({b"content-length", b"transfer-encoding"})
_TO_WEBSOCKET = [(b"Connection", b"Upgrade"), (b"Upgrade", b"websocket")]


@dataclass
class Meter:
    sent: int = 0
    received: int = 0


class Peer:
    """One end of a connection, with the state of the HTTP that is spoken to it."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, *, is_client: bool
    ) -> None:
        self.reader, self.writer = reader, writer
        self.http = h11.Connection(h11.SERVER if is_client else h11.CLIENT)
        self._method = b""

    async def receive(self) -> h11.Event:
        while (event := self.http.next_event()) is h11.NEED_DATA:
            self.http.receive_data(await self.reader.read(BUFFER))
        assert isinstance(event, h11.Event)  # Nothing reads past the end of a message, so h11 never pauses.
        if isinstance(event, h11.Request):
            self._method = event.method
        return event

    async def send(self, event: h11.Event) -> int:
        data = self.http.send(event) or b""
        self.writer.write(data)
        await self.writer.drain()
        return len(data)

    async def flush(self) -> None:
        self.writer.close()
        await self.writer.wait_closed()

    async def linger(self) -> None:
        """Discard an unwanted upload. Closing on it would reset the connection, and lose our reply."""
        self.writer.write_eof()
        async with asyncio.timeout(5):
            while await self.reader.read(BUFFER):
                pass

    async def answer(self, status: int, text: str) -> None:
        """Reply in the proxy's own name, unless a reply has begun."""
        if self.http.our_state not in (h11.IDLE, h11.SEND_RESPONSE):
            return
        wants_body = self.http.our_state is h11.IDLE or self._method != b"HEAD"
        body = f"workbench: {text}\n".encode()
        headers = [("Content-Type", "text/plain; charset=utf-8"), ("Content-Length", str(len(body)))]
        if self.http.their_state is not h11.DONE:
            headers.append(("Connection", "close"))
        await self.send(h11.Response(status_code=status, reason=HTTPStatus(status).phrase, headers=headers))
        if wants_body:
            await self.send(h11.Data(body))
        await self.send(h11.EndOfMessage())


def header(message: h11.Request, name: bytes) -> bytes:
    return next((value for key, value in message.headers if key == name), b"")


def has_body(request: h11.Request) -> bool:
    return bool(header(request, b"transfer-encoding") or int(header(request, b"content-length") or 0))


def onward_request(request: h11.Request, target: bytes, host: bytes, extra: Headers) -> h11.Request:
    """The request as the server gets it. Its Host is the one that was checked, whatever the client wrote."""
    # Any other upgrade, such as h2c, could carry requests for hosts that nobody checked.
    wants_websocket = header(request, b"upgrade").lower() == b"websocket"
    hop = _TO_WEBSOCKET if wants_websocket else [(b"Connection", b"close")]
    headers = [(b"Host", host), *_end_to_end(request), *hop, *extra]
    return h11.Request(method=request.method, target=target, headers=headers)


async def exchange(client: Peer, server: Peer, request: h11.Request, meter: Meter) -> None:
    """Stream one request and its response, side by side: a server may answer before the upload ends."""
    meter.sent += await server.send(request)
    if client.http.their_state is h11.SEND_BODY:
        upload = asyncio.ensure_future(_upload(client, server, meter))
        try:
            await unless(upload, _download(server, client, meter))
        finally:
            await stop([upload])
    else:
        meter.sent += await server.send(h11.EndOfMessage())
        await _download(server, client, meter)
    if server.http.their_state is h11.SWITCHED_PROTOCOL:
        await together(
            pump(client, server, meter, "sent", client.http.trailing_data[0]),
            pump(server, client, meter, "received", server.http.trailing_data[0]),
        )


async def pump(
    source: Peer, sink: Peer, meter: Meter, counter: Literal["sent", "received"], start: bytes = b""
) -> None:
    data = start or await source.reader.read(BUFFER)
    while data:
        setattr(meter, counter, getattr(meter, counter) + len(data))
        sink.writer.write(data)
        await sink.writer.drain()
        data = await source.reader.read(BUFFER)
    if sink.writer.can_write_eof():
        sink.writer.write_eof()
    else:
        sink.writer.close()


async def _upload(client: Peer, server: Peer, meter: Meter) -> None:
    while client.http.their_state is h11.SEND_BODY:
        event = await client.receive()
        try:
            meter.sent += await server.send(event)
        except OSError:
            return  # The server has stopped reading, and its response says why.


async def _download(server: Peer, client: Peer, meter: Meter) -> None:
    while server.http.their_state in (h11.SEND_RESPONSE, h11.SEND_BODY):
        try:
            event = await server.receive()
        except h11.RemoteProtocolError:
            raise OSError("it did not send a whole HTTP response") from None
        speaks_http_1_0 = client.http.their_http_version == b"1.0"
        if isinstance(event, h11.InformationalResponse | h11.Response):
            if speaks_http_1_0 and event.status_code < 200:
                continue
            headers = _end_to_end(event) + (_TO_WEBSOCKET if event.status_code == 101 else [])
            event = type(event)(status_code=event.status_code, reason=event.reason, headers=headers)
        elif isinstance(event, h11.EndOfMessage) and speaks_http_1_0:
            event = h11.EndOfMessage()  # It cannot take trailers.
        meter.received += await client.send(event)


def _end_to_end(message: h11.Request | h11.Response | h11.InformationalResponse) -> Headers:
    named = b",".join(value for key, value in message.headers if key == b"connection").lower().split(b",")
    dropped = (_FOR_THIS_HOP | {name.strip() for name in named}) - _FRAMING
    if any(key == b"transfer-encoding" for key, _ in message.headers):
        dropped |= {b"content-length"}  # With both, the two ends could disagree on where the body stops.
    return [(key, value) for key, value in message.headers.raw_items() if key.lower() not in dropped]
