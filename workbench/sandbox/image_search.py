"""Looks through an image's files without running anything in it, so it needs no shell."""

import asyncio
import tarfile
import tempfile
from collections.abc import Callable
from typing import IO

from workbench.sandbox.container import Sandbox, SandboxSpec
from workbench.sandbox.docker import Docker
from workbench.sandbox.limits import DockerLimits


async def search_image(
    docker: Docker, image: str, is_candidate: Callable[[str, int], bool], matches: Callable[[bytes], bool]
) -> list[str]:
    """The paths of files whose path and size make them candidates, and whose content matches."""
    sandbox = await Sandbox.create(docker, SandboxSpec(image, "search", DockerLimits()))
    try:
        reader, writer = await docker.open_stream("GET", f"containers/{sandbox.id}/export")
        with tempfile.TemporaryFile() as export:
            try:
                while data := await reader.read(1 << 20):
                    export.write(data)
            finally:
                writer.close()
            export.seek(0)
            return await asyncio.to_thread(_search, export, is_candidate, matches)
    finally:
        await sandbox.remove()


def _search(
    export: IO[bytes], is_candidate: Callable[[str, int], bool], matches: Callable[[bytes], bool]
) -> list[str]:
    with tarfile.open(fileobj=export) as archive:
        candidates = (m for m in archive if m.isfile() and is_candidate(f"/{m.name}", m.size))
        return [f"/{m.name}" for m in candidates if (file := archive.extractfile(m)) and matches(file.read())]
