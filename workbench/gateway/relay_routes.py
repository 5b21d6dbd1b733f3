"""Serves connections with stream handlers, and joins them to a task's services."""

import asyncio
from collections.abc import Awaitable, Callable

from workbench.base.concurrency import splice, stop
from workbench.base.events import Emit, PortConnected
from workbench.gateway.relay import ProtocolFactory, Relay

Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


class Connections:
    """The connections in flight, so that none outlives its environment."""

    def __init__(self) -> None:
        self._serving: set[asyncio.Task[None]] = set()

    def factory(self, handler: Handler) -> ProtocolFactory:
        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            try:
                await handler(reader, writer)
            finally:
                writer.close()

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            task = asyncio.create_task(serve(reader, writer))
            self._serving.add(task)
            task.add_done_callback(self._serving.discard)

        return lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(limit=1 << 20), accept)

    async def close(self) -> None:
        await stop(self._serving)


def forward(relay: Relay, host: str, service: str, port: int, emit: Emit) -> Handler:
    """Carries each connection to `host`, the service's name on the relay's networks."""

    async def handle(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            upstream = await relay.connect(host, port)
        except OSError as error:
            refused = "Errno 111" in str(error)
            emit(
                PortConnected(service, port, "connection refused" if refused else "the service is not there")
            )
            return
        emit(PortConnected(service, port))
        await splice((reader, writer), upstream)

    return handle
