"""Volumes carry files into containers, since the engine may not share a filesystem with us."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from aiodocker.volumes import DockerVolume

from workbench.base.concurrency import uninterrupted
from workbench.sandbox.docker import ENGINE_FAULTS, Docker
from workbench.sandbox.ownership import owner_labels


@dataclass(frozen=True)
class Volume:
    name: str
    mountpoint: str  # on the engine's host


async def create_volume(docker: Docker, role: str, labels: Mapping[str, str] = {}) -> Volume:
    """A volume that belongs to this process, and is swept up if the process dies."""
    name = f"workbench-{role}-{secrets.token_hex(5)}"
    try:
        config = {"Name": name, "Labels": {**labels, **owner_labels()}}
        volume = await uninterrupted(docker.api.volumes.create(config))
        return Volume(name, (await volume.show())["Mountpoint"])
    except BaseException:
        await remove_volume(docker, name)
        raise


async def fill_volume(docker: Docker, container_id: str, target: str, archive: bytes) -> None:
    """Unpacks a tar into the volume that a container, started or not, has writable at `target`."""
    await docker.container(container_id).put_archive(target, archive)


async def remove_volume(docker: Docker, name: str) -> None:
    with suppress(*ENGINE_FAULTS):
        await uninterrupted(DockerVolume(docker.api, name).delete())
