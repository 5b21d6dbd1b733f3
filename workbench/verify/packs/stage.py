"""The containers and volumes of one row, all in the row's image, and all removed together."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from workbench.base.concurrency import uninterrupted
from workbench.base.events import Emit
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.sandbox.container import Sandbox, SandboxSpec, VolumeMount
from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.limits import DockerLimits, limits_from, read_settings
from workbench.sandbox.volumes import create_volume, remove_volume

_LIMITS = DockerLimits(
    cpus=1024,  # lowered to the engine's count, so no limit
    memory="1g",
    memory_swap=None,
    pids_limit=256,
    tmpfs=("/tmp:rw,exec,nosuid,nodev,mode=1777",),
    ulimits=(),
)


@dataclass(frozen=True)
class PackLimits:
    """What a pack's containers get, unless a `CHALLENGE_DOCKER_*` variable says otherwise."""

    read_only: DockerLimits
    writable: DockerLimits

    @classmethod
    def from_environment(cls) -> "PackLimits":
        settings = read_settings()
        both = (limits_from(settings, replace(_LIMITS, read_only=flag)) for flag in (True, False))
        return cls(*(replace(limits, network="none") for limits in both))


@dataclass(frozen=True)
class RowImage:
    name: str
    path: str = ""  # its PATH
    python_path: str = ""
    uid: int = 0
    gid: int = 0


class Stage:
    def __init__(self, docker: Docker, image: RowImage, limits: PackLimits, emit: Emit) -> None:
        self.docker, self.image, self.limits, self.emit = docker, image, limits, emit
        self._sandboxes: list[Sandbox] = []
        self._volumes: list[str] = []
        self.last_errand: Callable[[], Awaitable[None]] | None = None  # done just before the removal

    async def create(
        self,
        role: str,
        *mounts: VolumeMount,
        writable_root: bool = False,
        scratch: tuple[str, ...] = (),
        cap_add: tuple[str, ...] = (),
        network_of: str | None = None,
    ) -> Sandbox:
        """A container that has not been started. Each `scratch` folder is a tmpfs."""
        limits = self.limits.writable if writable_root else self.limits.read_only
        limits = replace(limits, tmpfs=(*limits.tmpfs, *(f"{path}:rw,exec,mode=1777" for path in scratch)))
        spec = SandboxSpec(self.image.name, role, limits, mounts, network_of, cap_add)
        self._sandboxes.append(await Sandbox.create(self.docker, spec))
        return self._sandboxes[-1]

    async def boot(self, sandbox: Sandbox) -> Sandbox:
        try:
            await sandbox.boot()
        except DockerError as error:
            if error.status >= 900:  # no connection
                raise
            raise self.broken_image(error.message) from None
        return sandbox

    async def has_dead_sandbox(self) -> bool:
        """How the engine refuses a command depends on the moment at which its container died."""
        await asyncio.sleep(0.5)  # the engine learns of a death a moment after it
        states = [(await self.docker.inspect(sandbox.id))["State"]["Status"] for sandbox in self._sandboxes]
        return "exited" in states

    def broken_image(self, detail: str) -> RunError:
        return RunError(
            Cause.IMAGE_UNAVAILABLE,
            f"No command can be run in {self.image.name}.",
            Evidence("Docker says", detail),
            next_step="The image needs `sh` and `sleep`, a user that exists, and this engine's platform.",
        )

    async def volume(self, role: str) -> str:
        self._volumes.append((await create_volume(self.docker, role)).name)
        return self._volumes[-1]

    async def loader(self, *mounts: VolumeMount) -> Sandbox:
        """A container that never runs, through which volumes are filled."""
        spec = SandboxSpec(self.image.name, "loader", replace(_LIMITS, read_only=False), mounts)
        self._sandboxes.append(await Sandbox.create(self.docker, spec))
        return self._sandboxes[-1]

    async def dismiss(self, sandbox: Sandbox) -> None:
        """Unlike removal on the way out, it raises if the container may still be there."""
        await self.docker.remove_container(sandbox.id)
        self._sandboxes.remove(sandbox)

    async def clear(self) -> None:
        await uninterrupted(self._clear())

    async def _clear(self) -> None:
        if self.last_errand:
            await self.last_errand()
        await asyncio.gather(*(sandbox.remove() for sandbox in self._sandboxes))
        await asyncio.gather(*(remove_volume(self.docker, name) for name in self._volumes))
        self._sandboxes, self._volumes = [], []
