"""Rewrites a job so that `wrapper.sh` is its first process, with the mounts in its environment."""

import base64
import math
import re
import secrets
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import PurePosixPath

from workbench.challenge_sdk._transport.archive import Entry
from workbench.challenge_sdk._transport.parcels import RETURN_LIMIT, Parcel, check_payload, make_parcel
from workbench.challenge_sdk._types import DockerRunSpec
from workbench.sandbox.limits import DockerExecutorError, size_in_bytes

SHELL = "/bin/sh"
SCRATCH = "/.workbench"
RESERVED_VARIABLES = "WORKBENCH_MOUNT_"
PACKING_SECONDS = 60
_CHUNK = 60_000  # a line of `docker --env-file` holds 64 KiB
_WATCHDOG_PROCESSES = 2
_SYSTEM_FOLDER = re.compile(r"/|/etc|/usr|/usr/local|(/usr(/local)?)?/(s?bin|lib(64)?)")
_SHELL_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


@dataclass(frozen=True)
class Wrapped:
    """`spec.command` holds the arguments for `SHELL`. `folders` need a tmpfs each, with these options."""

    spec: DockerRunSpec
    folders: dict[str, str]
    mark: str
    warnings: tuple[str, ...]


def with_stdin(spec: DockerRunSpec, parcels: Sequence[Parcel], scratch: str = SCRATCH) -> list[Parcel]:
    """Everything that the environment has to carry. Raises if that is too much."""
    cargo = list(parcels)
    if spec.stdin is not None:
        tree = {"stdin": Entry(spec.stdin, 0o400)}
        cargo.append(make_parcel(f"{scratch}/stdin", tree, read_only=True, is_file=True))
    check_payload(spec, cargo)
    return cargo


def wrap(spec: DockerRunSpec, parcels: Sequence[Parcel], timeout: float, scratch: str = SCRATCH) -> Wrapped:
    """`spec.command` must start with the image's entrypoint, since the shell takes its place."""
    cargo = with_stdin(spec, parcels, scratch)
    chunks: dict[str, str] = {}
    folders, warnings = _folders(spec, parcels)
    if cargo:
        folders[scratch] = f"mode=1777,size={RETURN_LIMIT + (2 << 20)}"
    # Docker would make a missing workdir as root, in the way of the files that belong there.
    enters_later = bool(spec.workdir and _is_under(spec.workdir, folders))
    mark = secrets.token_hex(16)
    values = {
        "mark": mark,
        "timeout": str(math.ceil(timeout)),
        "scratch": scratch,
        "stdin": "/dev/null" if spec.stdin is None else f"{scratch}/stdin",
        "workdir": str(spec.workdir) if enters_later else "",
        "confine": "yes" if any(o.startswith("no-new-privileges") for o in spec.limits.security_opt) else "",
        "programs": "sleep mkdir chmod base64 tar gzip wc sha256sum" if cargo else "sleep",
    }
    lines = [
        *(f"wb_{name}={shlex.quote(value)}" for name, value in values.items()),
        *("unpack_mounts() { :", *_unpacking(cargo, chunks), "}"),
        *("pack_mounts() { :", *_packing(parcels), "}"),
        files(__package__).joinpath("wrapper.sh").read_text("utf-8"),
    ]
    limits = replace(
        spec.limits,
        init=False,  # the shell reaps orphans itself, and as process 1 the job cannot kill it
        pids_limit=spec.limits.pids_limit + _WATCHDOG_PROCESSES,
        tmpfs=tuple(entry for entry in spec.limits.tmpfs if entry.partition(":")[0] not in folders),
    )
    wrapped = replace(
        spec,
        command=("-c", "\n".join(lines), "sh", *spec.command),
        env={**spec.env, **chunks},
        workdir="/" if enters_later else spec.workdir,
        limits=limits,
        stdin=None,
    )
    if odd := [name for name in spec.env if not _SHELL_NAME.fullmatch(name)]:
        warnings.append(f"The job starts through a shell, which may drop the variables {', '.join(odd)}.")
    return Wrapped(wrapped, folders, mark, tuple(warnings))


def _unpacking(cargo: Sequence[Parcel], chunks: dict[str, str]) -> Iterable[str]:
    """Yields the commands, and adds the variables that they read to `chunks`."""
    # Inner mounts come first, while the folders around them are still writable.
    for parcel in sorted(cargo, key=lambda it: it.target, reverse=True):
        for action, data in (("unpack", parcel.archive), ("set_modes", parcel.folder_modes)):
            text, names = base64.b64encode(data).decode(), []
            for at in range(0, len(text), _CHUNK):
                names.append(f"{RESERVED_VARIABLES}{len(chunks)}")
                chunks[names[-1]] = text[at : at + _CHUNK]
            if names:
                yield f"{action} {shlex.quote(parcel.folder)} " + " ".join(f'"${name}"' for name in names)
                yield f"unset {' '.join(names)}"
    for parcel in cargo:
        if parcel.read_only and not parcel.is_file:
            yield f"chmod a-w {shlex.quote(parcel.target)}"


def _packing(parcels: Sequence[Parcel]) -> Iterable[str]:
    for index, parcel in sorted(enumerate(parcels), key=lambda it: it[1].target):
        if not parcel.read_only:
            member = f"./{PurePosixPath(parcel.target).name}" if parcel.is_file else "."
            yield shlex.join(["pack", str(index), parcel.folder, member])


def _folders(spec: DockerRunSpec, parcels: Sequence[Parcel]) -> tuple[dict[str, str], list[str]]:
    """Only outermost mounts get a tmpfs. One that the limits already name keeps its options."""
    chosen = dict(entry.partition(":")[::2] for entry in spec.limits.tmpfs)
    # The other half is left for the job's processes and for the archive that goes back.
    usual = f"exec,size={size_in_bytes(spec.limits.memory) // 2}"
    folders: dict[str, str] = {}
    warnings = []
    for parcel in sorted(parcels, key=lambda it: (it.folder, it.is_file)):
        if _is_under(parcel.folder, folders):
            continue
        if parcel.is_file and not _is_under(parcel.folder, chosen):
            if _SYSTEM_FOLDER.fullmatch(parcel.folder):
                raise DockerExecutorError(
                    f"To carry the single file {parcel.target}, all of {parcel.folder} would be hidden. "
                    f"Give it a folder of its own, such as /input/{PurePosixPath(parcel.target).name}."
                )
            warnings.append(f"The file {parcel.target} hides whatever else the image has in {parcel.folder}.")
        folders[parcel.folder] = f"mode=1777,{chosen.get(parcel.folder, usual)}".rstrip(",")
    if read_only := [parcel.target for parcel in parcels if parcel.read_only]:
        warnings.append(
            f"Only file modes protect {', '.join(read_only)}: the job can change its own copy, never yours."
        )
    return folders, warnings


def _is_under(path: str, folders: Iterable[str]) -> bool:
    return any(PurePosixPath(path).is_relative_to(folder) for folder in folders)
