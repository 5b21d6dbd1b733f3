import asyncio
import json
import os
import shutil
import subprocess
import sys
from ipaddress import IPv4Network

import pytest

from tests.support.cli import workbench
from tests.support.engine import docker
from tests.support.swarm import private_engine
from tests.support.tasks import SERVED, write_task
from workbench.base.concurrency import splice
from workbench.gateway.relay_routes import Connections
from workbench.sandbox.builds import context_digest
from workbench.sandbox.endpoint import resolve_endpoint
from workbench.sandbox.networks import POOLS, free_subnet
from workbench.sandbox.ownership import MACHINE, OWNER, is_abandoned, owner_labels, process_mark


@pytest.mark.skipif(not shutil.which("docker"), reason="NEEDS THE DOCKER CLI")
def test_docker_host_beats_the_context_which_beats_the_default(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    for name in ("DOCKER_HOST", "DOCKER_CONTEXT"):
        monkeypatch.delenv(name, raising=False)
    docker("context", "create", "other", "--docker", "host=unix:///other.sock")
    docker("context", "use", "other")
    assert resolve_endpoint().socket_path == "/other.sock"
    monkeypatch.setenv("DOCKER_HOST", "unix:///chosen.sock")
    assert resolve_endpoint().socket_path == "/chosen.sock"


@pytest.mark.docker
async def test_an_engine_that_is_reached_over_tcp(tmp_path, monkeypatch):
    path = resolve_endpoint().socket_path

    async def forward(reader, writer):
        await splice((reader, writer), await asyncio.open_unix_connection(path))

    connections = Connections()
    server = await asyncio.get_running_loop().create_server(connections.factory(forward), "127.0.0.1", 0)
    remote = {"DOCKER_HOST": f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"}
    try:
        done = await asyncio.to_thread(workbench, "prove", write_task(tmp_path, SERVED), "--json", env=remote)
    finally:
        server.close()
        await connections.close()
    assert json.loads(done.stdout)["proven"], done.stdout
    assert "Traceback" not in done.stderr


@pytest.mark.docker
def test_the_toolbox_is_loaded_from_a_file(tmp_path):
    docker("save", "workbench-toolbox", "-o", tmp_path / "saved.tar")
    (tmp_path / "junk.tar").write_text("junk")
    with private_engine(images=()) as engine:
        assert "not built yet" in workbench("doctor", env=engine.environment).stdout
        refused = workbench("setup", "--from", tmp_path / "junk.tar", env=engine.environment)
        assert (refused.returncode, "holds no image" in refused.stderr) == (3, True)
        assert workbench("setup", "--from", tmp_path / "saved.tar", env=engine.environment).returncode == 0
        assert "starts, and has its tools" in workbench("doctor", env=engine.environment).stdout
    (tmp_path / "saved.tar").unlink()


def test_only_a_dead_owner_on_this_machine_has_abandoned_anything():
    child = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    labels = owner_labels() | {OWNER: process_mark(child.pid)}
    assert not is_abandoned(labels)
    child.communicate(b"\n")
    assert is_abandoned(labels)
    assert not is_abandoned(labels | {MACHINE: "elsewhere"})
    assert not is_abandoned(labels | {OWNER: "garbled"})
    assert is_abandoned(labels | {OWNER: f"{os.getpid()}:-100.00"}), "its id has been used again"


def test_subnets_are_small_and_avoid_networks_and_routes():
    taken = []
    for _ in range(200):
        taken.append(free_subnet(3, taken, [IPv4Network("10.0.0.0/8")]))
    assert len(set(taken)) == 200
    assert all(subnet.prefixlen == 28 and subnet.subnet_of(POOLS[1]) for subnet in taken)
    assert free_subnet(100, [], []).num_addresses >= 103
    assert free_subnet(3, [], POOLS), "a route is avoided only while there is a choice"
    assert free_subnet(3, POOLS, []) is None


def test_a_build_is_repeated_only_for_what_it_can_see(tmp_path):
    write_task(
        tmp_path, {"Dockerfile": "FROM a", ".dockerignore": "notes\nDockerfile", "app": "1", "notes": "1"}
    )
    seen = [context_digest(tmp_path)]
    for name in ("notes", "app", "Dockerfile"):
        (tmp_path / name).write_text("FROM b")
        seen.append(context_digest(tmp_path))
    (tmp_path / "app").chmod(0o755)
    assert seen[0] == seen[1]
    assert len({*seen, context_digest(tmp_path)}) == 4
