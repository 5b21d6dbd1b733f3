"""Runs untrusted containers from a challenge's own code: on one machine, on a Swarm, or through a broker.

Only the names in `__all__` are public.
"""

from workbench.challenge_sdk._executor import DockerExecutor
from workbench.challenge_sdk._types import DockerContainerInfo, DockerMount, DockerRunResult, DockerRunSpec
from workbench.sandbox.limits import DockerExecutorError, DockerExecutorSettings, DockerLimits

__all__ = [
    "DockerContainerInfo",
    "DockerExecutor",
    "DockerExecutorError",
    "DockerExecutorSettings",
    "DockerLimits",
    "DockerMount",
    "DockerRunResult",
    "DockerRunSpec",
]
