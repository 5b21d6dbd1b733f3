"""Mounts that are packed for the journey, and the limit on what a job can carry."""

import gzip
import posixpath
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from workbench.challenge_sdk._transport.archive import Tree, pack
from workbench.challenge_sdk._types import DockerRunSpec
from workbench.sandbox.limits import DockerExecutorError

# A Swarm manager stores no service over 1.5 MiB, and Linux commonly gives arguments and variables 2 MiB.
PAYLOAD_LIMIT = 1280 << 10
RETURN_LIMIT = 128 << 20


@dataclass(frozen=True)
class Parcel:
    """The archive of a single file holds just that file, under its target's name."""

    target: str
    read_only: bool
    is_file: bool
    archive: bytes = field(repr=False)
    has_programs: bool = False
    folder_modes: bytes = field(default=b"", repr=False)

    @property
    def folder(self) -> str:
        return posixpath.dirname(self.target) if self.is_file else self.target


def make_parcel(target: str, tree: Tree, *, read_only: bool, is_file: bool) -> Parcel:
    if read_only:
        tree = {path: replace(entry, mode=entry.mode & ~0o222) for path, entry in tree.items()}
    if (archive := pack(tree, PAYLOAD_LIMIT * 3 // 4)) is None:
        raise _too_large(f"The data for {target} alone is")
    has_programs = any(entry.mode & 0o111 for entry in tree.values() if not entry.is_folder)
    return Parcel(target, read_only, is_file, archive, has_programs, _folder_modes(tree))


def check_payload(spec: DockerRunSpec, parcels: Sequence[Parcel]) -> None:
    strings = [*spec.command, *(f"{key}={value}" for key, value in spec.env.items())]
    size = sum(len(text.encode()) + 9 for text in strings)  # each also takes a NUL and a pointer
    size += sum((len(parcel.archive + parcel.folder_modes) + 2) // 3 * 4 for parcel in parcels)
    if size > PAYLOAD_LIMIT:
        raise _too_large(f"The job's mounts, stdin, variables and command come to {size >> 10:,} KiB,")


def _folder_modes(tree: Tree) -> bytes:
    """A compressed script, because BusyBox's tar sets a folder's mode only for root."""
    by_mode: dict[int, list[str]] = {}
    for path, entry in tree.items():
        if entry.is_folder:
            by_mode.setdefault(entry.mode, []).append(f"./{path}")
    commands = [
        shlex.join(["chmod", f"{mode:o}", *paths[at : at + 100]])
        for mode, paths in by_mode.items()
        for at in range(0, len(paths), 100)
    ]
    return gzip.compress("\n".join(commands).encode(errors="surrogateescape"), mtime=0) if commands else b""


def _too_large(subject: str) -> DockerExecutorError:
    return DockerExecutorError(
        f"{subject} over the limit of {PAYLOAD_LIMIT >> 10:,} KiB that a job's environment can carry, "
        f"which is {PAYLOAD_LIMIT * 3 // 4 >> 10} KiB of compressed data. Put large files in the image."
    )
