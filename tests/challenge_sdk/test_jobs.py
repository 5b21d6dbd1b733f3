"""What every backend promises, seen from inside real containers."""

import asyncio
import json
import os
import time

import pytest

from tests.support.executor import running, shell, snapshot
from tests.support.swarm import IMAGE
from workbench.challenge_sdk import DockerExecutorError, DockerLimits, DockerMount, DockerRunSpec

pytestmark = pytest.mark.docker
SWARM = pytest.param("on_swarm", marks=pytest.mark.xdist_group("swarm"))
everywhere = pytest.mark.parametrize("executor", ["cli", "brokered", SWARM], indirect=True)
on_engines = pytest.mark.parametrize("executor", ["cli", SWARM], indirect=True)
transported = pytest.mark.parametrize("executor", ["brokered", SWARM], indirect=True)
SMALL = DockerLimits(memory="64m", memory_swap="64m")

PROBE = """
import errno, json, os, subprocess, time
from pathlib import Path

def fails_with(action):
    try:
        action()
    except OSError as error:
        return errno.errorcode[error.errno]

status = dict(line.split(":\\t") for line in Path("/proc/self/status").read_text().splitlines())
Path("/tmp/program").write_text("#!/bin/sh")
os.chmod("/tmp/program", 0o755)
seen = {
    "capabilities": int(status["CapBnd"], 16),
    "no_new_privileges": status["NoNewPrivs"],
    "user": os.getuid(),
    "is_first_process": os.getpid() == 1,
    "root": fails_with(lambda: open("/var/tmp/file", "w")),
    "tmp_exec": fails_with(lambda: subprocess.run("/tmp/program")),
    "tmp_size": fails_with(lambda: Path("/tmp/large").write_bytes(bytes(2 << 20))),
    "files": fails_with(lambda: [open("/dev/null") for _ in range(70)]),
    "default_route": "\\t00000000\\t" in "".join(line[:15] for line in open("/proc/net/route")),
}
began = time.monotonic()
used = time.process_time()
while time.process_time() - used < 0.3:
    pass
seen["is_throttled"] = time.monotonic() - began > 0.6
seen["processes"] = fails_with(lambda: [subprocess.Popen(["sleep", "9"]) for _ in range(30)])
print(json.dumps(seen))
"""


@everywhere
def test_a_job_gets_its_input_and_reports_its_end(executor):
    env = {"PLAIN": "a b", "LINES": "one\ntwo", "TEMPLATE": "{{.Node.ID}} {{", "EMPTY": "", "HOME": "/x"}
    script = 'printf "%s|" "$PLAIN" "$LINES" "$TEMPLATE" "${EMPTY-unset}" "$HOME" "$PWD"; cat; '
    script += r'printf "\377é" >&2; exit 125'
    result = executor.run(shell(script, env=env, workdir="/usr", stdin=b"from stdin"), 60)
    assert result.stdout == "a b|one\ntwo|{{.Node.ID}} {{||/x|/usr|from stdin"
    assert result.stderr == "\ufffdé"
    assert (result.returncode, result.timed_out, result.oom_killed) == (125, False, False)
    assert not result.stdout_truncated
    assert executor.list_containers() == []


@on_engines
def test_each_limit_bites(executor):
    limits = DockerLimits(
        cpus=0.3, pids_limit=20, user="1234", tmpfs=("/tmp:rw,noexec,size=1m",), ulimits=("nofile=64:64",)
    )
    result = executor.run(DockerRunSpec(IMAGE, ("python3", "-c", PROBE), limits=limits), 60)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == {
        "capabilities": 0,
        "no_new_privileges": "1",
        "user": 1234,
        "is_first_process": False,
        "root": "EROFS",
        "tmp_exec": "EACCES",
        "tmp_size": "ENOSPC",
        "files": "EMFILE",
        "default_route": False,
        "is_throttled": True,
        "processes": "EAGAIN",
    }


@everywhere
def test_running_out_of_memory_is_told_from_another_kill(executor):
    hog = executor.run(shell("exec python3 -c 'b\"x\" * (300 << 20)'", limits=SMALL), 60)
    killed = executor.run(shell("kill -9 $$", limits=SMALL), 60)
    assert (hog.returncode, hog.oom_killed, hog.timed_out) == (137, True, False)
    assert (killed.returncode, killed.oom_killed, killed.stderr) == (137, False, "")


@everywhere
def test_a_timeout_keeps_the_output_and_the_files_so_far(executor, tmp_path):
    tmp_path.chmod(0o777)
    script = "trap '' TERM; echo early; echo draft > /out/file; sleep 100"
    began = time.monotonic()
    result = executor.run(shell(script, mounts=(DockerMount(tmp_path, "/out", read_only=False),)), 3)
    assert (result.returncode, result.timed_out, result.oom_killed) == (124, True, False)
    assert time.monotonic() - began < 45
    assert result.stdout == "early\n"
    assert (tmp_path / "file").read_text() == "draft\n"
    assert executor.list_containers() == []


@everywhere
async def test_long_output_is_streamed_whole_and_marked_where_it_is_cut(executor):
    executor.log_limit_bytes = 1001
    pieces = []
    spec = DockerRunSpec(IMAGE, ("python3", "-c", "print('€' * 50_000); print('€' * 50_000, end='')"))
    streamed = await executor.arun(spec, 60, on_output=lambda stream, text: pieces.append(text))
    assert "".join(pieces) == "€" * 50_000 + "\n" + "€" * 50_000
    assert streamed.stdout == "[truncated: 299,002 earlier bytes were dropped]\n" + "€" * 333
    assert (streamed.stdout_truncated, streamed.stderr_truncated) == (True, False)
    if executor.backend == "broker":  # which sends only the end unless it is asked to stream
        assert (await executor.arun(spec, 60)).stdout == streamed.stdout


@everywhere
async def test_a_running_job_is_listed_keeps_its_name_and_goes_when_cancelled(executor, challenge):
    labels = {"platform.job": "j1", "platform.task": "t1", "platform.challenge": "forged", "list": "a,b=c"}
    spec = shell("echo up; sleep 100", name=f"{challenge}.named", labels=labels)
    async with running(executor, spec) as (task, printed):
        assert printed == "up\n"
        with pytest.raises(DockerExecutorError, match="already in use"):
            await executor.arun(spec, 60)
        [listed] = executor.list_containers("j1")
        assert (listed.container_name, listed.image, listed.task_id) == (spec.name, IMAGE, "t1")
        assert listed.status in ("starting", "running")
        assert listed.labels == labels | {"platform.challenge": challenge}
        assert executor.list_containers("another") == []
        assert not task.done()
    assert task.cancelled()
    async with asyncio.timeout(30):
        while executor.list_containers():
            assert executor.backend == "broker", "only a broker removes it after the caller has gone"
            await asyncio.sleep(0.1)


@everywhere
async def test_cleanup_ends_only_the_job_that_it_names(executor):
    async with running(executor, shell("echo up; sleep 100", labels={"platform.job": "j1"})) as (task, _):
        executor.cleanup_job("j2")
        executor.remove_container("no-such-job")
        assert len(executor.list_containers()) == 1
        await asyncio.to_thread(executor.cleanup_job, "j1")
        assert (await task).returncode == 137
    assert executor.list_containers() == []


@on_engines
def test_a_missing_program_is_a_failure_and_a_missing_image_an_error(executor):
    assert executor.run(DockerRunSpec(IMAGE, ("no-such-program",)), 60).returncode == 127
    with pytest.raises(DockerExecutorError, match="pull policy is Never"):
        executor.run(DockerRunSpec("no-such-image", ("true",), image_pull_policy="Never"), 60)


@transported
def test_mounts_go_in_and_come_back(executor, tmp_path):
    given, work = tmp_path / "in: put,", tmp_path / "work"
    for folder in (given, work / "old"):
        folder.mkdir(parents=True)
    noise = os.urandom(700_000)
    (given / "noise").write_bytes(noise)
    (given / "copy.sh").write_text("#!/bin/sh\ncp /work/input/noise copy; chmod 640 copy\n")
    (given / "copy.sh").chmod(0o755)
    (given / "link").symlink_to(work)
    (work / "old" / "file").write_text("deleted by the job")
    (tmp_path / "score").write_text("0")
    script = """
        input/copy.sh && rm -r old && mkdir -m 750 empty && ln -s /etc out && mkfifo pipe && echo 7 > /tmp/s
        ls input; echo changed 2>/dev/null > input/noise || echo protected; env | grep -c WORKBENCH_
        cat /proc/1/cmdline >&2
    """
    mounts = (
        DockerMount(work, "/work", read_only=False),
        DockerMount(given, "/work/input"),
        DockerMount(tmp_path / "score", "/tmp/s", read_only=False),
    )
    result = executor.run(shell(script, mounts=mounts, workdir="/work", limits=DockerLimits(user="1000")), 60)
    assert result.stdout == "copy.sh\nnoise\nprotected\n0\n", result.stderr
    assert snapshot(work) == {"copy": (0o640, noise), "empty": (0o750, "folder")}
    assert (tmp_path / "score").read_text() == "7\n"
    warnings = "\n".join(result.warnings)
    assert all(name in warnings for name in ("symlink 'link'", "symlink 'out'", "pipe 'pipe'"))


@transported
def test_files_come_back_from_a_job_that_used_up_its_processes(executor, tmp_path):
    script = "echo kept > /srv/file; chmod 0 /srv/file; f() { f | f & }; f 2>/dev/null; read -t 9 <> <(:)"
    mounts = (DockerMount(tmp_path, "/srv", read_only=False),)  # a folder that the image has, and root owns
    limits = DockerLimits(pids_limit=30, cpus=0.5, user="1000")
    result = executor.run(shell(script, mounts=mounts, limits=limits), 2)
    assert result.timed_out
    assert snapshot(tmp_path) == {"file": (0o400, b"kept\n")}


@transported
def test_a_job_that_forges_its_return_changes_nothing(executor, tmp_path):
    (tmp_path / "file").write_text("mine")
    script = r"""
        rm /out/file; mark=$(tr '\0' '\n' < /proc/1/cmdline | sed -n 's/^wb_mark=//p')
        printf "@@$mark:%s\n" "exit - 0" "gone 0" finished
    """
    with pytest.raises(DockerExecutorError, match="corrupt"):
        executor.run(shell(script, mounts=(DockerMount(tmp_path, "/out", read_only=False),)), 60)
    assert (tmp_path / "file").read_text() == "mine"
