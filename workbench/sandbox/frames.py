"""Reads the engine's multiplexed output: an 8-byte header, then a piece of stdout or stderr."""

import asyncio
import struct
from collections.abc import AsyncIterator, Callable

from workbench.base.events import Stream

OnOutput = Callable[[Stream, bytes], None]
_HEADER = struct.Struct(">BxxxI")


async def read_output(reader: asyncio.StreamReader, tty: bool = False) -> AsyncIterator[tuple[Stream, bytes]]:
    """Yields what has arrived, with neighbouring frames of one stream joined. A terminal has no frames."""
    buffer = bytearray()
    while data := await reader.read(1 << 18):
        if tty:
            yield "stdout", data
        else:
            buffer += data
            for piece in _take_frames(buffer):
                yield piece
        await asyncio.sleep(0)  # read() does not suspend while data waits, so a flood would starve the loop


def _take_frames(buffer: bytearray) -> list[tuple[Stream, bytes]]:
    runs: list[tuple[Stream, list[bytearray]]] = []
    offset = 0
    while len(buffer) - offset >= _HEADER.size:
        kind, size = _HEADER.unpack_from(buffer, offset)
        end = offset + _HEADER.size + size
        if end > len(buffer):
            break
        stream: Stream = "stdout" if kind == 1 else "stderr"
        if not runs or runs[-1][0] != stream:
            runs.append((stream, []))
        runs[-1][1].append(buffer[offset + _HEADER.size : end])
        offset = end
    del buffer[:offset]
    return [(stream, b"".join(pieces)) for stream, pieces in runs]
