"""Carries many connections over one pipe, with flow control and half-close.

This file is the program inside a relay container, so it uses the standard library only. The worker
imports it to run the other end of the pipe.
"""

from __future__ import annotations

import asyncio
import contextlib
import socket
import struct
import sys
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, cast

HEADER = struct.Struct(">BII")  # kind, channel, payload size
OPEN, READY, DATA, CREDIT, EOF, CLOSE, LISTEN = range(7)
WINDOW = 1 << 20  # bytes a channel may have in flight, so a stalled reader holds up only itself
LARGEST_PAYLOAD = 1 << 20
MOST_CHANNELS = 2000


class Channel(asyncio.Protocol):
    """One local socket, joined to a socket at the other end of the pipe."""

    transport: asyncio.Transport

    def __init__(self, link: Link, number: int, target: str | None) -> None:
        self.link, self.number = link, number
        self.target = target  # None when the other end asked for this channel
        self.credit = WINDOW if target is None else 0  # the first credit says that the far socket is open
        self.owed = 0
        self.held = b""
        self.is_open = target is None
        self.stalled = self.local_eof = self.remote_eof = False
        self.answer: asyncio.Future[str] = asyncio.get_running_loop().create_future()  # "" or the refusal

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if self.link.ended or len(self.link.channels) >= MOST_CHANNELS:
            self.close("the relay takes no more connections")
            return
        self.link.channels[self.number] = self
        self.send(READY if self.target is None else OPEN, (self.target or "").encode())

    def data_received(self, data: bytes) -> None:
        if self.is_open:
            self.send(DATA, data)
            self.credit -= len(data)
        else:
            self.held += data
        if self.credit <= 0:
            self.transport.pause_reading()

    def eof_received(self) -> bool:
        self.local_eof = True
        if self.is_open:
            self.send(EOF)
        return not self.remote_eof

    def connection_lost(self, exc: Exception | None) -> None:
        self.link.channels.pop(self.number, None)
        self.send(CLOSE)
        self.close("the connection was closed")

    def pause_writing(self) -> None:
        self.stalled = True

    def resume_writing(self) -> None:
        self.stalled = False
        self.repay()

    def send(self, kind: int, payload: bytes = b"") -> None:
        self.link.send(kind, self.number, payload)

    def receive(self, kind: int, payload: bytes) -> None:
        if kind == CLOSE:
            self.close(payload.decode(errors="replace") or "the connection was closed")
        elif self.transport.is_closing():
            return
        elif kind == DATA and not self.remote_eof:
            self.transport.write(payload)
            self.owed += len(payload)
            self.repay()
        elif kind == CREDIT:
            self.grant(int.from_bytes(payload, "big"))
        elif kind == READY and not self.is_open:
            self.begin()
        elif kind == EOF:
            self.end_writing()

    def begin(self) -> None:
        self.is_open = True
        if not self.answer.done():
            self.answer.set_result("")
        if self.held:
            self.send(DATA, self.held)
        if self.local_eof:
            self.send(EOF)
        self.grant(WINDOW - len(self.held))
        self.held = b""

    def grant(self, amount: int) -> None:
        self.credit += amount
        if self.credit > 0 and not self.local_eof:
            self.transport.resume_reading()

    def repay(self) -> None:
        if not self.stalled and self.owed >= WINDOW // 4:
            self.send(CREDIT, self.owed.to_bytes(8, "big"))
            self.owed = 0

    def end_writing(self) -> None:
        self.remote_eof = True
        with contextlib.suppress(OSError):
            self.transport.write_eof()
        if self.local_eof:
            self.transport.close()

    def close(self, reason: str) -> None:
        if not self.answer.done():
            self.answer.set_result(reason)
        self.transport.close()


class Link:
    """One end of the pipe. `dial` opens the local socket for a channel that the other end asks for."""

    def __init__(
        self,
        write: Callable[[bytes], None],
        dial: Callable[[str, Channel], Awaitable[object]],
        on_listen: Callable[[int, str], None],
        first_number: int,
    ) -> None:
        self.channels: dict[int, Channel] = {}
        self.ended = False
        self._write, self._dial, self._on_listen = write, dial, on_listen
        self._number = first_number  # one end counts in odd numbers, the other in even
        self._buffer = bytearray()
        self._jobs: set[asyncio.Task[None]] = set()

    def next_number(self) -> int:
        self._number = (self._number + 2) % (1 << 32)
        return self._number

    def open(self, target: str) -> Channel:
        return Channel(self, self.next_number(), target)

    def send(self, kind: int, number: int, payload: bytes = b"") -> None:
        if not self.ended:
            self._write(HEADER.pack(kind, number, len(payload)) + payload)

    def feed(self, data: bytes) -> None:
        """Takes bytes from the pipe, cut anywhere. Raises ValueError if they are not frames."""
        self._buffer += data
        while len(self._buffer) >= HEADER.size:
            kind, number, size = HEADER.unpack_from(self._buffer)
            if kind > LISTEN or size > LARGEST_PAYLOAD:
                raise ValueError("not a relay frame")
            end = HEADER.size + size
            if len(self._buffer) < end:
                return
            payload = bytes(memoryview(self._buffer)[HEADER.size : end])
            del self._buffer[:end]
            if kind == OPEN:
                self.spawn(self._accept(number, payload.decode(errors="replace")))
            elif kind == LISTEN:
                self._on_listen(number, payload.decode(errors="replace"))
            elif number in self.channels:
                self.channels[number].receive(kind, payload)

    def spawn(self, job: Coroutine[Any, Any, None]) -> None:
        task = asyncio.ensure_future(job)
        self._jobs.add(task)
        task.add_done_callback(self._jobs.discard)

    def end(self) -> None:
        self.ended = True
        for channel in list(self.channels.values()):
            channel.transport.abort()

    async def _accept(self, number: int, target: str) -> None:
        try:
            await self._dial(target, Channel(self, number, None))
        except (OSError, ValueError, asyncio.TimeoutError) as error:  # noqa: UP041 (older images' Python)
            self.send(CLOSE, number, (str(error) or "the connection timed out").encode())


async def dial_network(target: str, channel: Channel) -> None:
    host, _, port = target.rpartition(":")
    connecting = asyncio.get_running_loop().create_connection(lambda: channel, host, int(port))
    await asyncio.wait_for(connecting, 10)


async def listen(link: Link, number: int, address: str) -> None:
    """Answers with the port that was bound, or with the reason why none was."""
    loop = asyncio.get_running_loop()
    host, _, wanted = address.rpartition(":")
    try:
        first = socket.create_server((host, int(wanted)), backlog=1024)
    except (OSError, OverflowError) as error:
        link.send(LISTEN, number, str(error).encode())
        return
    port = first.getsockname()[1]
    sockets = [first]
    if host == "127.0.0.1":  # some clients try only ::1 for localhost
        with contextlib.suppress(OSError):
            sockets.append(socket.create_server(("::1", port), family=socket.AF_INET6))
    for listener in sockets:
        await loop.create_server(lambda: link.open(str(port)), sock=listener, backlog=1024)
    link.send(LISTEN, number, str(port).encode())


async def main() -> None:
    loop = asyncio.get_running_loop()
    output, _ = await loop.connect_write_pipe(asyncio.Protocol, sys.stdout.buffer)
    link: Link = Link(output.write, dial_network, lambda *request: link.spawn(listen(link, *request)), 1)
    reader = asyncio.StreamReader(limit=WINDOW)
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(reader), sys.stdin.buffer)
    while data := await reader.read(WINDOW):
        link.feed(data)


if __name__ == "__main__":
    asyncio.run(main())
