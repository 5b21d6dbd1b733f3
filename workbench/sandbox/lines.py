"""Turns a container's bytes into `Output` events of whole lines."""

import codecs
from collections import deque

from workbench.base.events import Emit, Output, Stream
from workbench.base.text import last_lines

LONGEST_LINE = 1 << 16


class LineEmitter:
    """Call it with each piece of output, then `flush()`. A longer line than `LONGEST_LINE` is folded."""

    def __init__(self, source: str, emit: Emit) -> None:
        self.source = source
        self.last_time: float | None = None
        self._emit = emit
        self._decoders: dict[Stream, codecs.IncrementalDecoder] = {}
        self._partial: dict[Stream, str] = {"stdout": "", "stderr": ""}
        self._recent: deque[str] = deque(maxlen=40)

    def __call__(self, stream: Stream, data: bytes) -> None:
        if stream not in self._decoders:
            self._decoders[stream] = codecs.getincrementaldecoder("utf-8")(errors="replace")
        text = self._partial[stream] + self._decoders[stream].decode(data)
        lines = text.replace("\r\n", "\n").split("\n")
        if len(text) > LONGEST_LINE and max(map(len, lines)) > LONGEST_LINE:
            lines = [
                line[at : at + LONGEST_LINE]
                for line in lines
                for at in range(0, len(line) or 1, LONGEST_LINE)
            ]
        self._partial[stream] = lines.pop()
        self._send(stream, lines)

    def flush(self) -> None:
        for stream, decoder in self._decoders.items():
            if rest := self._partial[stream] + decoder.decode(b"", final=True):
                self._partial[stream] = ""
                self._send(stream, [rest])

    def tail(self, count: int = 15) -> str:
        """The last lines of both streams, in order of arrival."""
        return last_lines("\n".join([*self._recent, *filter(None, self._partial.values())]), count)

    def _send(self, stream: Stream, lines: list[str]) -> None:
        if lines:
            event = Output(self.source, tuple(lines), stream)
            self._recent.extend(lines[-40:])
            self.last_time = event.time
            self._emit(event)
