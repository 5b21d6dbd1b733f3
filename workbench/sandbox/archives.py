"""Tar archives for getting files into containers."""

import io
import os
import tarfile
import time
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

# What an upload of a task leaves out, so a task that needs one of them would break elsewhere too.
LITTER = frozenset({".git", "__pycache__", ".DS_Store", ".venv", "node_modules"})


def pack_files(files: Mapping[str, bytes], mode: int = 0o755) -> bytes:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode, member.mtime = len(content), mode, int(time.time())
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def walk(folder: Path, whole: Collection[Path] = ()) -> Iterator[Path]:
    """Every entry below `folder`, without following links. Litter is skipped, except in or above `whole`."""
    with os.scandir(folder) as entries:
        found = sorted((Path(entry.path), entry.is_dir(follow_symlinks=False)) for entry in entries)
    for path, is_folder in found:
        if path.name not in LITTER or any(path.is_relative_to(w) or w.is_relative_to(path) for w in whole):
            yield path
            if is_folder:
                yield from walk(path, whole)


def pack_folder(
    folder: Path,
    paths: Collection[Path],
    *,
    open_folders: Collection[Path] = (),
) -> bytes:
    """Archives `paths` as root's. Links stay links. `open_folders` are made, and writable by all."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for path in paths:
            if path.is_symlink() or path.is_file() or path.is_dir():
                archive.add(path, str(path.relative_to(folder)), recursive=False, filter=_as_root)
        for path in open_folders:
            member = tarfile.TarInfo(str(path.relative_to(folder)))
            member.type, member.mode, member.mtime = tarfile.DIRTYPE, 0o777, int(time.time())
            archive.addfile(member)
    return buffer.getvalue()


def _as_root(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    member.mode = member.mode & 0o777 | (0o700 if member.isdir() else 0o600)
    return member
