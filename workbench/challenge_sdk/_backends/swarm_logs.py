"""Gets a Swarm job's output from its node, by way of the manager."""

import asyncio
import struct
from collections.abc import AsyncIterator
from contextlib import suppress

from workbench.base.events import Stream
from workbench.challenge_sdk._output import STREAMS, Sink
from workbench.sandbox.docker import ENGINE_FAULTS, Docker

_HEADER = struct.Struct(">BxxxI")
_LINE_PIECE = 16384
_SILENCE_SECONDS = 30


class Logs:
    """A followed log never ends and may miss its last lines, so it can be read again for the rest."""

    def __init__(self, docker: Docker, service: str, sink: Sink) -> None:
        self.is_busy = False
        self._docker = docker
        self._service = service
        self._sink = sink
        self._delivered = dict.fromkeys(STREAMS, 0)

    @property
    def progress(self) -> int:
        return sum(self._delivered.values())

    async def follow(self) -> None:
        with suppress(*ENGINE_FAULTS):  # whether the job or its node is lost is told by their state
            await self._read(follow=True)

    async def read_the_rest(self) -> bool:
        """False if the node did not deliver it."""
        with suppress(*ENGINE_FAULTS):
            await self._read(follow=False)
            return True
        return False

    async def _read(self, follow: bool) -> None:
        path = f"services/{self._service}/logs?stdout=1&stderr=1&follow={int(follow)}"
        reader, writer = await self._docker.open_stream("GET", path)
        seen = dict.fromkeys(STREAMS, 0)
        try:
            async for stream, data in _pieces(reader, None if follow else _SILENCE_SECONDS):
                seen[stream] += len(data)
                if (new := seen[stream] - self._delivered[stream]) > 0:
                    self._delivered[stream] += new
                    self.is_busy = True
                    await self._sink(stream, data[-new:])
                    self.is_busy = False
        finally:
            writer.close()


async def _pieces(
    reader: asyncio.StreamReader, patience: float | None
) -> AsyncIterator[tuple[Stream, bytes]]:
    """Each frame is a line, or a piece of a long one. Older engines drop the newline after a long one."""
    buffer = bytearray()
    in_long_line = dict.fromkeys(STREAMS, False)
    while data := await asyncio.wait_for(reader.read(1 << 18), patience):
        buffer += data
        batch = {stream: bytearray() for stream in STREAMS}
        while len(buffer) >= _HEADER.size:
            kind, size = _HEADER.unpack_from(buffer)
            if kind not in (1, 2):
                raise ConnectionError("the manager could not get the log")
            if len(buffer) < _HEADER.size + size:
                break
            stream, frame = STREAMS[kind - 1], buffer[_HEADER.size : _HEADER.size + size]
            del buffer[: _HEADER.size + size]
            is_open = not frame.endswith(b"\n")
            batch[stream] += (
                frame + b"\n" if is_open and in_long_line[stream] and size < _LINE_PIECE else frame
            )
            in_long_line[stream] = is_open and size >= _LINE_PIECE
        for stream, joined in batch.items():
            yield stream, bytes(joined)
        await asyncio.sleep(0)  # read() does not suspend while data waits
