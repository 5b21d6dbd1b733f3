"""Tar archives, for getting files into and out of containers."""

import base64
import io
import json
import os
import tarfile
import time
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

from workbench.sandbox.docker import Docker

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


def walk(folder: Path, whole: Collection[Path] = (), litter: Collection[str] = LITTER) -> Iterator[Path]:
    """Every entry below `folder`, without following links. Litter is skipped, except in or above `whole`."""
    with os.scandir(folder) as entries:
        found = sorted((Path(entry.path), entry.is_dir(follow_symlinks=False)) for entry in entries)
    for path, is_folder in found:
        if path.name not in litter or any(path.is_relative_to(w) or w.is_relative_to(path) for w in whole):
            yield path
            if is_folder:
                yield from walk(path, whole, litter)


def pack_folder(
    folder: Path,
    paths: Collection[Path],
    *,
    open_folders: Collection[Path] = (),
    contents: Mapping[Path, bytes] = {},
) -> bytes:
    """Archives `paths` as root's, and links as links.

    `open_folders` are made if missing, and writable by all. `contents` stand in for what is on disk.
    """
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for path in paths:
            name = str(path.relative_to(folder))
            if path in contents:
                member = _as_root(archive.gettarinfo(path, name))
                member.size = len(contents[path])
                archive.addfile(member, io.BytesIO(contents[path]))
            elif path.is_symlink() or path.is_file() or path.is_dir():
                archive.add(path, name, recursive=False, filter=_as_root)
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


async def download_archive(docker: Docker, container_id: str, path: str, into: BinaryIO, limit: int) -> bool:
    """Streams a tar of `path` into a file. False if it is larger than `limit`."""
    reader, writer = await docker.open_stream("GET", f"containers/{container_id}/archive?path={quote(path)}")
    try:
        while data := await reader.read(1 << 18):
            if (limit := limit - len(data)) < 0:
                return False
            into.write(data)
        return True
    finally:
        writer.close()


async def stat_path(docker: Docker, container_id: str, path: str) -> dict[str, Any] | None:
    """The engine's `name`, `mode` and `linkTarget` for a path in a container, which may be paused."""
    url = f"{docker.api.docker_host}/{docker.api.api_version}/containers/{container_id}/archive"
    async with docker.api.session.head(url, params={"path": path}) as response:
        if response.status == 404:
            return None
        response.raise_for_status()
        found: dict[str, Any] = json.loads(base64.b64decode(response.headers["X-Docker-Container-Path-Stat"]))
        return found
