"""The run's copy of the task, and the sandbox where provision, teardown and environment verifiers run."""

import asyncio
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

from workbench.base.concurrency import uninterrupted
from workbench.base.verdicts import Cause, RunError
from workbench.engine.sandbox_limits import HOME, sandbox_limits
from workbench.engine.task_files import Snapshot, pack_task, snapshot, solution_path
from workbench.formats.task import Task
from workbench.gateway.relay import Relay
from workbench.sandbox.archives import pack_files, stat_path
from workbench.sandbox.container import Sandbox, SandboxSpec
from workbench.sandbox.docker import Docker
from workbench.sandbox.scripts import PRELUDE, PRELUDE_NAME, TOOLS
from workbench.sandbox.shim import shim_files
from workbench.sandbox.toolbox import TOOLBOX
from workbench.sandbox.volumes import VolumeMount, create_volume

TASK_ROOT = f"{HOME}/task"
_PATH = f"{TOOLS}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class ScriptSide:
    """The copy is a volume, so it works with a remote engine and no file of it is ever on the host."""

    def __init__(self, sandbox: Sandbox, copy_root: str) -> None:
        self.sandbox = sandbox
        self.copy_root = copy_root
        self._copied: Snapshot = {}
        self._has_run_scripts = False
        self._frozen = asyncio.Lock()

    @classmethod
    async def start(
        cls, docker: Docker, relay: Relay, env: Mapping[str, str], labels: Mapping[str, str]
    ) -> "ScriptSide":
        volume = await create_volume(docker, "task", labels)
        spec = SandboxSpec(
            TOOLBOX,
            "scripts",
            replace(sandbox_limits("0", 0), user="0"),  # to read what services write as root
            mounts=(VolumeMount(volume.name, TASK_ROOT),),
            network_of=relay.id,
            env={"HOME": HOME, "PATH": _PATH, **env},
            labels=labels,
            idle_user="65533",
        )
        sandbox = await Sandbox.start(docker, spec)
        await sandbox.unpack(TOOLS, pack_files({PRELUDE_NAME: PRELUDE, **shim_files()}))
        return cls(sandbox, volume.mountpoint)

    async def for_script(self) -> Sandbox:
        async with self._frozen:
            self._has_run_scripts = True
            return self.sandbox

    async def sync(self, task: Task, binds: Mapping[Path, bool], keys: Collection[str]) -> set[Path]:
        """Brings the author's edits into the copy and returns them. What the run wrote there stays."""
        current = await asyncio.to_thread(snapshot, task, [path for path in binds if path != task.folder])
        if (solution := solution_path(task)) and solution not in binds:
            current.pop(solution, None)
        changed = [path for path, mark in current.items() if self._copied.get(path) != mark]
        gone = [path for path in self._copied if path not in current]
        # As on a Mac, a service may write to a folder that it mounts, whoever it runs as.
        opened = [
            path for path, writable in binds.items() if (writable and path.is_dir()) or not path.exists()
        ]
        async with self._frozen:
            if gone:
                names = [str(path.relative_to(task.folder)) for path in gone]
                await self.sandbox.run(
                    ["xargs", "-0", "rm", "-rf", "--"],
                    cwd=TASK_ROOT,
                    stdin="\0".join(names).encode(errors="surrogateescape"),
                )
            if changed:
                await self.sandbox.put_archive(
                    TASK_ROOT, await asyncio.to_thread(pack_task, task, changed, keys, opened)
                )
        self._copied = current
        return {*changed, *gone}

    @asynccontextmanager
    async def holding_still(self, bound: Collection[Path]) -> AsyncIterator[None]:
        """While a service starts. The engine follows a bind's path on its host, so a script that had
        turned that path into a link could hand the service any file there."""
        if not bound or not self._has_run_scripts:
            yield
            return
        container = self.sandbox.docker.container(self.sandbox.id)
        async with self._frozen:
            await container.pause()
            try:
                for path in {part for source in bound for part in (source, *source.parents[:-1])}:
                    found = await stat_path(self.sandbox.docker, self.sandbox.id, f"{TASK_ROOT}/{path}")
                    if found and found["linkTarget"]:
                        message = f"A script turned {path}, which a service mounts, into a link."
                        raise RunError(
                            Cause.UNSAFE_COMPOSE, message, next_step="Keep it a plain file or folder."
                        )
                yield
            finally:
                await uninterrupted(container.unpause())
