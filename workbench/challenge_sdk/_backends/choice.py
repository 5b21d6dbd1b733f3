"""Finds a backend by its name. Each is imported only when chosen, as two of them load an HTTP library."""

from workbench.challenge_sdk._job import Backend
from workbench.sandbox.limits import DockerExecutorError

LOCAL = ("cli", "docker")
QUEUE_SECONDS = 900


def engine_backend(name: str, program: str, queue_seconds: float, *, is_shared: bool = False) -> Backend:
    if name in LOCAL:
        from workbench.challenge_sdk._backends.local import LocalBackend

        return LocalBackend(program, scoped_names=is_shared)
    if name == "swarm":
        from workbench.challenge_sdk._backends.swarm import SwarmBackend

        return SwarmBackend(program, queue_seconds)
    raise DockerExecutorError(f"The backend {name!r} is unknown. Choose cli, swarm or broker.")
