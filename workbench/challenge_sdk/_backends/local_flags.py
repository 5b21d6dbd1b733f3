"""A job as arguments of the `docker` program. No variable's value is among them: anyone can read those."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from workbench.challenge_sdk._types import DockerRunSpec
from workbench.sandbox.limits import DockerExecutorError, run_flags
from workbench.sandbox.ownership import owner_labels

_LONGEST_LINE = 65_000
# Variables that would steer the `docker` program itself, or a helper that it starts.
_STEERING = re.compile(
    r"(DOCKER|LD|DYLD|SSL|SSH|XDG|OTEL|BASH|GCONV|GLIBC|PYTHON|AWS|CLOUDSDK)_?.*|.*_PROXY"
    r"|GO[A-Z]*|.*PATH|HOME|ENV|SHELL(OPTS)?|PS4|TMPDIR",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Variables:
    """`file` is for `--env-file`. What a line of it cannot hold is `inherited` from the program."""

    file: bytes
    inherited: dict[str, str]

    @property
    def flags(self) -> list[str]:
        return [*(["--env-file", "/dev/stdin"] if self.file else []), *repeated("-e", self.inherited)]


def split_variables(env: Mapping[str, str]) -> Variables:
    lines, inherited = [], {}
    for name, value in env.items():
        line = f"{name}={value}\n".encode()
        if len(line) < _LONGEST_LINE and "\n" not in value and "\r" not in value:
            lines.append(line)
        elif _STEERING.fullmatch(name):
            raise DockerExecutorError(
                f"The variable {name} must be one line of under {_LONGEST_LINE:,} bytes, "
                "since its name means something to Docker's own program. Shorten or rename it."
            )
        else:
            inherited[name] = value
    return Variables(b"".join(lines), inherited)


def container_flags(spec: DockerRunSpec, name: str, labels: Mapping[str, str]) -> list[str]:
    targets = {mount.target for mount in spec.mounts}
    tmpfs = tuple(entry for entry in spec.limits.tmpfs if entry.partition(":")[0] not in targets)
    binds = [
        _mount("type=bind", f"source={it.source}", f"target={it.target}", f"readonly={int(it.read_only)}")
        for it in spec.mounts
    ]
    return [
        *("--name", name),
        *run_flags(replace(spec.limits, tmpfs=tmpfs)),
        *("--log-driver", "none"),  # output is read as it comes; a flood must not fill the engine's disk
        *repeated("--label", [f"{key}={value}" for key, value in labels.items()]),
        *repeated("--mount", binds),
        *(["--workdir", spec.workdir] if spec.workdir else []),
        *(["--interactive"] if spec.stdin is not None else []),
    ]


def memory_folder_flags(folders: Mapping[str, str]) -> list[str]:
    """Volumes, because an older runc gives a plain tmpfs the mode of the image's folder beneath it."""
    driver = ["volume-nocopy", "volume-driver=local", "volume-opt=type=tmpfs", "volume-opt=device=tmpfs"]
    labels = [f"volume-label={key}={value}" for key, value in owner_labels().items()]
    mounts = [
        _mount("type=volume", f"target={to}", *driver, *labels, f"volume-opt=o=noexec,nosuid,nodev,{options}")
        for to, options in folders.items()
    ]
    return repeated("--mount", mounts)


def repeated(flag: str, values: Iterable[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]


def _mount(*fields: str) -> str:
    """`--mount` is a line of CSV, which can quote any path."""
    line = io.StringIO()
    csv.writer(line).writerow(fields)
    return line.getvalue().removesuffix("\r\n")
