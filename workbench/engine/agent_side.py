"""The agent's sandbox, with the relay that is its only neighbour."""

import asyncio
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import PurePosixPath

from workbench.base.concurrency import together
from workbench.engine.sandbox_limits import HOME, sandbox_limits
from workbench.engine.task_files import pack_task
from workbench.formats.task import Task
from workbench.gateway.relay import Relay
from workbench.sandbox.archives import pack_files, walk
from workbench.sandbox.container import Sandbox, SandboxSpec
from workbench.sandbox.docker import Docker
from workbench.sandbox.scripts import PRELUDE, PRELUDE_NAME, TOOLS, Script
from workbench.sandbox.volumes import VolumeMount

WORK = "/work"
SOLUTION_ROOT = "/task"
_AGENT = "65534:65534"  # "nobody", whom nearly every image knows by name
_KEEPER = 65533  # owns our programs and the verifier, so that the agent cannot change them
_VERIFIER_ROOT = f"{TOOLS}/verifier"
_MOST_LISTED = 200
_CLEAR_SOLUTION = f"""
chmod -R u+rwX {SOLUTION_ROOT} 2>/dev/null
find {SOLUTION_ROOT} -type f
find {SOLUTION_ROOT} -mindepth 1 -delete
"""
_LIST_WRITTEN = f"find /tmp /var/tmp /dev/shm {WORK} {HOME} ! -type d 2>/dev/null | head -n {_MOST_LISTED}"


class AgentSide:
    def __init__(self, relay: Relay, sandbox: Sandbox) -> None:
        self.relay = relay
        self.sandbox = sandbox
        self.was_used = False
        self._written_in_solution_root: list[str] = []

    @classmethod
    async def start(
        cls,
        docker: Docker,
        image: str,
        mounts: tuple[VolumeMount, ...],
        env: Mapping[str, str],
        labels: Mapping[str, str],
    ) -> "AgentSide":
        relay = await Relay.start(docker, labels=labels)
        spec = SandboxSpec(
            image,
            "agent",
            sandbox_limits(_AGENT, _KEEPER, WORK, SOLUTION_ROOT),
            mounts=mounts,
            network_of=relay.id,
            env={"HOME": HOME, **env},
            labels=labels,
            idle_user=str(_KEEPER),
        )
        try:
            side = cls(relay, await Sandbox.start(docker, spec))
            await side._give({PRELUDE_NAME: PRELUDE})
            return side
        except BaseException:
            await relay.remove()
            raise

    @asynccontextmanager
    async def holding_task(self, task: Task, keys: Collection[str]) -> AsyncIterator[None]:
        """For the solution: the whole task is in the sandbox, and gone again before anything is verified."""
        paths = list(walk(task.folder))
        await self.sandbox.unpack(SOLUTION_ROOT, await asyncio.to_thread(pack_task, task, paths, keys))
        yield
        if await self.sandbox.is_running():
            listing = await self.sandbox.run(["sh", "-c", _CLEAR_SOLUTION], timeout=60)
            given = {f"{SOLUTION_ROOT}/{path.relative_to(task.folder)}" for path in paths}
            found = listing.stdout.decode(errors="replace").splitlines()
            self._written_in_solution_root = [name for name in found if name not in given][:_MOST_LISTED]

    @asynccontextmanager
    async def holding_verifier(self, script: Script) -> AsyncIterator[Script]:
        """That one script, and no other file of the task."""
        name = PurePosixPath(script.name).name
        await self._give({f"verifier/{name}": script.text.encode()})
        yield replace(script, path=f"{_VERIFIER_ROOT}/{name}")
        if not self.was_used and await self.sandbox.is_running():  # a later attempt gets a new sandbox
            await self.sandbox.run(["rm", "-rf", _VERIFIER_ROOT], user=str(_KEEPER))

    async def written_files(self) -> list[str] | None:
        """Every writable folder started empty, so all there is the agent's. None if it cannot be asked."""
        if not await self.sandbox.is_running():
            return None
        if not (listing := await self.sandbox.run(["sh", "-c", _LIST_WRITTEN], timeout=10)).ok:
            return None
        return sorted(listing.stdout.decode(errors="replace").splitlines()) + self._written_in_solution_root

    async def remove(self) -> None:
        await together(self.relay.remove(), self.sandbox.remove())

    async def _give(self, files: Mapping[str, bytes]) -> None:
        await self.sandbox.unpack(TOOLS, pack_files(files), user=str(_KEEPER))
