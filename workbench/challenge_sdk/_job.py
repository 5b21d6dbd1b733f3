"""A checked job on its way to a backend, and what a backend must be able to do."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from workbench.challenge_sdk._output import Output
from workbench.challenge_sdk._transport.parcels import Parcel
from workbench.challenge_sdk._types import DockerContainerInfo, DockerRunSpec
from workbench.sandbox.limits import DockerLimits, fit, size_in_bytes
from workbench.sandbox.ownership import ROLE, owner_labels

CHALLENGE = "platform.challenge"
JOB = "platform.job"
TASK = "platform.task"
RESERVED_LABELS = ("workbench.", "com.docker.")
TIMED_OUT = 124
KILLED = 137
_NAME = "workbench.job-name"
_IMAGE = "workbench.job-image"


@dataclass(frozen=True)
class Job:
    """`spec.mounts` are paths of this host; `parcels` are mounts that travel with the job."""

    challenge: str
    name: str
    spec: DockerRunSpec
    timeout: float
    parcels: tuple[Parcel, ...] = ()

    @property
    def labels(self) -> dict[str, str]:
        ours = {CHALLENGE: self.challenge, _NAME: self.name, _IMAGE: self.spec.image, ROLE: "job"}
        return {**self.spec.labels, **ours, **owner_labels()}

    @property
    def scoped_name(self) -> str:
        """A name that clashes only within one challenge, and that Swarm's stricter rules allow."""
        readable = re.sub(r"[^A-Za-z0-9]+", "-", self.name)[:40].strip("-")
        digest = hashlib.sha256(f"{self.challenge}\0{self.name}".encode()).hexdigest()
        return f"{readable}-{digest[:20]}"


@dataclass(frozen=True)
class Outcome:
    """`returned` holds an archive for each writable parcel, by index; an empty one if the job removed it."""

    returncode: int
    timed_out: bool = False
    oom_killed: bool = False
    warnings: tuple[str, ...] = ()
    returned: Mapping[int, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Selection:
    """Some of one challenge's jobs."""

    challenge: str
    job_id: str | None = None
    name: str | None = None

    @property
    def label_filters(self) -> list[str]:
        wanted = {CHALLENGE: self.challenge, JOB: self.job_id, _NAME: self.name}
        return [f"{key}={value}" for key, value in wanted.items() if value is not None]


class Backend(Protocol):
    async def run(self, job: Job, output: Output) -> Outcome: ...

    async def exec(
        self, selection: Selection, command: Sequence[str], timeout: float, output: Output
    ) -> Outcome: ...

    async def find(self, selection: Selection) -> list[DockerContainerInfo]: ...

    async def remove(self, selection: Selection) -> None: ...


def describe(identifier: str, status: str, created: str, labels: Mapping[str, str]) -> DockerContainerInfo:
    shown = {key: value for key, value in labels.items() if not key.startswith(RESERVED_LABELS)}
    name, image = labels.get(_NAME, identifier), labels.get(_IMAGE, "")
    return DockerContainerInfo(
        identifier, name, image, status, labels.get(JOB), labels.get(TASK), created, shown
    )


def fit_and_tell(
    limits: DockerLimits, cpus: float, memory: int, place: str
) -> tuple[DockerLimits, tuple[str, ...]]:
    """A default is lowered quietly; a value that the caller chose is lowered with a warning."""
    fitted = fit(limits, cpus, memory)
    warnings = []
    if limits.cpus not in (fitted.cpus, DockerLimits.cpus):
        warnings.append(f"cpus was lowered from {limits.cpus:g} to {fitted.cpus:g}, to fit {place}.")
    if limits.memory not in (fitted.memory, DockerLimits.memory):
        mebibytes = size_in_bytes(fitted.memory) >> 20
        warnings.append(f"memory was lowered from {limits.memory} to {mebibytes}m, to fit {place}.")
    return fitted, tuple(warnings)
