"""A local socket for a remote engine. The Docker CLI carries each connection, so TLS and SSH just work."""

import asyncio
import os
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from socket import socketpair

from workbench.base.concurrency import splice, stop
from workbench.sandbox.endpoint import Endpoint


@asynccontextmanager
async def local_socket(endpoint: Endpoint) -> AsyncIterator[str]:
    if endpoint.socket_path:
        yield endpoint.socket_path
        return
    connections: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(_dial(endpoint, reader, writer))
        connections.add(task)
        task.add_done_callback(connections.discard)

    with tempfile.TemporaryDirectory(prefix="workbench-") as folder:
        server = await asyncio.start_unix_server(accept, f"{folder}/engine.sock")
        try:
            yield f"{folder}/engine.sock"
        finally:
            server.close()
            await stop(connections)


async def _dial(endpoint: Endpoint, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    ours, theirs = socketpair()
    try:
        with theirs:
            process = await asyncio.create_subprocess_exec(
                *("docker", "system", "dial-stdio"),
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                stderr=asyncio.subprocess.DEVNULL,
                env=os.environ | endpoint.environment(),
                start_new_session=True,
            )
    except OSError:
        ours.close()
        writer.close()
        return
    try:
        await splice((reader, writer), await asyncio.open_connection(sock=ours))
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
