"""Gets a Swarm job's output from its node, by way of the manager."""

import asyncio
import struct
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass

from workbench.base.events import Stream
from workbench.challenge_sdk._output import STREAMS, Sink
from workbench.sandbox.docker import ENGINE_FAULTS, Docker

_HEADER = struct.Struct(">BxxxI")
_LINE_PIECE = 16384
_SILENCE_SECONDS = 30
# Holds the largest return, at 8,000 characters a line, and over 10,000 lines of output before it.
_LAST_LINES = 35_000


@dataclass
class _Cursor:
    """A place in one stream. The pieces of a long line have the same time, so they are counted."""

    time: bytes = b""
    count: int = 0
    is_in_long_line: bool = False

    @property
    def place(self) -> tuple[bytes, int]:
        return self.time, self.count

    def advance(self, frame: bytes) -> bytes:
        """Returns the frame's text. Older engines drop the newline that ends a long line."""
        time, _, text = frame.partition(b" ")
        self.time, self.count = time, self.count + 1 if time == self.time else 1
        is_open = not text.endswith(b"\n")
        if is_open and self.is_in_long_line and len(text) < _LINE_PIECE:
            text += b"\n"
        self.is_in_long_line = is_open and len(text) >= _LINE_PIECE
        return text


class Logs:
    """A followed log never ends, may miss its last lines and may lag far behind, so its end is read again."""

    def __init__(self, docker: Docker, service: str, sink: Sink) -> None:
        self.progress = 0
        self.is_busy = False
        self.has_gap = False
        self._docker = docker
        self._service = service
        self._sink = sink
        self._delivered = dict.fromkeys(STREAMS, (b"", 0))

    async def follow(self) -> None:
        with suppress(*ENGINE_FAULTS):  # whether the job or its node is lost is told by their state
            await self._read("follow=1", patience=None)

    async def read_the_end(self) -> bool:
        """False if the node did not deliver it."""
        has_begun = self.progress > 0
        with suppress(*ENGINE_FAULTS):
            overlap = await self._read(f"tail={_LAST_LINES if has_begun else 'all'}", _SILENCE_SECONDS)
            self.has_gap = has_begun and not overlap
            return True
        return False

    async def _read(self, option: str, patience: float | None) -> int:
        """Delivers what is new, and counts the frames that were not."""
        path = f"services/{self._service}/logs?stdout=1&stderr=1&timestamps=1&{option}"
        reader, writer = await self._docker.open_stream("GET", path)
        cursors = {stream: _Cursor() for stream in STREAMS}
        catching_up, overlap = set(STREAMS), 0
        try:
            async for stream, frames in _frames(reader, patience):
                new = bytearray()
                for frame in frames:
                    text = cursors[stream].advance(frame)
                    if stream in catching_up and cursors[stream].place <= self._delivered[stream]:
                        overlap += 1
                        continue
                    catching_up.discard(stream)  # from here on, a clock that is set back does no harm
                    self._delivered[stream] = cursors[stream].place
                    new += text
                self.progress += len(new)
                self.is_busy = True
                await self._sink(stream, bytes(new))
                self.is_busy = False
        finally:
            writer.close()
        return overlap


async def _frames(
    reader: asyncio.StreamReader, patience: float | None
) -> AsyncIterator[tuple[Stream, list[bytes]]]:
    """Each frame is a line or a piece of a long one, so unlike `read_output` this keeps them apart."""
    buffer = bytearray()
    while data := await asyncio.wait_for(reader.read(1 << 18), patience):
        buffer += data
        batch: dict[Stream, list[bytes]] = {}
        while len(buffer) >= _HEADER.size:
            kind, size = _HEADER.unpack_from(buffer)
            if kind not in (1, 2):
                raise ConnectionError("the manager could not get the log")
            if len(buffer) < _HEADER.size + size:
                break
            batch.setdefault(STREAMS[kind - 1], []).append(bytes(buffer[_HEADER.size : _HEADER.size + size]))
            del buffer[: _HEADER.size + size]
        for item in batch.items():
            yield item
        await asyncio.sleep(0)  # read() does not suspend while data waits
