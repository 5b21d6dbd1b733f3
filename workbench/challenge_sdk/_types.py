"""What callers hand to the executor and get back. Fields may be added at the end, and never moved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from workbench.sandbox.limits import DockerExecutorError, DockerLimits

# A spec that holds this very object was given no limits, and takes its executor's.
NO_LIMITS_GIVEN = DockerLimits()


@dataclass(frozen=True)
class DockerMount:
    """A file or folder of the caller's, seen by the job at `target`."""

    source: Path
    target: str
    read_only: bool = True

    def as_volume_arg(self) -> str:
        """The value for `docker run -v`, which has no way to write a colon in a path."""
        source = str(Path(self.source).resolve())
        if ":" in source + self.target:
            raise DockerExecutorError(f"A -v argument cannot hold the colon in {source} or {self.target}.")
        return f"{source}:{self.target}:{'ro' if self.read_only else 'rw'}"


@dataclass(frozen=True)
class DockerRunSpec:
    """One job. `node_labels` chooses among a Swarm's nodes."""

    image: str
    command: tuple[str, ...]
    mounts: tuple[DockerMount, ...] = ()
    workdir: str | None = None
    env: Mapping[str, str] = field(default_factory=dict, repr=False)
    labels: Mapping[str, str] = field(default_factory=dict)
    name: str | None = None
    limits: DockerLimits = NO_LIMITS_GIVEN
    image_pull_policy: str | None = None
    stdin: bytes | None = field(default=None, kw_only=True, repr=False)
    node_labels: Mapping[str, str] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class DockerRunResult:
    """How a job ended. `warnings` names whatever was asked for and not fully done."""

    container_name: str
    stdout: str
    stderr: str
    returncode: int
    timed_out: bool = False
    oom_killed: bool = field(default=False, kw_only=True)
    stdout_truncated: bool = field(default=False, kw_only=True)
    stderr_truncated: bool = field(default=False, kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class DockerContainerInfo:
    """A job that has not been removed yet."""

    container_id: str
    container_name: str
    image: str = ""
    status: str = ""
    job_id: str | None = None
    task_id: str | None = None
    created: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
