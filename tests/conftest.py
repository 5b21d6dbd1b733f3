import functools
import gc
import itertools
import os
import signal
import subprocess

import pytest

from tests.support.engine import compose_command

pytest_plugins = ["tests.support.swarm"]
_homes = itertools.count()


def pytest_configure():
    gc.set_threshold(50_000, 20, 20)  # at the default, collecting takes an eighth of the time
    # Children inherit an ignored signal, as under nohup, but not a handled one.
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda number, frame: None)


def pytest_collection_finish():
    gc.freeze()


def pytest_sessionfinish():
    gc.freeze()  # spares seconds of collecting on the way out


@pytest.fixture(autouse=True)
def workbench_home(tmp_path_factory, monkeypatch):
    """Keeps every test away from the user's settings, records and keys."""
    home = tmp_path_factory.mktemp(f"home-{next(_homes)}", numbered=False)  # numbering lists the folder
    monkeypatch.setenv("WORKBENCH_HOME", str(home))
    monkeypatch.setenv("WORKBENCH_DEBUG", "1")
    if "WORKBENCH_COMPOSE" not in os.environ and (compose := compose_command(2)):
        monkeypatch.setenv("WORKBENCH_COMPOSE", compose)
    for name in list(os.environ):
        if name.startswith(("CHALLENGE_DOCKER_", "OPENAI_", "ANTHROPIC_")) or name == "NO_COLOR":
            monkeypatch.delenv(name)
    return home


@functools.cache
def docker_is_reachable():
    try:
        return subprocess.run(["docker", "version"], capture_output=True, timeout=30).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def pytest_runtest_setup(item):
    if item.get_closest_marker("docker") and not docker_is_reachable():
        if os.environ.get("CI") == "true":
            pytest.fail("This test needs Docker, and no engine answers.", pytrace=False)
        pytest.skip("NEEDS DOCKER: no engine answers")
