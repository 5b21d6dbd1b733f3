"""Shares out a Swarm's GPUs where the manager cannot.

An older manager evicts any task that has reserved a generic resource as soon as a network is added to its
node, and every job brings a network. So the job holds a lease on each GPU instead: a config, whose
name Swarm keeps unique.
"""

import asyncio
import hashlib
import random
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from workbench.base.concurrency import uninterrupted
from workbench.challenge_sdk._backends.swarm_nodes import Node, Placement
from workbench.challenge_sdk._backends.swarm_objects import is_old, remove_abandoned_jobs
from workbench.challenge_sdk._job import Job
from workbench.sandbox.docker import ENGINE_FAULTS, Docker, DockerError
from workbench.sandbox.limits import DockerExecutorError

_UNSHARED = "Before Engine 26, jobs share out the GPUs among themselves, unseen by Swarm's other services."


@asynccontextmanager
async def with_gpus(
    docker: Docker, job: Job, placement: Placement, patience: float
) -> AsyncIterator[Placement]:
    """Waits for free GPUs, and yields the placement narrowed to their node."""
    if not job.spec.limits.gpu_count or not is_old(docker):
        yield placement
        return
    leases = _Leases(docker, job, job.spec.limits.gpu_count)
    deadline = time.monotonic() + patience
    try:
        while not (node := await uninterrupted(leases.take(placement.nodes))):
            if time.monotonic() > deadline:
                raise DockerExecutorError(
                    f"The job did not start within {patience:g} s: insufficient resources, no GPU is free."
                )
            await remove_abandoned_jobs(docker)
            await asyncio.sleep(random.uniform(0.2, 1))  # two that each hold half must not retry in step
        yield replace(
            placement,
            constraints=[f"node.id=={node.id}"],
            leased_gpus=tuple(leases.held),
            warnings=(*placement.warnings, _UNSHARED),
        )
    finally:
        await uninterrupted(leases.release())


class _Leases:
    def __init__(self, docker: Docker, job: Job, count: int) -> None:
        self.held: dict[str, str] = {}
        self._docker = docker
        self._labels = job.labels
        self._count = count

    async def take(self, nodes: list[Node]) -> Node | None:
        for node in nodes:
            for gpu in node.gpus:
                await self._try(node, gpu)
                if len(self.held) == self._count:
                    return node
            await self.release()
        return None

    async def release(self) -> None:
        while self.held:
            with suppress(*ENGINE_FAULTS):  # what stays is swept once this process has ended
                await self._docker.api.configs.delete(self.held.popitem()[1])

    async def _try(self, node: Node, gpu: str) -> None:
        name = "workbench-gpu-" + hashlib.sha256(f"{node.id}/{gpu}".encode()).hexdigest()[:32]
        try:
            self.held[gpu] = (await self._docker.api.configs.create(name, gpu, labels=self._labels))["ID"]
        except DockerError as error:
            if error.status != 409:
                raise
