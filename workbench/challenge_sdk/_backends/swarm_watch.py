"""Watches a Swarm job's one task from the queue to its end."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from workbench.base.text import printable
from workbench.challenge_sdk._backends.swarm_logs import Logs
from workbench.challenge_sdk._backends.swarm_nodes import Node
from workbench.challenge_sdk._job import KILLED
from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.limits import DockerExecutorError

_ENDED = ("complete", "failed", "shutdown", "rejected", "orphaned", "remove")
_DRAIN_SECONDS = 300
_CATCH_UP_SECONDS = 10
_QUIET_SECONDS = 0.5
_GAP = "The job printed more lines than Swarm could deliver, so a part before the end is missing."


@dataclass(frozen=True)
class Ending:
    """No code means that time ran out. `start_error` is set if the container never ran."""

    code: int | None
    start_error: str = ""
    warnings: tuple[str, ...] = ()


class Watch:
    def __init__(self, docker: Docker, service: str, logs: Logs, is_complete: Callable[[], bool]) -> None:
        self._docker = docker
        self._service = service
        self._logs = logs
        self._is_complete = is_complete
        self._task: dict[str, Any] = {}

    async def until_the_end(self, queue_seconds: float, run_seconds: float) -> Ending:
        """Time in the queue and time spent pulling do not count against `run_seconds`."""
        follower = asyncio.create_task(self._logs.follow())
        try:
            ending = await self._wait(follower, queue_seconds, run_seconds)
            if ending.start_error or not self._task:
                return ending
            if ending.code is not None:
                await self._let_follower_catch_up(follower)
            await _stop(follower)
            with suppress(TimeoutError):
                async with asyncio.timeout(_DRAIN_SECONDS):
                    if self._is_complete() or await self._logs.read_the_end():
                        return Ending(ending.code, warnings=(_GAP,) if self._logs.has_gap else ())
            raise DockerExecutorError(
                f"The job ended, but the node {await self._check_node()} did not deliver its output. "
                "Your files are as they were."
            )
        finally:
            await _stop(follower)

    async def _wait(self, follower: asyncio.Task[None], queue_seconds: float, run_seconds: float) -> Ending:
        created = time.monotonic()
        deadline, is_running = created + queue_seconds, False
        while await self._refresh():
            status = self._task.get("Status", {})
            if status.get("State") in _ENDED:
                return await self._ending(status)
            await self._check_node()
            if status.get("State") == "running" and not is_running:
                deadline, is_running = time.monotonic() + run_seconds, True
            if (left := deadline - time.monotonic()) <= 0:
                if is_running:
                    return Ending(None)
                why = printable(status.get("Err") or status.get("Message") or "Swarm made no task")
                raise DockerExecutorError(f"The job did not start within {queue_seconds:g} s: {why}.")
            # Short jobs are looked at often, and long ones once a second.
            pause = 0.05 if self._is_complete() else min(1, 0.1 + (time.monotonic() - created) / 20)
            await _pause(follower, min(pause, left))
        return Ending(KILLED)

    async def _refresh(self) -> bool:
        """False once someone has removed the service."""
        try:
            tasks = await self._docker.api.tasks.list(filters={"service": self._service})
        except DockerError as error:
            if error.status != 404:
                raise
            self._task = {}
            return False
        # Swarm may start a second task when a node is lost. Only the first is this job.
        mine = [task for task in tasks if task["ID"] == self._task.get("ID", task["ID"])]
        if mine:
            self._task = dict(mine[0])
        elif self._task:
            self._task["Status"] = {"State": "orphaned"}
        return True

    async def _check_node(self) -> str:
        if not self._task.get("NodeID"):
            return ""
        try:
            found = await self._docker.api.nodes.inspect(node_id=self._task["NodeID"])
        except DockerError as error:
            if error.status != 404:
                raise
            raise _lost(self._task["NodeID"], "was removed from the Swarm") from None
        if found["Status"]["State"] == "down":
            raise _lost(Node.parse(found).name, "was lost")
        return Node.parse(found).name

    async def _ending(self, status: dict[str, Any]) -> Ending:
        code = status.get("ContainerStatus", {}).get("ExitCode", 0)
        error = printable(status.get("Err", ""))
        if status["State"] == "complete" or (status["State"] == "failed" and "non-zero exit" in error):
            return Ending(code)
        node = await self._check_node()
        if "No such image" in error:
            raise DockerExecutorError(
                f"The node {node} lacks the manager's image and could not pull it. "
                "Push the image to a registry, or copy it with `docker save` and `docker load`."
            )
        if status["State"] in ("failed", "rejected"):
            return Ending(code, start_error=f"The node {node} could not run the job: {error}")
        if not await self._refresh():
            return Ending(KILLED)
        raise _lost(node, "was drained or stopped")

    async def _let_follower_catch_up(self, follower: asyncio.Task[None]) -> None:
        progress, since = self._logs.progress, time.monotonic()
        deadline = since + _CATCH_UP_SECONDS
        while not self._is_complete() and not follower.done():
            await _pause(follower, 0.02)
            if self._logs.is_busy or self._logs.progress != progress:
                progress, since = self._logs.progress, time.monotonic()
            if not self._logs.is_busy and time.monotonic() > min(since + _QUIET_SECONDS, deadline):
                return


async def _pause(follower: asyncio.Task[None], seconds: float) -> None:
    """Sleeps, and raises what the follower raised, such as a corrupt report."""
    if follower.done():
        follower.result()
        await asyncio.sleep(seconds)
    else:
        await asyncio.wait([follower], timeout=seconds)


async def _stop(follower: asyncio.Task[None]) -> None:
    follower.cancel()
    await asyncio.wait([follower])
    if not follower.cancelled():
        follower.result()


def _lost(node: str, fate: str) -> DockerExecutorError:
    return DockerExecutorError(
        f"The node {node} {fate} while it had the job. Nothing came back, and your files are as they were."
    )
