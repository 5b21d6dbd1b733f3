"""What the executor and the broker say to each other.

A request is one JSON object. The answer to `run` and `exec` is a line of JSON for each event, and ends with a
`result` or an `error`. A field that the broker does not know is refused, never ignored.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from workbench.base.events import Stream
from workbench.challenge_sdk._types import DockerContainerInfo
from workbench.sandbox.limits import DockerLimits

CHALLENGE_HEADER = "X-Platform-Challenge-Slug"
PATH = "/v1/docker/"
LONGEST_TIMEOUT = 86_400
LARGEST_LOG_LIMIT = 16 << 20
HEARTBEAT_SECONDS = 5
PIECE = 1 << 17


class _Message(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64", frozen=True)


class _Request(_Message):
    model_config = ConfigDict(extra="forbid")


class MountRequest(_Request):
    """There is no field for a path: the broker mounts nothing of its own host."""

    target: str
    archive: bytes
    read_only: bool = True
    is_file: bool = False


class ExecRequest(_Request):
    name: str
    command: tuple[str, ...]
    timeout_seconds: float = Field(default=900, gt=0, le=LONGEST_TIMEOUT)
    log_limit_bytes: int = Field(default=64_000, ge=0, le=LARGEST_LOG_LIMIT)
    stream: bool = False


class RunRequest(ExecRequest):
    image: str
    mounts: tuple[MountRequest, ...] = ()
    workdir: str | None = None
    env: dict[str, str] = {}
    labels: dict[str, str] = {}
    limits: DockerLimits = DockerLimits()
    image_pull_policy: str | None = None
    stdin: bytes | None = None
    node_labels: dict[str, str] = {}


class SelectRequest(_Request):
    job_id: str | None = Field(default=None, pattern=r"^[^\x00]*$", max_length=4096)
    name: str | None = Field(default=None, pattern=r"^[^\x00]*$", max_length=4096)


class Listing(_Message):
    containers: list[DockerContainerInfo]


class Heartbeat(_Message):
    event: Literal["heartbeat"] = "heartbeat"


class OutputPiece(_Message):
    event: Literal["output"] = "output"
    stream: Stream
    data: bytes
    dropped_before: int = 0


class MountPiece(_Message):
    event: Literal["mount"] = "mount"
    index: int
    data: bytes


class Result(_Message):
    event: Literal["result"] = "result"
    returncode: int
    timed_out: bool
    oom_killed: bool
    warnings: tuple[str, ...]
    checksums: dict[int, str]


class Failure(_Message):
    event: Literal["error"] = "error"
    message: str


Event = Heartbeat | OutputPiece | MountPiece | Result | Failure
EVENTS: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="event")])
