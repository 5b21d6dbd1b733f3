"""The one definition of a container's hardening and limits, for the executor and for every sandbox."""

import json
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from workbench.base.errors import UserError

_SIZE = re.compile(r"([0-9]{1,20}(?:\.[0-9]+)?) ?([kmgtp]?)i?b?", re.IGNORECASE | re.ASCII)
_ULIMIT = re.compile(r"([a-z]+)=(-1|[0-9]{1,19})(?::(-1|[0-9]{1,19}))?")
_LEAST_MEMORY = 6 * 1024**2
_LEAST_CPUS = 0.01
UNLIMITED_SWAP = "-1"


class DockerExecutorError(RuntimeError):
    """A job was refused or could not be run. A command that runs and fails is a result, not an error."""


@dataclass(frozen=True)
class DockerLimits:
    """What a container may use and do. `memory_swap` is memory plus swap, as in `docker run`."""

    cpus: float = 2.0
    memory: str = "4g"
    memory_swap: str | None = "4g"
    pids_limit: int = 512
    network: str = "none"
    read_only: bool = True
    user: str | None = None
    tmpfs: tuple[str, ...] = ("/tmp:rw,noexec,nosuid,size=512m",)
    ulimits: tuple[str, ...] = ("nofile=1024:1024",)
    cap_drop: tuple[str, ...] = ("ALL",)
    security_opt: tuple[str, ...] = ("no-new-privileges",)
    init: bool = True
    gpu_count: int | None = None
    privileged: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if problem := _problem(name, value):
                raise DockerExecutorError(f"The limit {name}={value!r} {problem}.")


class DockerExecutorSettings(BaseSettings):
    """The `CHALLENGE_DOCKER_*` variables. One that is empty counts as not set."""

    model_config = SettingsConfigDict(env_prefix="CHALLENGE_", env_ignore_empty=True, extra="ignore")

    docker_enabled: bool = False
    docker_bin: str = "docker"
    docker_backend: str = "cli"
    docker_network: str = DockerLimits.network
    docker_cpus: float = DockerLimits.cpus
    docker_memory: str = DockerLimits.memory
    docker_memory_swap: str | None = DockerLimits.memory_swap
    docker_pids_limit: int = DockerLimits.pids_limit
    docker_read_only: bool = DockerLimits.read_only
    docker_user: str | None = DockerLimits.user
    docker_allowed_images: Annotated[tuple[str, ...], NoDecode] = ()
    docker_broker_url: str | None = None
    docker_broker_token: str | None = Field(default=None, repr=False)
    docker_broker_token_file: str | Path | None = None

    @field_validator("docker_allowed_images", mode="before")
    @classmethod
    def _read_list(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        try:
            return json.loads(value)
        except ValueError:
            raise ValueError('must be a JSON array, such as ["python:3.12", "ghcr.io/acme/"]') from None

    @field_validator("docker_cpus", "docker_memory", "docker_memory_swap", "docker_pids_limit")
    @classmethod
    def _check_limit(cls, value: object, info: ValidationInfo) -> object:
        if problem := _problem(str(info.field_name).removeprefix("docker_"), value):
            raise ValueError(problem)
        return value


def read_settings() -> DockerExecutorSettings:
    """The settings in the environment. Raises `UserError`, naming each variable that is wrong."""
    try:
        return DockerExecutorSettings()
    except ValidationError as error:
        lines = (
            f"CHALLENGE_{str(found['loc'][0]).upper()}={found['input']} "
            f"{found['msg'].removeprefix('Value error, ').removeprefix('Input ')}. Correct or unset it."
            for found in error.errors()
        )
        raise UserError("\n".join(lines)) from None


def limits_from(settings: DockerExecutorSettings, defaults: DockerLimits) -> DockerLimits:
    """`defaults`, overridden only by the variables that are set."""
    changes = {
        name: getattr(settings, f"docker_{name}")
        for name in vars(defaults)
        if f"docker_{name}" in settings.model_fields_set
    }
    if "memory" in changes and defaults.memory_swap == defaults.memory:
        changes.setdefault("memory_swap", changes["memory"])  # no swap before, so none now
    return replace(defaults, **changes)


def fit(limits: DockerLimits, cpus: float, memory: int) -> DockerLimits:
    """Lower the limits to an engine with this many CPUs and bytes of memory; 0 stands for unknown."""
    if 0 < cpus < limits.cpus:
        limits = replace(limits, cpus=float(cpus))
    if _LEAST_MEMORY <= memory < size_in_bytes(limits.memory):
        swap = str(memory) if _swap(limits) == limits.memory else limits.memory_swap
        limits = replace(limits, memory=str(memory), memory_swap=swap)
    return limits


def host_config(limits: DockerLimits) -> dict[str, Any]:
    """The Engine API's `HostConfig`. `limits.user` is not part of it: it goes beside it, as `User`."""
    config: dict[str, Any] = {
        "NetworkMode": limits.network,
        "NanoCpus": nano_cpus(limits),
        "Memory": size_in_bytes(limits.memory),
        "PidsLimit": limits.pids_limit,
        "CapDrop": list(limits.cap_drop),
        "SecurityOpt": list(limits.security_opt),
        "Init": limits.init,
        "ReadonlyRootfs": limits.read_only,
        "Privileged": limits.privileged,
        "Tmpfs": dict(entry.partition(":")[::2] for entry in limits.tmpfs),
        "Ulimits": [_ulimit(entry) for entry in limits.ulimits],
    }
    if swap := _swap(limits):
        config["MemorySwap"] = -1 if swap == UNLIMITED_SWAP else size_in_bytes(swap)
    if limits.gpu_count:
        config["DeviceRequests"] = [{"Count": limits.gpu_count, "Capabilities": [["gpu"]]}]
    return config


def run_flags(limits: DockerLimits) -> list[str]:
    """The same as `host_config`, and the user, as flags of `docker run`."""
    options = [
        ("--network", limits.network),
        ("--cpus", round(limits.cpus, 9)),
        ("--memory", limits.memory),
        ("--memory-swap", _swap(limits)),
        ("--pids-limit", limits.pids_limit),
        *(("--cap-drop", entry) for entry in limits.cap_drop),
        *(("--security-opt", entry) for entry in limits.security_opt),
        *(("--tmpfs", entry) for entry in limits.tmpfs),
        *(("--ulimit", entry) for entry in limits.ulimits),
        ("--user", limits.user),
        ("--gpus", limits.gpu_count),
    ]
    switches = {"--init": limits.init, "--read-only": limits.read_only, "--privileged": limits.privileged}
    flags = [word for flag, value in options if value for word in (flag, str(value))]
    return flags + [flag for flag, wanted in switches.items() if wanted]


def nano_cpus(limits: DockerLimits) -> int:
    return round(limits.cpus * 10**9)


def size_in_bytes(text: str) -> int:
    """Reads a size as Docker does: `512m`, `4g`, `1.5GiB`, or plain bytes. Raises `ValueError`."""
    if not (match := _SIZE.fullmatch(text)):
        raise ValueError(f"{text!r} is not a size such as 512m or 4g")
    return int(float(match[1]) * 1024 ** " kmgtp".index(match[2].lower() or " "))


def _swap(limits: DockerLimits) -> str | None:
    """Docker rejects a total below the memory limit, so the total rises with the memory."""
    if limits.memory_swap is None or limits.memory_swap == UNLIMITED_SWAP:
        return limits.memory_swap
    return max(limits.memory, limits.memory_swap, key=size_in_bytes)


def _ulimit(entry: str) -> dict[str, Any]:
    name, soft, *hard = re.split("[=:]", entry)
    return {"Name": name, "Soft": int(soft), "Hard": int(hard[0] if hard else soft)}


def _problem(name: str, value: Any) -> str | None:
    match name:
        case "cpus" if type(value) not in (int, float) or not _LEAST_CPUS <= value < math.inf:
            return f"must be a positive, finite number, at least {_LEAST_CPUS}"
        case "memory" if not _is_memory(value):
            return "must be a size of at least 6m, such as 512m or 4g"
        case "memory_swap" if value not in (None, UNLIMITED_SWAP) and not _is_memory(value):
            return "must be a size of at least 6m, such as 512m or 4g"
        case "pids_limit" | "gpu_count" if not _is_count(value) and (name, value) != ("gpu_count", None):
            return "must be a positive integer"
        case "tmpfs" | "ulimits" | "cap_drop" | "security_opt":
            return _list_problem(name, value)
    return None


def _list_problem(name: str, entries: Any) -> str | None:
    if not isinstance(entries, tuple | list) or not all(isinstance(e, str) and e.strip() for e in entries):
        return "must be a tuple of strings, none of them blank"
    if name in ("cap_drop", "security_opt") and not entries:
        return "must not be empty"
    if name == "tmpfs" and not all(entry.startswith("/") for entry in entries):
        return "must hold absolute paths, such as /tmp:rw,size=512m"
    if name == "ulimits" and not all(map(_ULIMIT.fullmatch, entries)):
        return "must hold entries such as nofile=1024:1024"
    return None


def _is_memory(value: object) -> bool:
    return isinstance(value, str) and bool(_SIZE.fullmatch(value)) and size_in_bytes(value) >= _LEAST_MEMORY


def _is_count(value: object) -> bool:
    return type(value) is int and value >= 1
