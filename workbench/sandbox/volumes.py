"""Volumes carry files into containers, since the engine may not share a filesystem with us."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from aiodocker.volumes import DockerVolume

from workbench.base.concurrency import uninterrupted
from workbench.sandbox.docker import ENGINE_FAULTS, Docker
from workbench.sandbox.ownership import owner_labels


@dataclass(frozen=True)
class Volume:
    name: str
    mountpoint: str  # on the engine's host


@dataclass(frozen=True)
class VolumeMount:
    name: str  # empty for an anonymous volume, which is removed with its container
    target: str
    read_only: bool = False
    subpath: str | None = None  # one file or folder of the volume; it must exist, and pass through no link
    seed: bool = False  # whether an empty volume starts with the image's files at `target`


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


async def mount_config(docker: Docker, mount: VolumeMount) -> dict[str, Any]:
    config = {"Target": mount.target, "ReadOnly": mount.read_only}
    if mount.subpath:
        # Engines before 26 cannot mount part of a volume, but every engine can bind its own files.
        mountpoint = (await DockerVolume(docker.api, mount.name).show())["Mountpoint"]
        return {**config, "Type": "bind", "Source": f"{mountpoint}/{mount.subpath}"}
    options: dict[str, Any] = {"NoCopy": not mount.seed}
    if not mount.name:
        options["Labels"] = owner_labels()
    return {**config, "Type": "volume", "Source": mount.name, "VolumeOptions": options}


async def remove_volume(docker: Docker, name: str) -> None:
    with suppress(*ENGINE_FAULTS):
        await uninterrupted(DockerVolume(docker.api, name).delete())
