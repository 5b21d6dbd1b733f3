"""What only the cli backend does, and how callers may use any of them."""

import asyncio
import os
import shutil
import signal
import socket
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import pytest

from tests.support.cli import workbench
from tests.support.executor import running, shell
from tests.support.swarm import IMAGE, wait_until
from workbench.challenge_sdk import (
    DockerExecutorError,
    DockerLimits,
    DockerMount,
    DockerRunSpec,
)

pytestmark = pytest.mark.docker


def sleeper(challenge):
    program = f"""
from workbench.challenge_sdk import *
DockerExecutor({challenge!r}).run(DockerRunSpec({IMAGE!r}, ("sleep", "100")), 100)
"""
    return subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.DEVNULL)


def test_any_path_mounts_and_a_read_only_one_cannot_be_written(cli, tmp_path):
    odd = tmp_path / 'a:b, "c"'
    odd.mkdir()
    (odd / "file").write_text("given")
    mounts = (
        DockerMount(odd, "/in:,x"),
        DockerMount(odd / "file", "/etc/one"),
        DockerMount(odd, "/tmp", False),
    )
    script = "cat /in:,x/file /etc/one; echo new > /tmp/new; echo > /in:,x/file"
    result = cli.run(shell(script, mounts=mounts, limits=DockerLimits(user=str(os.getuid()))), 60)
    assert result.stdout == "givengiven"
    assert "Read-only file system" in result.stderr
    assert (odd / "new").read_text() == "new\n"


def test_no_value_of_a_variable_is_in_any_command_line(cli, tmp_path):
    spy = tmp_path / "docker"
    spy.write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/calls\nexec {shutil.which("docker")} "$@"\n')
    spy.chmod(0o755)
    spec = shell('echo "$KEY$PEM"', env={"KEY": "hush", "PEM": "hush\nhush", "DOCKER_HOST": "the job's own"})
    assert replace(cli, docker_bin=str(spy)).run(spec, 60).stdout == "hushhush\nhush\n"
    assert "create" in (calls := (tmp_path / "calls").read_text())
    assert "hush" not in calls + repr(spec)


def test_the_built_command_runs(cli):
    spec = shell("echo $KEY", env={"KEY": "hush"}, limits=DockerLimits(cpus=1), image_pull_policy="Never")
    command = cli.build_run_command(spec, cli.container_name("built"))
    assert "hush" not in " ".join(command)
    assert subprocess.check_output(command, env=os.environ | spec.env, text=True) == "hush\n"
    assert cli.list_containers() == []


def test_limits_above_the_engine_are_lowered_and_said(cli, caplog):
    result = cli.run(shell("true", limits=DockerLimits(cpus=4000, memory="900t")), 60)
    assert result.returncode == 0
    assert [warning.split()[0] for warning in result.warnings] == ["cpus", "memory"]
    assert "cpus was lowered from 4000" in caplog.text


def test_a_flood_of_output_takes_little_memory(cli):
    tracemalloc.start()
    try:
        result = cli.run(shell("head -c 100M /dev/zero"), 120)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.stdout.startswith(f"[truncated: {(100 << 20) - 64_000:,} earlier")
    assert peak < 10 << 20


def test_dockers_own_failures_are_errors(cli, tmp_path, monkeypatch):
    with pytest.raises(DockerExecutorError, match=r"could not run the job.*nobody-at-all"):
        cli.run(shell("true", limits=DockerLimits(user="nobody-at-all")), 60)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(DockerExecutorError, match="could not be pulled"):
            cli.run(DockerRunSpec(f"127.0.0.1:{closed.getsockname()[1]}/image", ("true",)), 60)
    assert cli.list_containers() == []
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent")
    with pytest.raises(DockerExecutorError, match="absent"):
        cli.run(shell("true"), 60)


def test_the_policy_always_pulls_an_image_that_is_there(cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        name = f"127.0.0.1:{closed.getsockname()[1]}/image"
        subprocess.run(["docker", "tag", IMAGE, name], check=True)
        try:
            assert (
                cli.run(DockerRunSpec(name, ("true",), image_pull_policy="IfNotPresent"), 60).returncode == 0
            )
            with pytest.raises(DockerExecutorError, match="could not be pulled"):
                cli.run(DockerRunSpec(name, ("true",), image_pull_policy="Always"), 60)
        finally:
            subprocess.run(["docker", "rmi", name], check=True, capture_output=True)


@pytest.mark.parametrize("executor", ["cli", "brokered"], indirect=True)
async def test_a_further_command_runs_inside_a_job(executor, challenge):
    name = f"{challenge}-exec"
    async with running(executor, shell("echo state > /tmp/file; echo up; sleep 100", name=name)) as (task, _):
        result = executor.exec(name, ("sh", "-c", "cat /tmp/file; exit 4"), 30)
        assert (result.stdout, result.returncode) == ("state\n", 4)
        assert executor.exec(name, ("sleep", "9"), 0.3).timed_out
        executor.remove_container(name)
        await task
    with pytest.raises(DockerExecutorError, match="No job called"):
        executor.exec(name, ("true",), 30)


async def test_an_error_in_the_callback_is_the_callers_own_and_removes_the_job(cli):
    async def refuse(stream, text):
        raise TimeoutError(text)

    with pytest.raises(TimeoutError, match="up"):
        await cli.arun(shell("echo up; sleep 100"), 100, on_output=refuse)
    assert cli.list_containers() == []


async def test_cancelling_at_any_moment_leaves_nothing(cli):
    for delay in (0, 0.01, 0.03, 0.1, 0.3):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(cli.arun(shell("sleep 100"), 100), delay)
    assert cli.list_containers() == []


def test_ctrl_c_removes_the_job(cli, challenge):
    with sleeper(challenge) as process:
        wait_until(cli.list_containers, "the job")
        process.send_signal(signal.SIGINT)
    assert cli.list_containers() == []


@pytest.mark.parametrize("by", ["clean", "the next program"])
def test_the_job_of_a_killed_process_is_removed(cli, challenge, by):
    with sleeper(challenge) as process:
        wait_until(cli.list_containers, "the job")
        process.kill()
    if by == "clean":
        assert workbench("clean").returncode == 0
    else:
        program = "from workbench.challenge_sdk import *; DockerExecutor('other').list_containers()"
        subprocess.run([sys.executable, "-c", program], check=True)
    assert cli.list_containers() == []
