"""A hardened container that idles while commands are run in it."""

import asyncio
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from workbench.base.concurrency import uninterrupted
from workbench.base.events import Stream
from workbench.base.text import last_lines
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.sandbox.archives import download_archive
from workbench.sandbox.docker import ENGINE_FAULTS, Docker
from workbench.sandbox.execs import KEEP, TIMED_OUT, Capture, ExecResult, Stdin, execute
from workbench.sandbox.frames import OnOutput
from workbench.sandbox.limits import DockerLimits, fit, host_config
from workbench.sandbox.ownership import ROLE, owner_labels
from workbench.sandbox.volumes import VolumeMount as VolumeMount
from workbench.sandbox.volumes import mount_config

# An exec leads its own session, so this first line names the process group to kill on a timeout.
_ANNOUNCE = ("sh", "-c", 'echo $$ >&2; exec "$@"', "sh")


@dataclass(frozen=True)
class SandboxSpec:
    image: str
    role: str
    limits: DockerLimits
    mounts: tuple[VolumeMount, ...] = ()
    network_of: str | None = None  # the container whose network namespace it shares
    cap_add: tuple[str, ...] = ()
    env: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    idle_user: str | None = None  # owns the idling process, so that `kill -9 -1` cannot end the sandbox


async def create_container(
    docker: Docker, spec: SandboxSpec, argv: Sequence[str], host: Mapping[str, Any] = {}, **config: Any
) -> str:
    """Creates, but does not start, a container with the spec's hardening. Returns its id."""
    mounts = [await mount_config(docker, mount) for mount in spec.mounts]
    body = {
        "Image": spec.image,
        "Entrypoint": list(argv),
        "Cmd": [],
        "User": spec.idle_user or spec.limits.user or "",
        "Env": [f"{name}={value}" for name, value in spec.env.items()],
        "Labels": {**spec.labels, **owner_labels(), ROLE: spec.role},
        "Healthcheck": {"Test": ["NONE"]},
        "HostConfig": {
            **host_config(fit(spec.limits, docker.cpus, docker.memory)),
            "NetworkMode": f"container:{spec.network_of}" if spec.network_of else "none",
            "Mounts": mounts,
            "CapAdd": list(spec.cap_add),
            "LogConfig": {"Type": "none"},
            **host,
        },
        **config,
    }
    name = f"workbench-{spec.role}-{secrets.token_hex(5)}"
    try:
        return (await uninterrupted(docker.api.containers.create(body, name=name))).id
    except asyncio.CancelledError:
        await discard_container(docker, name)
        raise


async def discard_container(docker: Docker, container_id: str) -> None:
    """Removal on the way out. If the engine is gone, the next start sweeps the container up."""
    with suppress(*ENGINE_FAULTS):
        await uninterrupted(docker.remove_container(container_id))


class Sandbox:
    def __init__(self, docker: Docker, spec: SandboxSpec, container_id: str) -> None:
        self.docker = docker
        self.spec = spec
        self.id = container_id

    @classmethod
    async def create(cls, docker: Docker, spec: SandboxSpec) -> "Sandbox":
        return cls(docker, spec, await create_container(docker, spec, ("sleep", "2147483647")))

    @classmethod
    async def start(cls, docker: Docker, spec: SandboxSpec) -> "Sandbox":
        sandbox = await cls.create(docker, spec)
        try:
            await sandbox.boot()
        except BaseException:
            await sandbox.remove()
            raise
        return sandbox

    async def boot(self) -> None:
        await uninterrupted(self.docker.container(self.id).start())

    async def run(
        self,
        argv: Sequence[str],
        *,
        cwd: str | None = None,
        env: Mapping[str, str] | None = None,
        user: str | None = None,
        stdin: Stdin = None,
        timeout: float | None = None,
        on_output: OnOutput | None = None,
        keep: int = KEEP,
    ) -> ExecResult:
        """Runs a command to its end. On a timeout its process group is killed and its output is kept."""
        user = user or self.spec.limits.user
        capture = Capture(on_output, keep)
        announced = _Announcement(capture)
        command = (*_ANNOUNCE, *argv)
        try:
            async with asyncio.timeout(timeout) as deadline:
                code = await execute(
                    self.docker, self.id, command, announced, cwd=cwd, env=env, user=user, stdin=stdin
                )
        except TimeoutError:
            if not deadline.expired():
                raise
            await self._kill_group(announced.pid, user)
            return capture.result(TIMED_OUT, timed_out=True)
        return capture.result(code)

    async def _kill_group(self, pid: int | None, user: str | None) -> None:
        with suppress(*ENGINE_FAULTS):
            async with asyncio.timeout(10):
                kill = ("sh", "-c", f"kill -9 -{pid} || ! kill -0 {pid}")
                if pid and await execute(self.docker, self.id, kill, Capture(), user=user) == 0:
                    return
        # A fork bomb leaves no room for `kill` itself.
        with suppress(*ENGINE_FAULTS):
            await self.docker.container(self.id).kill()

    async def unpack(self, folder: str, archive: bytes, user: str | None = None) -> None:
        """Unpacks a tar with the image's own `tar`, which can write to a tmpfs as the archive API cannot."""
        result = await self.run(["tar", "-xmof", "-", "-C", folder], stdin=archive, user=user, timeout=300)
        if not result.ok:
            raise RunError(
                Cause.IMAGE_UNAVAILABLE,
                f"Files could not be copied into a sandbox of {self.spec.image}.",
                Evidence("Output", last_lines(result.output)),
                next_step="A sandbox's image needs sh, bash, sleep and tar, and room for the task.",
            )

    async def put_archive(self, path: str, archive: bytes | BinaryIO) -> None:
        """Unpacks a tar into a folder of a writable volume. The container need not have been started."""
        await self.docker.container(self.id).put_archive(path, archive)

    async def get_archive(self, path: str, into: BinaryIO, limit: int) -> bool:
        """Writes a tar of `path`, which must not be on a tmpfs. False if it is larger than `limit`."""
        return await download_archive(self.docker, self.id, path, into, limit)

    async def is_running(self) -> bool:
        return bool((await self.docker.inspect(self.id))["State"]["Running"])

    async def remove(self) -> None:
        await discard_container(self.docker, self.id)


class _Announcement:
    """Takes the process id from the head of stderr."""

    def __init__(self, on_output: OnOutput) -> None:
        self.pid: int | None = None
        self._on_output = on_output
        self._waiting = True

    def __call__(self, stream: Stream, data: bytes) -> None:
        if self._waiting and stream == "stderr":
            self._waiting = False
            first, _, rest = data.partition(b"\n")
            if first.isdigit():
                self.pid, data = int(first), rest
        if data:
            self._on_output(stream, data)
