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

# The first process of the namespaces. It lives until its input closes, and the kernel then kills the rest.
_FIRST_PROCESS = """
set -e
resolver=$(readlink -m /etc/resolv.conf)
mount -t tmpfs tmpfs /run
[ -e "$resolver" ] || install -D /dev/null "$resolver"
ip link set lo up
echo namespaces made
read -r _
dockerd --config-file "$1" >&2 &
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

    def __init__(self, folder, name):
        self.folder = folder
        self.name = name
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

    def start(self, connect=lambda: None, **daemon_settings):
        """Starts the engine; after `stop()`, starts it again with the data that it had.

        `connect` is called when its network namespace exists, before the daemon starts.
        """
        settings = {
            "hosts": [self.host],
            "data-root": str(self.folder / "data"),
            "cgroup-parent": f"/{self.folder.name}",
            "exec-opts": ["native.cgroupdriver=cgroupfs"],
            **daemon_settings,
        }
        (self.folder / "daemon.json").write_text(json.dumps(settings))
        namespaces = ["--net", "--uts", "--pid", "--fork", "--mount-proc", "--propagation", "slave"]
        script = f"echo {self.name} > /proc/sys/kernel/hostname\n{_FIRST_PROCESS}"
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                ["unshare", *namespaces, "bash", "-c", script, "bash", self.folder / "daemon.json"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )
        try:
            assert self._process.stdout.readline(), "the namespaces could not be made"
            connect()
            self._process.stdin.write(b"start\n")
            self._process.stdin.flush()
            wait_until(self._answers, f"the engine {self.name}")
        except AssertionError as error:
            raise AssertionError(f"{error}\n{(self.folder / 'log').read_text()[-3000:]}") from None

    def stop(self):
        """Pulls the plug: the engine and all of its containers die at once."""
        if self._process and self._process.poll() is None:
            for first in psutil.Process(self._process.pid).children():
                first.kill()
            self._process.communicate(timeout=60)

    @property
    def pid(self):
        """A process in the engine's network namespace."""
        return self._process.pid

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
        self.worker.start(self._plug_in_worker, **{"node-generic-resources": ["NVIDIA-GPU=GPU-declared"]})

    def _plug_in_worker(self):
        cable = f"wire{self.worker.pid}"
        self.manager.ip("link", "add", cable, "type", "veth", "peer", "wire", "netns", str(self.worker.pid))
        self.manager.ip("link", "set", cable, "master", "switch", "up")
        self.worker.ip("address", "add", "192.0.2.2/24", "dev", "wire")
        self.worker.ip("link", "set", "wire", "up")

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
        manager.start()
        manager.ip("link", "add", "switch", "up", "type", "bridge")
        manager.ip("address", "add", f"{MANAGER_ADDRESS}/24", "dev", "switch")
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
    engine = Engine(Path(tempfile.mkdtemp(prefix="workbench-engine-", dir="/var/tmp")), name)
    with ExitStack() as stack:
        stack.callback(_remove_cgroups, engine.folder.name)
        stack.callback(shutil.rmtree, engine.folder)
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
