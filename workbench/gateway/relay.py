"""The worker's end of a relay: a container whose only way out is its attach stream."""

import asyncio
import socket
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib import resources

from workbench.base.concurrency import stop, uninterrupted
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.gateway.relay_program import LISTEN, Channel, Link
from workbench.sandbox.container import SandboxSpec, create_container, discard_container
from workbench.sandbox.docker import Docker
from workbench.sandbox.frames import read_output
from workbench.sandbox.limits import DockerLimits
from workbench.sandbox.toolbox import TOOLBOX

ProtocolFactory = Callable[[], asyncio.BaseProtocol]
ALIAS = "workbench-gateway"  # its name on a task's networks
_LIMITS = DockerLimits(
    memory="512m",
    memory_swap="512m",
    pids_limit=64,
    user="65534:65534",
    tmpfs=(),
    ulimits=("nofile=8192:8192",),
    init=False,
)


class Relay:
    def __init__(self, docker: Docker, container_id: str) -> None:
        self.id = container_id
        self._docker = docker
        self._factories: dict[str, ProtocolFactory] = {}
        self._requests: dict[int, asyncio.Future[str]] = {}
        self._complaint = b""
        self._link = Link(self._write, self._dial, self._answer, first_number=0)
        self._pipe: asyncio.StreamWriter | None = None
        self._reading: list[asyncio.Task[None]] = []
        self.on_lost: Callable[[RunError], None] | None = None

    @classmethod
    async def create(
        cls, docker: Docker, *, networks: Sequence[str] = (), labels: Mapping[str, str] = {}
    ) -> "Relay":
        """With no networks it has only a loopback."""
        program = resources.files(__package__).joinpath("relay_program.py").read_text()
        host: dict[str, object] = {"Sysctls": {"net.ipv4.ip_unprivileged_port_start": "0"}}
        endpoint = {"Aliases": [ALIAS]}
        if networks:
            host |= {"NetworkMode": networks[0], "Dns": ["127.0.0.1"]}
        container_id = await create_container(
            docker,
            SandboxSpec(TOOLBOX, "relay", _LIMITS, labels=labels),
            ("python3", "-I", "-S", "-c", program),
            host,
            OpenStdin=True,
            StdinOnce=True,  # so that it ends when the worker dies
            NetworkingConfig={"EndpointsConfig": dict.fromkeys(networks[:1], endpoint)},
        )
        relay = cls(docker, container_id)
        try:
            for name in networks[1:]:
                network = await docker.api.networks.get(name)
                await network.connect({"Container": container_id, "EndpointConfig": endpoint})
        except BaseException:
            await relay.remove()
            raise
        return relay

    @classmethod
    async def start(
        cls, docker: Docker, *, networks: Sequence[str] = (), labels: Mapping[str, str] = {}
    ) -> "Relay":
        relay = await cls.create(docker, networks=networks, labels=labels)
        try:
            await relay.boot()
        except BaseException:
            await relay.remove()
            raise
        return relay

    async def boot(self) -> None:
        attach = f"containers/{self.id}/attach?stream=1&stdin=1&stdout=1&stderr=1"
        reader, self._pipe = await self._docker.open_stream("POST", attach)
        self._reading.append(asyncio.create_task(self._read(reader)))
        await uninterrupted(self._docker.container(self.id).start())

    async def listen(self, port: int, factory: ProtocolFactory, *, host: str = "127.0.0.1") -> int:
        """Serves a port inside the container (0 takes a free one) with a protocol here. Returns the port."""
        if self._link.ended:
            raise self._loss()
        number = self._link.next_number()
        answer = self._requests[number] = asyncio.get_running_loop().create_future()
        self._link.send(LISTEN, number, f"{host}:{port}".encode())
        bound = await answer
        if not bound.isdigit():
            raise self._loss() if self._link.ended else OSError(f"the relay cannot listen on {port}: {bound}")
        self._factories[bound] = factory
        return int(bound)

    async def connect(self, host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        """Opens a connection from inside the container. Raises `ConnectionError` if it is refused."""
        channel = self._link.open(f"{host}:{port}")
        reader, writer = await asyncio.open_connection(sock=await _socket_for(channel), limit=1 << 18)
        try:
            if refusal := await channel.answer:
                raise ConnectionRefusedError(refusal)
        except BaseException:
            writer.close()
            raise
        return reader, writer

    async def disconnect(self) -> None:
        self.on_lost = None
        await stop(self._reading)
        self._end()

    async def remove(self) -> None:
        try:
            await self.disconnect()
        finally:
            await discard_container(self._docker, self.id)

    async def _read(self, reader: asyncio.StreamReader) -> None:
        with suppress(OSError, ValueError):
            async for stream, data in read_output(reader):
                if stream == "stdout":
                    self._link.feed(data)
                else:
                    self._complaint = (self._complaint + data)[-2000:]
        self._end()
        if self.on_lost:
            self.on_lost(self._loss())

    def _write(self, frame: bytes) -> None:
        if self._pipe and not self._pipe.is_closing():
            self._pipe.write(frame)

    async def _dial(self, port: str, channel: Channel) -> None:
        if port not in self._factories:
            raise ConnectionRefusedError(f"nothing serves port {port}")
        sock = await _socket_for(channel)
        await asyncio.get_running_loop().connect_accepted_socket(self._factories[port], sock)

    def _answer(self, number: int, reply: str) -> None:
        if (request := self._requests.pop(number, None)) and not request.done():
            request.set_result(reply)

    def _end(self) -> None:
        self._link.end()
        if self._pipe:
            self._pipe.close()
        for number in list(self._requests):
            self._answer(number, "")

    def _loss(self) -> RunError:
        said = self._complaint.decode(errors="replace").strip()
        return RunError(
            Cause.DOCKER_UNAVAILABLE,
            "A relay container stopped, which cut its sandbox off.",
            *([Evidence("Its last output", said)] if said else []),
            next_step="Check with `workbench doctor` that the engine runs, then try again.",
        )


async def _socket_for(channel: Channel) -> socket.socket:
    """A real socket whose other end is the channel, so that any asyncio protocol can be laid over it."""
    ours, theirs = socket.socketpair()
    try:
        await asyncio.get_running_loop().connect_accepted_socket(lambda: channel, ours)
    except BaseException:
        theirs.close()
        raise
    return theirs
