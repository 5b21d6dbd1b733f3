"""One container of a Compose service: starts it, follows its output, and knows how it ended."""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from workbench.base.concurrency import stop, uninterrupted
from workbench.base.events import Emit, Notice, ServiceChanged, ServiceState
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.sandbox.compose_config import RestartPolicy
from workbench.sandbox.docker import ENGINE_FAULTS, Docker, DockerError
from workbench.sandbox.frames import read_output
from workbench.sandbox.health import Healthcheck
from workbench.sandbox.lines import LineEmitter

Launch = Callable[[], Awaitable[None]]
Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]
# Unchecked, the engine's own logging of a flood takes every core, and the app's keys have to wait.
_LINES_A_SECOND = 100_000
_SHORTEST_PAUSE = 0.01  # the loop rounds a sleep up to a millisecond, which is a hundred lines
_LONGEST_PAUSE = 0.1  # so that the end of a service is never far behind


class Service:
    """It carries out the restart policy itself, so that every start is guarded and every line is seen."""

    def __init__(self, docker: Docker, name: str, label: str, details: dict[str, Any], emit: Emit) -> None:
        self.name = name
        self.label = label  # the name, with a number if the service has replicas
        self.id: str = details["Id"]
        self.image: str = details["Image"]
        self.healthcheck = Healthcheck.of(details["Config"])
        self.state: ServiceState | None = None
        self.ended = asyncio.Event()
        self.crashing_since: float | None = None
        self._docker = docker
        self._emit = emit
        self.tty: bool = details["Config"]["Tty"]
        self._log = LineEmitter(label, emit)
        self._last_exit: dict[str, Any] = {}
        self._refusal: RunError | None = None
        self._settled = asyncio.Event()  # its last exit has been dealt with
        self._following: list[asyncio.Task[None]] = []

    async def start(self, launch: Launch, restart: RestartPolicy) -> None:
        self.report(ServiceState.STARTING)
        try:
            connection = await self._attach_and(launch)
        except DockerError as error:
            if error.status >= 900:
                raise
            self.report(ServiceState.EXITED, "could not start")
            self.ended.set()
            raise RunError(
                Cause.SERVICE_EXITED,
                f"The service {self.label} could not start.",
                Evidence("Docker says", error.message),
                next_step="Check its command, entrypoint, user and mounts.",
            ) from None
        self._following.append(asyncio.create_task(self._follow(connection, launch, restart)))

    def report(self, state: ServiceState, detail: str = "") -> None:
        self.state = state
        self._emit(ServiceChanged(self.label, state, detail))

    def log_evidence(self) -> Evidence:
        text = self._log.tail() or "(it printed nothing)"
        return Evidence(f"Last log lines of {self.label}", text, source=self.label, time=self._log.last_time)

    async def settle(self) -> None:
        """Makes `state` current: the end of a container reaches its follower a moment after the fact."""
        if self._following and not self._settled.is_set():
            with suppress(DockerError):  # someone removed it
                if (await self._docker.inspect(self.id))["State"]["Running"]:
                    return
            with suppress(TimeoutError):
                await asyncio.wait_for(self._settled.wait(), 10)

    def crash(self) -> RunError:
        code = self._last_exit.get("ExitCode")
        if self._refusal:
            return self._refusal
        if code is None:
            message = f"The container of the service {self.label} was removed during the run."
            remedy = "Find what else removes containers on this engine, then try again."
        elif self._last_exit.get("OOMKilled"):
            message = f"The service {self.label} ran out of memory and was killed (exit status {code})."
            remedy = "Raise its mem_limit in the compose file, or find what it allocates."
        else:
            verb = "exited" if self.ended.is_set() else "keeps restarting; it last exited"
            message = f"The service {self.label} {verb} with status {code}."
            remedy = f"Read the log of {self.label} for the reason."
            remedy += "" if code else " A server has to stay in the foreground."
        return RunError(Cause.SERVICE_EXITED, message, self.log_evidence(), next_step=remedy)

    async def detach(self) -> None:
        await stop(self._following)
        self._log.flush()

    async def _attach_and(self, launch: Launch) -> Connection:
        """Attaching first misses no line, and is far quicker than following the log driver."""
        attach = f"containers/{self.id}/attach?stream=1&stdout=1&stderr=1"
        reader, writer = await self._docker.open_stream("POST", attach)
        try:
            await uninterrupted(launch())
        except BaseException:
            writer.close()
            raise
        return reader, writer

    async def _follow(self, connection: Connection, launch: Launch, restart: RestartPolicy) -> None:
        try:
            await self._live(connection, launch, restart)
        except RunError as refusal:
            self._refusal = refusal
        except ENGINE_FAULTS:
            self._last_exit = {}
        code = self._last_exit.get("ExitCode")
        if code == 0 and not self._refusal:
            self.report(ServiceState.FINISHED)
        elif self._last_exit.get("OOMKilled"):
            self.report(ServiceState.EXITED, "out of memory")
        else:
            self.report(ServiceState.EXITED, "removed" if code is None else f"exit status {code}")
        self.ended.set()
        self._settled.set()

    async def _live(self, connection: Connection, launch: Launch, restart: RestartPolicy) -> None:
        pause = 0.1
        for restarts in itertools.count():
            began = time.monotonic()
            await self._read(*connection)
            await self._docker.container(self.id).wait(timeout=None)
            self._last_exit = (await self._docker.inspect(self.id))["State"]
            code = self._last_exit["ExitCode"]
            if not restart.revives(code, restarts):
                return
            if code:
                self.crashing_since = self.crashing_since or time.monotonic()
            self._emit(Notice(f"{self.label} exited with status {code}, and is being restarted."))
            self._settled.set()
            pause = 0.1 if time.monotonic() - began > 10 else min(pause * 2, 5)
            await asyncio.sleep(pause)
            connection = await self._attach_and(launch)
            self._settled.clear()

    async def _read(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        owed = 0.0
        try:
            async for stream, data in read_output(reader, self.tty):
                self._log(stream, data)
                owed += data.count(b"\n") / _LINES_A_SECOND
                if owed >= _SHORTEST_PAUSE:
                    await asyncio.sleep(min(owed, _LONGEST_PAUSE))
                    owed = 0.0
        finally:
            writer.close()
            self._log.flush()
