"""Keeps the end of a job's two streams in bounded memory, and passes all of it on as it arrives."""

import codecs
import inspect
from collections.abc import Awaitable, Callable

from workbench.base.events import Stream

STREAMS: tuple[Stream, ...] = ("stdout", "stderr")
# Awaited, so that a slow reader slows the job down and nothing piles up.
Sink = Callable[[Stream, bytes], Awaitable[None]]
OnOutput = Callable[[Stream, str], object]


class Tail:
    def __init__(self, limit: int) -> None:
        self.data = bytearray()
        self.dropped = 0
        self._limit = limit

    def add(self, data: bytes) -> None:
        self.data += data
        if (excess := len(self.data) - self._limit) > 0:
            del self.data[:excess]
            self.dropped += excess

    def text(self) -> str:
        if not self.dropped:
            return self.data.decode(errors="replace")
        cut_character = len(self.data[:3]) - len(self.data[:3].lstrip(bytes(range(0x80, 0xC0))))
        kept = self.data[cut_character:].decode(errors="replace")
        return f"[truncated: {self.dropped + cut_character:,} earlier bytes were dropped]\n{kept}"


class Output:
    def __init__(self, limit: int, listener: Sink | None = None) -> None:
        self.limit = limit
        self.listener = listener
        self.tails = {stream: Tail(limit) for stream in STREAMS}

    async def write(self, stream: Stream, data: bytes) -> None:
        self.tails[stream].add(data)
        if self.listener and data:
            await self.listener(stream, data)


class CallbackFailed(Exception):
    """Carries an error of the caller's own past the backends, which would take it for a lost connection."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class TextListener:
    """Hands a caller's callback text. A character that is split between two pieces stays whole."""

    def __init__(self, callback: OnOutput) -> None:
        self._callback = callback
        self._decoders = {stream: codecs.getincrementaldecoder("utf-8")("replace") for stream in STREAMS}

    async def __call__(self, stream: Stream, data: bytes, final: bool = False) -> None:
        if not (text := self._decoders[stream].decode(data, final)):
            return
        try:
            if inspect.isawaitable(answer := self._callback(stream, text)):
                await answer
        except Exception as error:
            raise CallbackFailed(error) from None

    async def flush(self) -> None:
        for stream in STREAMS:
            await self(stream, b"", final=True)
