"""Lets one job at a time do a piece of slow, shared work, such as building an image."""

import asyncio
import fcntl
import hashlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from workbench.base.folders import cache_folder


@asynccontextmanager
async def turn(name: str) -> AsyncIterator[None]:
    """A lock across tasks, threads and processes. The kernel releases it if its holder dies."""
    folder = cache_folder() / "locks"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / hashlib.sha256(name.encode()).hexdigest()[:16]).open("w") as file:
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                await asyncio.sleep(0.05)
        yield
