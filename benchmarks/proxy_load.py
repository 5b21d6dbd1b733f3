"""The server and the clients of `bench_proxy`. They run in a container, so only the standard library is used.

With no argument it serves, and prints its port. With the proxy's port it measures, and prints JSON.
"""

import asyncio
import json
import statistics
import subprocess
import sys
import time

BLOCK = bytes(1 << 20)
MEGABYTES = 400
CROWD = 200


async def serve():
    """`/N` sends N MiB. `/crowd` answers nobody until a whole crowd is connected at once."""
    crowd = asyncio.Barrier(CROWD)

    async def answer(reader, writer):
        path = (await reader.readuntil(b"\r\n\r\n")).split()[1][1:]
        if path == b"crowd":
            await crowd.wait()
        blocks = 1 if path == b"crowd" else int(path)
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % (blocks * len(BLOCK)))
        for _ in range(blocks):
            writer.write(BLOCK)
            await writer.drain()
        writer.close()

    asyncio.get_running_loop().set_exception_handler(lambda *_: None)  # The stalled reader leaves rudely.
    server = await asyncio.start_server(answer, "127.0.0.1", 0, backlog=1024)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


class Client:
    def __init__(self, port, way):
        self.port, self.way = port, way

    async def open(self, path):
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port, limit=len(BLOCK))
        if self.way == "tunnel":
            writer.write(b"CONNECT bench.test:9000 HTTP/1.1\r\nHost: bench.test\r\n\r\n")
            await reader.readuntil(b"\r\n\r\n")
        origin = "http://bench.test" if self.way == "plain" else ""
        writer.write(
            f"GET {origin}/{path} HTTP/1.1\r\nHost: bench.test\r\nConnection: close\r\n\r\n".encode()
        )
        assert b" 200 " in await reader.readuntil(b"\r\n\r\n")
        return reader, writer

    async def fetch(self, path, blocks):
        start, size = time.perf_counter(), 0
        reader, writer = await self.open(path)
        while data := await reader.read(len(BLOCK)):
            size += len(data)
        writer.close()
        assert size == blocks * len(BLOCK)
        return time.perf_counter() - start

    async def median(self, blocks, rounds):
        return statistics.median([await self.fetch(blocks, blocks) for _ in range(rounds)])

    async def crowd(self):
        return max(await asyncio.gather(*(self.fetch("crowd", 1) for _ in range(CROWD))))


async def measure(proxy_port, direct_port):
    clients = [Client(direct_port, "direct"), Client(proxy_port, "plain"), Client(proxy_port, "tunnel")]
    results = {"speed": {}, "latency": {}}
    for client in clients:
        results["speed"][client.way] = MEGABYTES * len(BLOCK) / 1e6 / await client.median(MEGABYTES, 3)
        results["latency"][client.way] = 1000 * await client.median(0, 300)
    results["crowd"] = await clients[1].crowd()
    _, stalled = await clients[1].open(100_000)
    await asyncio.sleep(1)  # for every buffer on its way to fill
    results["crowd beside a stall"] = await clients[1].crowd()
    stalled.close()
    print(json.dumps(results))


if __name__ == "__main__":
    if len(sys.argv) == 1:
        asyncio.run(serve())
    with subprocess.Popen([sys.executable, __file__], stdout=subprocess.PIPE) as nearby:
        try:
            asyncio.run(measure(int(sys.argv[1]), int(nearby.stdout.readline())))
        finally:
            nearby.kill()
