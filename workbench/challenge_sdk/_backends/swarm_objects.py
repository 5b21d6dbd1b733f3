"""Makes and removes a job's service and its private network."""

import asyncio
import logging
import secrets
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from workbench.base.concurrency import uninterrupted
from workbench.challenge_sdk._backends.swarm_nodes import engine_version
from workbench.challenge_sdk._job import CHALLENGE, Job
from workbench.sandbox.docker import ENGINE_FAULTS, Docker, DockerError
from workbench.sandbox.limits import DockerExecutorError
from workbench.sandbox.ownership import OWNER, is_abandoned

NOT_A_MANAGER = "The Docker engine is not a Swarm manager. Point DOCKER_HOST at one, or use the cli backend."
_NETWORK = "workbench.job-network"


@asynccontextmanager
async def job_service(docker: Docker, job: Job, task: Mapping[str, Any]) -> AsyncIterator[str]:
    """Swarm has no network `none`. A job gets an internal overlay instead, with nobody else on it."""
    wanted = job.spec.limits.network
    is_private = wanted in ("none", "default")
    network = f"workbench-job-{secrets.token_hex(8)}" if is_private else wanted
    labels = job.labels | ({_NETWORK: network} if is_private else {})
    login = await asyncio.to_thread(_registry_login, task["ContainerSpec"]["Image"])
    made: list[str] = []

    async def create() -> None:
        if is_private:
            overlay = {"Name": network, "Driver": "overlay", "Internal": wanted == "none", "Labels": labels}
            await docker.api.networks.create(overlay)
        try:
            service = await docker.api.services.create(
                {**task, "Networks": [{"Target": network}]},
                name=job.scoped_name,
                labels=labels,
                mode=_mode(docker),
                endpoint_spec={"Mode": "dnsrr"},
                auth=login,
                registry="",  # the login names it
            )
        except DockerError as error:
            if error.status == 409:
                raise DockerExecutorError(
                    f"The name {job.name} is already in use. Choose another, or none."
                ) from None
            raise
        made.append(service["ID"])

    try:
        await uninterrupted(create())
        yield made[0]
    finally:
        try:
            await uninterrupted(remove_service(docker, made[0] if made else None, labels))
        except ENGINE_FAULTS as error:
            logging.getLogger("workbench.challenge_sdk").warning(
                "The job %s could not be removed: %s. Run `workbench clean`.", job.name, error
            )


async def remove_service(docker: Docker, service: str | None, labels: Mapping[str, str]) -> None:
    try:
        if service:
            await docker.api.services.delete(service)
    except DockerError as error:
        if error.status != 404:
            raise
    if _NETWORK in labels:
        await _remove_network(docker, labels[_NETWORK])


async def is_manager(docker: Docker) -> bool:
    return bool((await docker.api.system.info()).get("Swarm", {}).get("ControlAvailable"))


async def remove_abandoned_jobs(docker: Docker) -> int:
    """Removes the Swarm jobs of processes that have died, and counts them. Any engine may be asked."""
    if not await is_manager(docker):
        return 0
    ours = {"label": [OWNER, CHALLENGE]}
    dead = [it for it in await docker.api.services.list(filters=ours) if is_abandoned(it["Spec"]["Labels"])]
    for service in dead:
        await remove_service(docker, service["ID"], service["Spec"]["Labels"])
    for network in await docker.api.networks.list(filters={"label": [_NETWORK]}):
        if is_abandoned(network["Labels"]):
            await _remove_network(docker, network["Name"])
    for lease in await docker.api.configs.list(filters=ours):
        if is_abandoned(lease["Spec"]["Labels"]):
            with suppress(DockerError):  # another process's sweep may have been first
                await docker.api.configs.delete(lease["ID"])
    return len(dead)


async def _remove_network(docker: Docker, name: str) -> None:
    """The manager refuses until it has noticed that the task is to go."""
    for tries_left in reversed(range(100)):
        try:
            await (await docker.api.networks.get(name)).delete()
            return
        except DockerError as error:
            if error.status == 404 or "not found" in error.message:
                return
            if not tries_left or error.status >= 900:
                raise
        await asyncio.sleep(0.1)


def is_old(docker: Docker) -> bool:
    """Whether the manager may have the faults that `_mode` and `swarm_gpus` work around."""
    return engine_version(docker.version) < (26, 0)


def _mode(docker: Docker) -> dict[str, Any]:
    """An older manager never removes a job's task: the container runs on, and its variables stay stored.

    One replica that is never restarted runs just the same, and does go with its service.
    """
    if is_old(docker):
        return {"Replicated": {"Replicas": 1}}
    return {"ReplicatedJob": {"MaxConcurrent": 1, "TotalCompletions": 1}}


def _registry_login(image: str) -> dict[str, Any] | None:
    """What `--with-registry-auth` sends, so that nodes can pull a private image."""
    if image.startswith("sha256:"):
        return None
    from docker import auth, errors

    try:
        login = auth.load_config().resolve_authconfig(auth.resolve_repository_name(image)[0])
    except errors.DockerException:
        return None  # a public image needs none, and a private one fails with the node's own words
    return dict(login) if login else None
