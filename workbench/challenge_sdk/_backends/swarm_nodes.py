"""Chooses the nodes that may run a job, and the limits that fit all of them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from workbench.challenge_sdk._job import fit_and_tell
from workbench.challenge_sdk._types import DockerRunSpec
from workbench.sandbox.limits import DockerExecutorError, DockerLimits, size_in_bytes

GPU = "NVIDIA-GPU"
_OLDEST_ENGINE = (20, 10)  # older ones ignore a service's capabilities and ulimits
_FIRST_WITH_TMPFS_OPTIONS = (27, 1)


@dataclass(frozen=True)
class Node:
    id: str
    name: str
    is_available: bool
    is_manager: bool
    labels: Mapping[str, str]
    version: tuple[int, ...]
    cpus: float
    memory: int
    gpus: tuple[str, ...]

    @classmethod
    def parse(cls, node: Mapping[str, Any]) -> "Node":
        description = node.get("Description", {})
        resources = description.get("Resources", {})
        declared = [next(iter(resource.values())) for resource in resources.get("GenericResources") or ()]
        state = (
            node["Status"]["State"],
            node["Spec"]["Availability"],
            description.get("Platform", {}).get("OS"),
        )
        return cls(
            id=node["ID"],
            name=description.get("Hostname", node["ID"]),
            is_available=state == ("ready", "active", "linux"),
            is_manager=node["Spec"]["Role"] == "manager",
            labels=node["Spec"].get("Labels") or {},
            version=engine_version(description.get("Engine", {}).get("EngineVersion", "")),
            cpus=resources.get("NanoCPUs", 0) / 1e9,
            memory=resources.get("MemoryBytes", 0),
            gpus=tuple(name for it in declared if it["Kind"] == GPU for name in _gpu_names(it["Value"])),
        )


@dataclass(frozen=True)
class Placement:
    nodes: list[Node]
    constraints: list[str]
    limits: DockerLimits
    has_tmpfs_options: bool
    warnings: tuple[str, ...]
    leased_gpus: tuple[str, ...] = ()


def engine_version(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", text)[:2]))


def place(spec: DockerRunSpec, nodes: Sequence[Node]) -> Placement:
    """Raises at once if no node could ever run the job, where Swarm would leave it pending."""
    suitable = [node for node in nodes if _suits(node, spec)]
    if not suitable:
        needs = [f"the label {key}={value}" for key, value in spec.node_labels.items()]
        needs += [f"{spec.limits.gpu_count} of the resource {GPU}"] if spec.limits.gpu_count else []
        raise DockerExecutorError(
            f"No ready, active node of the Swarm has {' and '.join(needs) or 'Engine 20.10 or later'}. "
            "See `docker node ls` and `docker node inspect`."
        )
    chosen = [node for node in suitable if _is_large_enough(node, spec.limits)]
    chosen = chosen or [max(suitable, key=lambda node: (node.memory, node.cpus))]
    cpus, memory = min(node.cpus for node in chosen), min(node.memory for node in chosen)
    limits, warnings = fit_and_tell(spec.limits, cpus, memory, "the Swarm's nodes")
    # The labels are named too, for a node that joins while the job waits.
    constraints = [f"node.labels.{key}=={value}" for key, value in spec.node_labels.items()]
    constraints += [f"node.id!={node.id}" for node in nodes if node not in chosen]
    involved = [node for node in nodes if node in chosen or node.is_manager]
    has_tmpfs_options = all(node.version >= _FIRST_WITH_TMPFS_OPTIONS for node in involved)
    return Placement(chosen, constraints, limits, has_tmpfs_options, warnings)


def _gpu_names(declared: str | int) -> list[str]:
    """A node declares each GPU by its name, or just how many it has."""
    return [declared] if isinstance(declared, str) else [str(index) for index in range(declared)]


def _suits(node: Node, spec: DockerRunSpec) -> bool:
    return (
        node.is_available
        and node.version >= _OLDEST_ENGINE
        and spec.node_labels.items() <= node.labels.items()
        and len(node.gpus) >= (spec.limits.gpu_count or 0)
    )


def _is_large_enough(node: Node, limits: DockerLimits) -> bool:
    """A default is lowered to fit any node. A value that the caller chose looks for one that has it."""
    has_cpus = limits.cpus == DockerLimits.cpus or node.cpus >= limits.cpus
    return has_cpus and (limits.memory == DockerLimits.memory or node.memory >= size_in_bytes(limits.memory))
