"""Turns a client's request into a job, within what the broker's operator allows."""

import posixpath
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from workbench.challenge_sdk._broker.protocol import LONGEST_TIMEOUT, MountRequest, RunRequest
from workbench.challenge_sdk._job import Job, fit_and_tell
from workbench.challenge_sdk._rules import (
    NO_NEW_PRIVILEGES,
    check_image,
    check_name,
    checked,
    checked_targets,
)
from workbench.challenge_sdk._transport.archive import Budget, unpack
from workbench.challenge_sdk._transport.parcels import Parcel, make_parcel
from workbench.challenge_sdk._transport.wrapper import with_stdin
from workbench.challenge_sdk._types import DockerRunSpec
from workbench.sandbox.limits import UNLIMITED_SWAP, DockerExecutorError, DockerLimits, size_in_bytes

# The others, such as rtprio and memlock, grant power instead of taking it away.
_HARMLESS_ULIMITS = ("nofile", "nproc", "fsize", "cpu", "stack", "data")


class Forbidden(DockerExecutorError):
    """The request is sound, but this broker does not allow it."""


@dataclass(frozen=True)
class Policy:
    """`ceiling` holds the most CPUs, memory, swap and processes for one job, and the user if it is fixed."""

    allowed_images: tuple[str, ...]
    ceiling: DockerLimits = field(default_factory=DockerLimits)
    networks: tuple[str, ...] = ()
    node_labels: Mapping[str, str] = field(default_factory=dict)
    max_gpus: int = 0
    max_timeout: int = LONGEST_TIMEOUT
    max_jobs: int = 8
    max_jobs_each: int = 4

    def admit(self, challenge: str, request: RunRequest) -> tuple[Job, tuple[str, ...]]:
        """The job, and warnings about the limits that were lowered for it."""
        self._check_allowed(request)
        _check_locked_down(request.limits)
        check_name(request.name, "name")
        limits, warnings = self._lowered(request.limits)
        given = request.model_dump(include={"workdir", "env", "labels", "image_pull_policy", "stdin"})
        node_labels = {**request.node_labels, **self.node_labels}
        spec = DockerRunSpec(request.image, request.command, limits=limits, node_labels=node_labels, **given)
        spec = checked(spec, self.allowed_images)
        budget = Budget()
        targets = checked_targets([mount.target for mount in request.mounts])
        parcels = tuple(_parcel(to, mount, budget) for to, mount in zip(targets, request.mounts, strict=True))
        with_stdin(spec, parcels)
        return Job(challenge, request.name, spec, request.timeout_seconds, parcels), warnings

    def check_timeout(self, seconds: float) -> None:
        if seconds > self.max_timeout:
            raise Forbidden(f"This broker allows a timeout of at most {self.max_timeout:,} s.")

    def _check_allowed(self, request: RunRequest) -> None:
        limits = request.limits
        self.check_timeout(request.timeout_seconds)
        try:
            check_image(request.image, self.allowed_images)
        except DockerExecutorError as error:
            raise Forbidden(str(error)) from None
        if limits.privileged:
            raise Forbidden("This broker runs no privileged job.")
        if limits.network not in ("none", *self.networks):
            raise Forbidden(
                f"This broker does not allow the network {limits.network!r}. See --allow-network."
            )
        if (limits.gpu_count or 0) > self.max_gpus:
            raise Forbidden(f"This broker gives a job at most {self.max_gpus} GPUs. See --max-gpus.")
        if "NVIDIA_VISIBLE_DEVICES" in request.env:
            raise Forbidden("This broker chooses a job's GPUs. Set gpu_count, not NVIDIA_VISIBLE_DEVICES.")
        if self.ceiling.user and limits.user not in (None, self.ceiling.user):
            raise Forbidden(f"This broker runs every job as the user {self.ceiling.user}.")
        for key, value in self.node_labels.items():
            if request.node_labels.get(key, value) != value:
                raise Forbidden(f"This broker places every job on nodes with the label {key}={value}.")

    def _lowered(self, asked: DockerLimits) -> tuple[DockerLimits, tuple[str, ...]]:
        most, place = self.ceiling, "the broker's limits"
        limits, warnings = fit_and_tell(asked, most.cpus, size_in_bytes(most.memory), place)
        limits = replace(
            limits, user=limits.user or most.user, pids_limit=min(asked.pids_limit, most.pids_limit)
        )
        if _total_memory(limits) > _total_memory(most):
            limits = replace(limits, memory_swap=str(int(_total_memory(most))))
        for name in ("pids_limit", "memory_swap"):
            before, after = getattr(asked, name), getattr(limits, name)
            if before not in (after, getattr(DockerLimits, name)):
                warnings += (f"{name} was lowered from {before} to {after}, to fit {place}.",)
        return limits, warnings


def _check_locked_down(limits: DockerLimits) -> None:
    # Any other security option could name a file of the broker's host.
    required = {
        "a read-only root": limits.read_only,
        "init": limits.init,
        "cap_drop to hold ALL": "ALL" in limits.cap_drop,
        "security_opt to be no-new-privileges alone": all(
            map(NO_NEW_PRIVILEGES.fullmatch, limits.security_opt)
        ),
        f"ulimits to be among {', '.join(_HARMLESS_ULIMITS)}": all(
            entry.partition("=")[0] in _HARMLESS_ULIMITS or entry in ("core=0", "core=0:0")
            for entry in limits.ulimits
        ),
    }
    if unmet := [requirement for requirement, is_met in required.items() if not is_met]:
        raise DockerExecutorError(f"The broker requires {'; '.join(unmet)}.")


def _total_memory(limits: DockerLimits) -> float:
    memory = size_in_bytes(limits.memory)
    if limits.memory_swap == UNLIMITED_SWAP:
        return float("inf")
    return 2 * memory if limits.memory_swap is None else max(memory, size_in_bytes(limits.memory_swap))


def _parcel(target: str, mount: MountRequest, budget: Budget) -> Parcel:
    """Packed anew, so that the node's tar sees only what was checked here."""
    tree, dropped = unpack(mount.archive, budget)
    if dropped:
        raise DockerExecutorError(
            f"The archive for {target} holds a {dropped[0]}. Send files and folders only."
        )
    name = posixpath.basename(target)
    if mount.is_file and (list(tree) != [name] or tree[name].is_folder):
        raise DockerExecutorError(f"The archive for {target} must hold just the file {name}.")
    return make_parcel(target, tree, read_only=mount.read_only, is_file=mount.is_file)
