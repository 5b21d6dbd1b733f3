"""Whatever happens to a run, it ends in a true verdict or a clear error, and leaves nothing behind."""

import asyncio
import json
import os
import pty
import signal
import subprocess
import uuid
from contextlib import suppress

import psutil
import pytest

from tests.support.cli import COMMAND, workbench
from tests.support.engine import docker, open_session, owned_by, run, told
from tests.support.swarm import private_engine, wait_until
from tests.support.tasks import SERVED, write_task
from workbench.base.events import Phase, PhaseStarted
from workbench.base.verdicts import Cause, Status
from workbench.engine.records import list_runs

pytestmark = pytest.mark.docker

COMPOSE = "docker-compose.yaml"
HOOKS = "provision:\n  script: provision.sh\nteardown:\n  script: teardown.sh\n"
STALL = "echo stalled-$((1 + 1)) >&2; sleep 600\n"


def stalling_in(folder, phase):
    """A task that gets as far as `phase`, and no further."""
    files = {"provision.sh": "true\n", "teardown.sh": "echo undone\n", "verify.sh": "false\n"}
    edit = [("task.yaml", "  method: flag\n", "  method: script\n  script: verify.sh\n  timeout: 600\n")]
    if phase is Phase.BUILD:
        files["web/Dockerfile"] = f"FROM workbench-toolbox\nRUN : {uuid.uuid4()}; {STALL}"
        edit.append((COMPOSE, "image: workbench-toolbox", "build: web"))
    elif phase is Phase.HEALTHY:
        edit.append((COMPOSE, "exec python3", STALL.strip().replace("$", "$$") + "; python3"))
    elif phase is not Phase.START:
        scripts = {Phase.PROVISION: "provision.sh", Phase.AGENT: "solution.sh", Phase.TEARDOWN: "teardown.sh"}
        files[scripts.get(phase, "verify.sh")] = STALL
    return write_task(folder, SERVED, files=files, edit=edit, append={"task.yaml": HOOKS})


def has_reached(phase):
    runs = list_runs()
    if phase is Phase.START:
        return runs and any(isinstance(e, PhaseStarted) and e.phase is phase for e in runs[0].events())
    return runs and any("stalled-2" in log.read_text() for log in runs[0].folder.glob("logs/*"))


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def launch(folder, **streams):
    streams = streams or {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*COMMAND, "run", folder, "--json"], text=True, **streams)


PHASES = [Phase.BUILD, Phase.START, Phase.HEALTHY, Phase.PROVISION, Phase.AGENT, Phase.VERIFY]


@pytest.mark.parametrize("phase", [*PHASES, Phase.UNSOLVED])
async def test_cancelling_in_any_phase(tmp_path, phase):
    folder = stalling_in(tmp_path, phase)
    async with open_session(folder) as (session, events):
        job = asyncio.create_task(session.prove() if phase is Phase.UNSOLVED else session.run())
        await asyncio.to_thread(wait_until, lambda: has_reached(phase), phase, 120)
        job.cancel()
        with pytest.raises(asyncio.CancelledError):
            await job
        assert not session.is_up
    assert session.record.verdict.status is Status.CANCELLED
    if phase not in (Phase.BUILD, Phase.START):
        assert events.output("teardown") == "undone"


@pytest.mark.parametrize(
    ("phase", "ending"),
    [*((phase, signal.SIGTERM) for phase in [*PHASES, Phase.TEARDOWN]), (Phase.AGENT, signal.SIGINT)],
)
def test_a_signal_in_any_phase(tmp_path, phase, ending):
    process = launch(stalling_in(tmp_path, phase))
    wait_until(lambda: has_reached(phase), phase, 120)
    process.send_signal(ending)
    output, errors = process.communicate(timeout=120)
    # A verdict that was reached before the signal stands.
    expected = (1, "failed") if phase is Phase.TEARDOWN else (130, "cancelled")
    assert (process.returncode, json.loads(output)["status"]) == expected, errors
    assert "Traceback" not in errors
    assert not owned_by(process.pid)


@pytest.mark.parametrize("phase", [*PHASES, Phase.TEARDOWN])
def test_the_next_start_removes_what_a_killed_run_left(tmp_path, phase):
    process = launch(stalling_in(tmp_path / "killed", phase))
    wait_until(lambda: has_reached(phase) and (phase is Phase.BUILD or owned_by(process.pid)), phase, 120)
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.communicate()
    wait_until(lambda: not any(map(is_alive, children)), "its builds and Compose to end")
    [record] = list_runs()
    assert not record.is_running
    assert (record.verdict is None) == (phase is not Phase.TEARDOWN)
    assert workbench("run", write_task(tmp_path / "next")).returncode == 0
    assert not owned_by(process.pid)


def test_closing_the_terminal(tmp_path):
    ours, theirs = pty.openpty()
    process = launch(stalling_in(tmp_path, Phase.AGENT), stdin=theirs, stdout=theirs, stderr=theirs)
    os.close(theirs)
    os.set_blocking(ours, False)

    def is_stalled():
        try:
            os.read(ours, 1 << 20)
        except BlockingIOError:
            return False
        return has_reached(Phase.AGENT)

    wait_until(is_stalled, "the solution", 120)
    os.close(ours)
    process.send_signal(signal.SIGHUP)
    assert process.wait(120) == 130
    assert not owned_by(process.pid)
    assert "undone" in (list_runs()[0].folder / "logs/teardown.log").read_text()


async def test_clean_spares_a_live_run_and_a_strangers_container(tmp_path):
    stranger = docker("create", "--network=none", "workbench-toolbox")
    try:
        async with open_session(write_task(tmp_path, SERVED)) as (session, _):
            await session.reset()
            assert (await asyncio.to_thread(workbench, "clean")).returncode == 0
            # A second workbench, on the same task, at the same time.
            assert (await asyncio.to_thread(workbench, "prove", tmp_path)).returncode == 0
            assert (await session.solve_again()).passed
        assert docker("inspect", "--format={{.Id}}", stranger) == stranger
    finally:
        docker("rm", stranger)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("relay", Cause.DOCKER_UNAVAILABLE), ("agent", Cause.AGENT_ERROR), ("web", Cause.SERVICE_EXITED)],
)
async def test_a_killed_container_is_the_cause(tmp_path, name, cause):
    solution = 'echo stalled-2; while curl -fs "$WEB_URL" > /dev/null; do sleep 0.2; done\n'
    async with open_session(write_task(tmp_path, SERVED, files={"solution.sh": solution})) as (session, _):
        job = asyncio.create_task(session.run())
        await asyncio.to_thread(wait_until, lambda: has_reached(Phase.AGENT), "the solution", 120)
        await asyncio.to_thread(
            docker, "kill", next(found for found in owned_by() if f"-{name}-" in found.replace("_", "-"))
        )
        verdict = await job
    assert verdict.cause is cause, told(verdict)


def test_an_engine_that_stops_in_mid_run(tmp_path, monkeypatch):
    with private_engine(images=("workbench-toolbox",)) as engine:
        engine.use(monkeypatch)
        process = launch(stalling_in(tmp_path, Phase.AGENT))
        wait_until(lambda: has_reached(Phase.AGENT), "the solution", 120)
        engine.stop()
        output, errors = process.communicate(timeout=60)
        assert (process.returncode, json.loads(output)["cause"]) == (3, "docker_unavailable"), errors
        assert "Traceback" not in errors
        engine.start()
        assert owned_by(process.pid)
        assert "Removed 5 containers, 1 network, 1 volume." in workbench("clean").stdout
        assert not owned_by(process.pid)


async def test_a_fork_bomb_is_contained(tmp_path, monkeypatch):
    monkeypatch.setenv("CHALLENGE_DOCKER_PIDS_LIMIT", "40")
    write_task(tmp_path, files={"solution.sh": "bomb() { bomb | bomb; }; bomb\n"})
    verdict, events = await run(tmp_path, timeout=4)
    assert verdict.cause is Cause.AGENT_TIMEOUT, told(verdict)
    assert "fork" in events.output("solution")


async def test_a_memory_hog_is_contained(tmp_path, monkeypatch):
    monkeypatch.setenv("CHALLENGE_DOCKER_MEMORY", "128m")
    verdict, _ = await run(write_task(tmp_path, files={"solution.sh": "tail /dev/zero\n"}))
    assert verdict.cause is Cause.SOLUTION_FAILED
    assert "at the limit of 128m" in told(verdict)


def test_hostile_output_is_recorded_whole_and_shown_as_text(tmp_path):
    solution = r"""head -c 100000000 /dev/zero | tr '\0' x; echo; head -c 3000 /dev/urandom
printf '\n\033]0;title\007\033[2J[/red]\302\233end\n'; exit 1
"""
    write_task(tmp_path, files={"solution.sh": solution})
    done = workbench("run", tmp_path)
    assert done.returncode == 1
    assert "[/red]\ufffdend" in done.stdout
    assert len(done.stdout) < 20_000
    assert not set("\x1b\x07\x9b\0") & set(done.stdout + done.stderr)
    assert (list_runs()[0].folder / "logs/solution.log").read_bytes().count(b"x") >= 100_000_000


def test_a_full_disk_costs_the_record_but_not_the_verdict(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    folder = write_task(tmp_path / "task", append={"solution.sh": "seq 200000\n"})
    script = 'mount -t tmpfs -o size=256k tmpfs "$WORKBENCH_HOME" || exit 99; exec "$@"'
    if subprocess.run(["sh", "-c", "unshare --mount true"], capture_output=True).returncode:
        pytest.skip("NEEDS ROOT ON LINUX: it mounts a small disk")
    command = ["unshare", "--mount", "sh", "-c", script, "sh", *COMMAND, "run", folder, "--json"]
    done = subprocess.run(
        command, env=os.environ | {"WORKBENCH_HOME": str(home)}, capture_output=True, text=True
    )
    reply = json.loads(done.stdout)
    assert reply["status"] == "passed"
    assert "No space left" in reply["warnings"][0]
