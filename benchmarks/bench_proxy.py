"""From a sandbox, through a real relay and the egress proxy, to a server on this machine.

The baseline is the same server inside the sandbox, reached directly.
"""

import asyncio
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from benchmarks import proxy_load
from benchmarks.figures import Figure
from workbench.base.access import AccessSettings
from workbench.base.events import discard
from workbench.gateway.egress import EgressPolicy
from workbench.gateway.proxy import EgressProxy
from workbench.gateway.relay import Relay
from workbench.sandbox.container import Sandbox, SandboxSpec
from workbench.sandbox.docker import connect
from workbench.sandbox.images import ensure_image
from workbench.sandbox.limits import DockerLimits
from workbench.sandbox.toolbox import TOOLBOX

WAYS = {"plain": "plain HTTP", "tunnel": "a CONNECT tunnel"}


def measure() -> Iterator[Figure]:
    with subprocess.Popen([sys.executable, proxy_load.__file__], stdout=subprocess.PIPE) as server:
        try:
            results = asyncio.run(_load(int(server.stdout.readline())))
        finally:
            server.kill()
    speed, latency = results["speed"], results["latency"]
    for way, name in WAYS.items():
        measured, direct = f"{speed[way]:.0f} MB/s", f"{speed['direct']:.0f} MB/s direct"
        yield Figure(f"Download over {name}", measured, direct, "50 MB/s", speed[way] >= 50)
    for way, name in WAYS.items():
        added, direct = latency[way] - latency["direct"], f"{latency['direct']:.1f} ms direct"
        yield Figure(f"A request on a new connection, {name}", f"+{added:.1f} ms", direct, "+5 ms", added < 5)
    beside, alone = results["crowd beside a stall"], results["crowd"]
    work = f"{proxy_load.CROWD} downloads of 1 MiB at once, beside a stalled reader"
    yield Figure(work, f"{beside:.2f} s", f"{alone:.2f} s with none", "within 1.5x", beside < 1.5 * alone)


async def _load(server_port: int) -> dict[str, Any]:
    settings = AccessSettings(egress={"connect_to": {"bench.test": f"127.0.0.1:{server_port}"}})
    proxy = EgressProxy(EgressPolicy.of(["bench.test", "tcp://bench.test:9000"]), settings, discard, "agent")
    async with connect() as docker, AsyncExitStack() as stack:
        stack.push_async_callback(proxy.close)
        await ensure_image(docker, TOOLBOX, discard)
        relay = await Relay.start(docker)
        stack.push_async_callback(relay.remove)
        box = await Sandbox.start(
            docker, SandboxSpec(TOOLBOX, "benchmark", DockerLimits(), network_of=relay.id)
        )
        stack.push_async_callback(box.remove)
        script = f"cat > /tmp/load.py && python3 /tmp/load.py {await relay.listen(0, proxy.protocol)}"
        result = await box.run(
            ["sh", "-c", script], stdin=Path(proxy_load.__file__).read_bytes(), timeout=600
        )
    if not result.ok:
        raise RuntimeError(result.output)
    return json.loads(result.stdout)
