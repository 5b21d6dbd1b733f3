"""Removes containers, networks and volumes by label: one environment's, or those of dead owners."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from aiodocker.networks import DockerNetwork

from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.ownership import ENVIRONMENT, OWNER, is_abandoned
from workbench.sandbox.volumes import remove_volume

CACHE_PREFIX = "workbench-cache"


@dataclass(frozen=True)
class Found:
    containers: list[str]
    networks: list[str]
    volumes: list[str]

    def __len__(self) -> int:
        return len(self.containers) + len(self.networks) + len(self.volumes)


async def find_abandoned(docker: Docker) -> Found:
    return await _find(docker, OWNER, is_abandoned)


async def sweep(docker: Docker) -> Found:
    """Removes what dead owners left. A live run's objects and strangers' are never touched."""
    found = await find_abandoned(docker)
    await _remove(docker, found)
    return found


async def remove_caches(docker: Docker) -> int:
    """Removes the cache volumes that no container is using."""
    listed = await docker.api.volumes.list(filters={"name": [CACHE_PREFIX], "dangling": ["true"]})
    names = [volume["Name"] for volume in listed["Volumes"] or () if volume["Name"].startswith(CACHE_PREFIX)]
    await _remove(docker, Found([], [], names))
    return len(names)


async def remove_environment(docker: Docker, name: str) -> None:
    await _remove(docker, await _find(docker, f"{ENVIRONMENT}={name}", lambda labels: True))


async def _find(docker: Docker, label: str, wanted: Callable[[Mapping[str, str]], bool]) -> Found:
    filters = {"label": [label]}
    containers, networks, volumes = await asyncio.gather(
        docker.api.containers.list(all=True, filters=filters),
        docker.api.networks.list(filters=filters),
        docker.api.volumes.list(filters=filters),
    )
    return Found(
        [container.id for container in containers if wanted(container["Labels"])],
        [network["Id"] for network in networks if wanted(network["Labels"])],
        [
            volume["Name"]
            for volume in volumes["Volumes"] or ()
            if wanted(volume["Labels"]) and not volume["Name"].startswith(CACHE_PREFIX)
        ],
    )


async def _remove(docker: Docker, found: Found) -> None:
    failures = await asyncio.gather(*map(docker.remove_container, found.containers), return_exceptions=True)
    await asyncio.gather(
        *(_remove_network(docker, network) for network in found.networks),
        *(remove_volume(docker, volume) for volume in found.volumes),
    )
    if failure := next(filter(None, failures), None):
        raise failure


async def _remove_network(docker: Docker, network_id: str) -> None:
    with suppress(DockerError):  # another process's sweep may have been first
        await DockerNetwork(docker.api, network_id).delete()
