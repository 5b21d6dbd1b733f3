import asyncio
import hashlib
import random
import socket
from contextlib import asynccontextmanager, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from workbench.gateway.relay import Relay
from workbench.gateway.relay_program import HEADER, LISTEN, WINDOW, Link, dial_network
from workbench.gateway.relay_routes import Connections
from workbench.sandbox.container import Sandbox, SandboxSpec
from workbench.sandbox.docker import connect
from workbench.sandbox.limits import DockerLimits


@asynccontextmanager
async def linked(handler):
    """Two ends of a pipe that cuts its bytes anywhere. Yields a function that connects through it."""
    loop, cuts = asyncio.get_running_loop(), random.Random(1)

    def pipe_to(name):
        def write(data):
            cut = cuts.randrange(len(data))
            for piece in (data[:cut], data[cut:]):
                loop.call_soon(ends[name].feed, piece)

        return write

    ends = {"near": Link(pipe_to("far"), None, None, 0), "far": Link(pipe_to("near"), dial_network, None, 1)}
    connections = Connections()
    server = await loop.create_server(connections.factory(handler), "127.0.0.1", 0)
    target = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    entrance = await loop.create_server(lambda: ends["near"].open(target), "127.0.0.1", 0)
    try:
        yield lambda: asyncio.open_connection(*entrance.sockets[0].getsockname()), server
    finally:
        for end in ends.values():
            end.end()
        server.close()
        entrance.close()
        await connections.close()


async def answer_with_digest(reader, writer):
    writer.write(hashlib.sha256(await reader.read()).digest())


async def test_connections_keep_their_bytes_apart_and_half_close():
    async def exchange(data):
        reader, writer = await dial()
        writer.write(data)
        writer.write_eof()
        assert await reader.read() == hashlib.sha256(data).digest()
        writer.close()

    sizes = [0, 1, WINDOW - 1, WINDOW, 3 * WINDOW + 7, *range(100, 130)]
    async with linked(answer_with_digest) as (dial, _):
        await asyncio.gather(*(exchange(random.Random(size).randbytes(size)) for size in sizes))


async def test_a_stalled_reader_holds_up_only_its_own_sender():
    sent = 0

    async def flood_or_greet(reader, writer):
        nonlocal sent
        if await reader.readline() == b"greet\n":
            writer.write(b"hello")
            return
        while sent < 200 * WINDOW:
            writer.write(bytes(WINDOW))
            await writer.drain()
            sent += WINDOW

    async with linked(flood_or_greet) as (dial, _):
        _, stalled = await dial()
        stalled.write(b"flood\n")
        for _ in range(100):
            reader, writer = await dial()
            writer.write(b"greet\n")
            assert await reader.read() == b"hello"
            writer.close()
        assert 0 < sent < 50 * WINDOW
        stalled.close()


async def test_a_refusal_at_the_far_end_closes_the_near_one():
    async with linked(answer_with_digest) as (dial, server):
        server.close()
        reader, writer = await dial()
        assert await reader.read() == b""
        writer.close()


frames = st.builds(
    lambda kind, number, payload: HEADER.pack(kind, number, len(payload)) + payload,
    st.integers(0, LISTEN),
    st.sampled_from([2, 3, 99]),
    st.binary(max_size=12),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(frames | st.binary(max_size=12), max_size=12))
def test_any_bytes_are_frames_or_a_plain_refusal(pieces):
    async def refuse(target, channel):
        raise ConnectionRefusedError(target)

    async def feed():
        written, faults = [], []
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda _, context: faults.append(context))
        link = Link(written.append, refuse, lambda *_: None, 0)
        ours, theirs = socket.socketpair()
        with theirs:
            await loop.connect_accepted_socket(lambda: link.open("80"), ours)
            with suppress(ValueError):
                for piece in pieces:
                    link.feed(piece)
                    await asyncio.sleep(0)
            link.end()
            await asyncio.sleep(0)
        assert not faults
        assert not link.channels
        assert all(HEADER.unpack_from(frame)[2] == len(frame) - HEADER.size for frame in written)

    asyncio.run(feed())


@pytest.mark.docker
async def test_a_relay_carries_connections_both_ways():
    async with connect() as docker:
        relay, connections = await Relay.start(docker), Connections()
        spec = SandboxSpec("workbench-toolbox", "test", DockerLimits(user="65534"), network_of=relay.id)
        sandbox = await Sandbox.start(docker, spec)
        try:
            assert await relay.listen(80, connections.factory(answer_with_digest)) == 80
            client = """import socket
s = socket.create_connection(("localhost", 80))
s.sendall(bytes(5_000_000)); s.shutdown(1); print(s.recv(32).hex())"""
            result = await sandbox.run(["python3", "-c", client])
            assert result.output.strip() == hashlib.sha256(bytes(5_000_000)).hexdigest()

            reader, writer = await relay.connect("127.0.0.1", 80)
            writer.write_eof()
            assert await reader.read() == hashlib.sha256().digest()
            writer.close()
            with pytest.raises(ConnectionRefusedError):
                await relay.connect("127.0.0.1", 81)
        finally:
            await asyncio.gather(sandbox.remove(), relay.remove())
