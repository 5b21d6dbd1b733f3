"""Reads a wrapped job's streams, and parts the job's own output from what the wrapper says."""

import base64
import hashlib
import math
from dataclasses import dataclass, field

from workbench.base.events import Stream
from workbench.base.text import last_lines, printable
from workbench.challenge_sdk._job import KILLED, TIMED_OUT, Job, Outcome
from workbench.challenge_sdk._output import STREAMS, Output
from workbench.challenge_sdk._transport.parcels import RETURN_LIMIT
from workbench.sandbox.limits import DockerExecutorError

UNKNOWN_MEMORY_KILL = "The job was killed, and there is no record of whether it ran out of memory."
_LONGEST_MARKER = 1 << 15
_MOST_NOTES = 20
_REFUSALS = {
    "missing": "the image has no `{}`. Use an image with a shell, tar, gzip and the core utilities",
    "unwritable": "its user cannot write to {}. Choose a mount target that the image does not have",
    "unpacking": "{} could not be unpacked. Mounts live in memory: raise the memory limit",
    "workdir": "its user cannot enter the workdir {}",
}


class NotStarted(DockerExecutorError):
    """The wrapper gave up before the job's command ran, so it is safe to try another way."""

    def __init__(self, reason: str, subject: str, details: str = "") -> None:
        explanation = _REFUSALS[reason].format(subject)
        super().__init__(f"The job could not start: {explanation}.\n{details}".strip())
        self.reason = reason


@dataclass(frozen=True)
class Start:
    """What the wrapper found in the container just before the command. None stands for unknown."""

    uptime: float | None
    no_new_privileges: float | None
    node_swap: float | None
    swap_limit: float | None
    memory_and_swap_limit: float | None


@dataclass
class _Section:
    index: int
    length: int
    checksum: str
    encoded: bytearray = field(default_factory=bytearray)


class Report:
    def __init__(self, job: Job, mark: str, output: Output) -> None:
        self.start: Start | None = None
        self._job = job
        self._output = output
        self._opening = f"@@{mark}:".encode()
        self._held = dict.fromkeys(STREAMS, b"")
        self._unfinished = set(STREAMS)
        self._awaited = {index for index, parcel in enumerate(job.parcels) if not parcel.read_only}
        self._refusal: tuple[str, str] | None = None
        self._end: tuple[float | None, float | None] | None = None
        self._section: _Section | None = None
        self._returned: dict[int, bytes] = {}
        self._notes: list[str] = []

    @property
    def is_complete(self) -> bool:
        return not self._unfinished

    async def write(self, stream: Stream, data: bytes) -> None:
        data, at = self._held[stream] + data, 0
        while (found := data.find(self._opening, at)) >= 0 and (end := data.find(b"\n", found)) >= 0:
            await self._text(stream, data[at:found])
            self._marker(stream, data[found + len(self._opening) : end].decode(errors="replace"))
            at = end + 1
        keep = found if found >= 0 else max(at, len(data) - self._partial_opening(data))
        self._held[stream] = data[keep:]
        await self._text(stream, data[at:keep])
        if len(self._held[stream]) > _LONGEST_MARKER:
            raise self._corrupt("a marker has no end")

    async def outcome(self, exit_code: int | None, oom_killed: bool | None = None) -> Outcome:
        """`exit_code` is the container's, or None if it had to be removed for taking too long."""
        for stream, rest in self._held.items():
            if not rest.startswith(self._opening):
                await self._text(stream, rest)
        if self._refusal:
            raise NotStarted(*self._refusal, self._stderr())
        if exit_code is None and not (self._end and self._awaited):
            lost = ("The job could not be stopped in time, so no mount came back.",) if self._awaited else ()
            return Outcome(TIMED_OUT, timed_out=True, warnings=lost, returned=self._returned)
        if exit_code is None or self._awaited or (not self.start and exit_code != KILLED):
            raise self._cut(exit_code, oom_killed)
        ended, kills = self._end or (None, None)
        began = self.start.uptime if self.start else None
        timed_out = began is not None and ended is not None and round(ended - began, 2) >= self._allowed
        if kills is not None:
            oom_killed = kills > 0
        warnings = [f"While packing: {note}" for note in self._notes]
        if not self.is_complete and exit_code != KILLED:
            warnings.append("The end of the job's output did not arrive.")
        if timed_out:
            return Outcome(TIMED_OUT, True, False, tuple(warnings), self._returned)
        if exit_code == KILLED and oom_killed is None:
            warnings.append(UNKNOWN_MEMORY_KILL)
        return Outcome(exit_code, False, bool(exit_code and oom_killed), tuple(warnings), self._returned)

    @property
    def _allowed(self) -> int:
        return math.ceil(self._job.timeout)

    def _partial_opening(self, data: bytes) -> int:
        sizes = range(len(self._opening) - 1, 0, -1)
        return next((size for size in sizes if data.endswith(self._opening[:size])), 0)

    async def _text(self, stream: Stream, data: bytes) -> None:
        if stream == "stderr" or not self._end:
            await self._output.write(stream, data)
        elif self._section:
            self._section.encoded += data.replace(b"\n", b"")
            if len(self._section.encoded) > (self._section.length + 2) // 3 * 4:
                raise self._corrupt("an archive is longer than announced")
        elif data:
            raise self._corrupt("there is text between its archives")

    def _marker(self, stream: Stream, line: str) -> None:
        """Each marker has one place in the report, so a forged one is noticed when the real one follows."""
        try:
            match line.split(" "):
                case ["finished"] if stream in self._unfinished:
                    self._unfinished.remove(stream)
                case _ if stream == "stderr":
                    raise ValueError("a marker is out of place")
                case ["refused", reason, *subject] if not self.start and reason in _REFUSALS:
                    self._refusal = reason, printable(" ".join(subject))
                case ["start", *facts] if not self.start:
                    self.start = Start(*map(_number, facts))
                case ["exit", uptime, kills] if self.start and not self._end:
                    self._end = _number(uptime), _number(kills)
                case [word, index, *details] if self._end and int(index) in self._awaited:
                    self._mount_marker(word, int(index), details)
                case _:
                    raise ValueError("a marker is out of place")
        except (ValueError, TypeError) as error:
            raise self._corrupt(str(error)) from None

    def _mount_marker(self, word: str, index: int, details: list[str]) -> None:
        target = self._job.parcels[index].target
        match word, details, self._section:
            case "note", _, None:
                if len(self._notes) < _MOST_NOTES:
                    self._notes.append(printable(f"{target}: {' '.join(details)}")[:300])
            case "gone", [], None:
                self._accept(index, b"")
            case "begin", [length, checksum], None:
                if int(length) + sum(map(len, self._returned.values())) > RETURN_LIMIT:
                    raise self._unpackable(target)
                self._section = _Section(index, int(length), checksum)
            case "end", [], _Section() as section if section.index == index:
                archive = base64.b64decode(section.encoded, validate=True)
                if (len(archive), hashlib.sha256(archive).hexdigest()) != (section.length, section.checksum):
                    raise ValueError(f"the length or checksum of {target} is wrong")
                self._accept(index, archive)
            case "failed", [], None:
                raise self._unpackable(target)
            case _:
                raise ValueError("a marker is out of place")

    def _accept(self, index: int, archive: bytes) -> None:
        self._awaited.remove(index)
        self._returned[index] = archive
        self._section = None

    def _stderr(self) -> str:
        return printable(last_lines(self._output.tails["stderr"].text(), 5))

    def _cut(self, exit_code: int | None, oom_killed: bool | None) -> DockerExecutorError:
        what = "was cut short" if self.start else "never began"
        if exit_code is None:
            why = "packing its mounts took too long"
        elif oom_killed:
            why = "it ran out of memory, which its mounts count against"
        elif exit_code == KILLED:
            why = "it was removed, or ran out of memory, which its mounts count against"
        else:
            why = f"it ended with code {exit_code}, and its node's log holds no more"
        message = f"The job's report {what}: {why}. Your files are as they were.\n{self._stderr()}"
        return DockerExecutorError(message.strip())

    def _unpackable(self, target: str) -> DockerExecutorError:
        message = (
            f"{target} could not be packed. What comes back must fit in the job's memory, and in the limit "
            f"of {RETURN_LIMIT >> 20} MiB compressed. Your files are as they were."
        )
        return DockerExecutorError("\n".join([message, *self._notes]))

    def _corrupt(self, reason: str) -> DockerExecutorError:
        return DockerExecutorError(f"The job's report is corrupt: {reason}. Your files are as they were.")


def _number(word: str) -> float | None:
    return None if word in ("-", "max", "") else float(word)
