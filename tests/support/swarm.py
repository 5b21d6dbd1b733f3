"""Private Docker engines, and a two-node Swarm made of them.

Each engine has network, mount and process namespaces of its own, and its own `/run`. So it cannot touch the
host's bridges, firewall or containerd, and all that it started ends with it, even if the tests are killed.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

IMAGE = "workbench-toolbox"
WORKER_LABEL = {"pool": "worker"}
MANAGER_LABEL = {"pool": "manager"}
MANAGER_ADDRESS = "192.0.2.1"
_PROGRAMS = ("docker", "dockerd", "containerd", "unshare", "nsenter", "ip", "iptables", "bash")

# Both scripts live until their input closes. The first holds the engine's network and its data, in memory.
_MACHINE = """
set -e
echo "$1" > /proc/sys/kernel/hostname
mount -t tmpfs -o mode=711 tmpfs "$2"
ip link set lo up
echo ready
read -r _
"""
# The second is the first process of its namespace: when it ends, the kernel kills the rest.
_DAEMON = """
set -e
resolver=$(readlink -m /etc/resolv.conf)
mount -t tmpfs tmpfs /run
[ -e "$resolver" ] || install -D /dev/null "$resolver"
dockerd --config-file "$1" &
read -r _
"""


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.1)
    return found


class Engine:
    """A dockerd that is nobody else's. Use `private_engine()` to get one."""

    def __init__(self, folder, name, pid):
        self.folder = folder
        self.name = name
        self.pid = pid
        self.host = f"unix://{folder}/docker.sock"
        self.environment = {"DOCKER_HOST": self.host, "DOCKER_CONTEXT": "", "DOCKER_TLS_VERIFY": ""}
        self._process = None

    def use(self, monkeypatch):
        """Points this process, and the commands that it starts, at this engine."""
        for name, value in self.environment.items():
            monkeypatch.setenv(name, value)

    def docker(self, *args, stdin=subprocess.DEVNULL):
        done = self._call(*args, stdin=stdin)
        assert done.returncode == 0, f"docker {' '.join(args)} on {self.name}: {done.stderr}"
        return done.stdout.strip()

    def start(self, **daemon_settings):
        """Starts the engine; after `stop()`, starts it again with the data that it had."""
        settings = {
            "hosts": [self.host],
            "data-root": str(self.folder / "data"),
            "cgroup-parent": f"/{self.folder.name}",
            "exec-opts": ["native.cgroupdriver=cgroupfs"],
            **daemon_settings,
        }
        (self.folder / "daemon.json").write_text(json.dumps(settings))
        enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--mount"]
        own_processes = ["unshare", "--pid", "--fork", "--mount-proc", "--propagation", "slave"]
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                [*enter, *own_processes, "bash", "-c", _DAEMON, "bash", self.folder / "daemon.json"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        try:
            wait_until(self._answers, f"the engine {self.name}")
        except AssertionError as error:
            raise AssertionError(f"{error}\n{(self.folder / 'log').read_text()[-3000:]}") from None

    def stop(self):
        """Pulls the plug: the engine and all of its containers die at once."""
        if self._process and self._process.poll() is None:
            for first in psutil.Process(self._process.pid).children():
                first.kill()
            self._process.communicate(timeout=60)

    def ip(self, *args):
        subprocess.run(["nsenter", f"--net=/proc/{self.pid}/ns/net", "ip", *args], check=True)

    def _answers(self):
        assert self._process.poll() is None, f"the engine {self.name} did not start"
        return (self.folder / "docker.sock").exists() and self._call("version").returncode == 0

    def _call(self, *args, stdin=subprocess.DEVNULL):
        environment = os.environ | self.environment
        return subprocess.run(
            ["docker", *args], env=environment, stdin=stdin, capture_output=True, text=True, timeout=240
        )


@dataclass
class Swarm:
    """The nodes have `MANAGER_LABEL` and `WORKER_LABEL`. The worker declares one GPU that does not exist."""

    manager: Engine
    worker: Engine

    def use(self, monkeypatch):
        self.manager.use(monkeypatch)

    def start_worker(self):
        """Brings the worker back after `worker.stop()`."""
        self.worker.start(**{"node-generic-resources": ["NVIDIA-GPU=GPU-declared"]})

    def wait_for_worker(self):
        state = ("node", "inspect", "--format", "{{.Status.State}}", self.worker.name)
        wait_until(lambda: self.manager.docker(*state) == "ready", "the worker to be ready")


@contextmanager
def private_engine(images=(IMAGE,)):
    """One running engine that holds copies of these images from the machine's own engine."""
    with _engine("private") as engine:
        engine.start()
        _copy_images(images, [engine])
        yield engine


@contextmanager
def two_node_swarm(images=(IMAGE,)):
    with _engine("manager") as manager, _engine("worker") as worker:
        swarm = Swarm(manager, worker)
        manager.ip("link", "add", "wire", "type", "veth", "peer", "wire", "netns", str(worker.pid))
        for node, address in ((manager, MANAGER_ADDRESS), (worker, "192.0.2.2")):
            node.ip("address", "add", f"{address}/24", "dev", "wire")
            node.ip("link", "set", "wire", "up")
        manager.start()
        swarm.start_worker()
        manager.docker("swarm", "init", "--advertise-addr", MANAGER_ADDRESS, "--dispatcher-heartbeat", "2s")
        token = manager.docker("swarm", "join-token", "--quiet", "worker")
        worker.docker("swarm", "join", "--token", token, MANAGER_ADDRESS)
        _copy_images(images, [manager, worker])
        swarm.wait_for_worker()
        for node in (manager, worker):
            manager.docker("node", "update", "--label-add", f"pool={node.name}", node.name)
        yield swarm


@pytest.fixture(scope="session")
def running_swarm():
    with two_node_swarm() as swarm:
        yield swarm


@pytest.fixture
def swarm(running_swarm, monkeypatch):
    """The session's Swarm, with Docker's variables pointing at its manager."""
    running_swarm.use(monkeypatch)
    return running_swarm


@contextmanager
def _engine(name):
    _require_namespaces()
    # Not pytest's folder: the path of a socket must be short.
    folder = Path(tempfile.mkdtemp(prefix="workbench-engine-", dir="/tmp"))
    (folder / "data").mkdir()
    namespaces = ["unshare", "--net", "--uts", "--mount", "--propagation", "slave"]
    with ExitStack() as stack:
        stack.callback(_remove_cgroups, folder.name)
        stack.callback(shutil.rmtree, folder)
        machine = subprocess.Popen(
            [*namespaces, "bash", "-c", _MACHINE, "bash", name, folder / "data"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert stack.enter_context(machine).stdout.readline(), "the namespaces could not be made"
        engine = Engine(folder, name, machine.pid)
        stack.callback(engine.stop)
        yield engine


def _require_namespaces():
    if sys.platform != "linux" or os.geteuid() != 0:
        reason = "it takes root on Linux"
    elif missing := [program for program in _PROGRAMS if not shutil.which(program)]:
        reason = f"{', '.join(missing)} not found"
    elif subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
        reason = "this machine does not allow new namespaces"
    else:
        return
    if os.environ.get("CI") == "true":
        pytest.fail(f"This test needs a private Docker engine: {reason}.", pytrace=False)
    pytest.skip(f"NEEDS A PRIVATE DOCKER ENGINE: {reason}")


def _copy_images(images, engines):
    if not images:
        return
    archive = engines[0].folder / "images.tar"
    subprocess.run(["docker", "save", "--output", archive, *images], check=True)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda engine: engine.docker("load", "--input", str(archive)), engines))
    archive.unlink()


def _remove_cgroups(name):
    root = Path("/sys/fs/cgroup")
    for top in (root / name, *root.glob(f"*/{name}")):
        for folder, _, _ in os.walk(top, topdown=False):
            with suppress(OSError):
                Path(folder).rmdir()
