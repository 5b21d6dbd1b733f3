"""The swarm backend on two real nodes."""

import asyncio
import subprocess
import sys
from dataclasses import replace

import pytest

from tests.support.executor import broker_process, running, shell
from tests.support.swarm import IMAGE, MANAGER_ADDRESS, MANAGER_LABEL, WORKER_LABEL, wait_until
from workbench.challenge_sdk import DockerExecutorError, DockerLimits, DockerMount, DockerRunSpec
from workbench.challenge_sdk._backends import swarm_logs, swarm_watch
from workbench.challenge_sdk._backends.swarm_objects import remove_abandoned_jobs
from workbench.sandbox.docker import connect

pytestmark = [pytest.mark.docker, pytest.mark.xdist_group("swarm")]
LISTEN = "hostname -I; exec python3 -m http.server 8000"


@pytest.fixture(autouse=True)
def nothing_is_left(swarm, challenge):
    yield
    ours = ("--quiet", "--filter", f"label=platform.challenge={challenge}")
    assert swarm.manager.docker("service", "ls", *ours) == swarm.manager.docker("config", "ls", *ours) == ""
    wait_until(lambda: not swarm.manager.docker("network", "ls", *ours), "the networks to go", 30)
    for node in (swarm.manager, swarm.worker):
        wait_until(lambda node=node: not node.docker("ps", "--all", "--quiet"), "the containers to go", 30)


@pytest.fixture(params=["directly", "through the broker"])
def client(request, on_swarm, challenge, tmp_path_factory):
    if request.param == "directly":
        yield on_swarm
    else:
        with broker_process(tmp_path_factory.mktemp("broker"), [challenge], "--backend", "swarm") as broker:
            yield broker.executor(challenge)


def derived_image(engine, name, script, *changes):
    engine.docker("run", "--name", name, "--network", "none", IMAGE, "bash", "-c", script)
    engine.docker("commit", *(f"--change={change}" for change in changes), name, name)
    engine.docker("rm", name)
    return name


async def test_a_job_on_the_worker_reads_its_input_and_returns_its_output(client, swarm, tmp_path):
    (tmp_path / "question").write_text("drawer")
    script = "hostname; tac -rs . /work/question > /work/answer; sleep 1"
    spec = shell(script, mounts=(DockerMount(tmp_path, "/work", read_only=False),), node_labels=WORKER_LABEL)
    async with running(client, spec) as (task, container):
        assert container.strip() in swarm.worker.docker("ps", "--all", "--quiet")
        assert (await task).returncode == 0
    assert (tmp_path / "answer").read_text() == "reward"


async def test_losing_the_worker_is_an_error_and_not_a_hang(client, swarm, tmp_path):
    (tmp_path / "file").write_text("mine")
    mounts = (DockerMount(tmp_path, "/work", read_only=False),)
    spec = shell("rm /work/file; echo up; sleep 100", mounts=mounts, node_labels=WORKER_LABEL)
    async with running(client, spec) as (task, _):
        swarm.worker.stop()
        try:
            with pytest.raises(DockerExecutorError, match="The node worker was lost"):
                await asyncio.wait_for(task, 45)
        finally:
            swarm.start_worker()
            swarm.wait_for_worker()
    assert (tmp_path / "file").read_text() == "mine"


async def test_the_cli_backend_tells_a_lost_engine_from_a_failed_job(cli, swarm, monkeypatch):
    swarm.worker.use(monkeypatch)
    async with running(cli, shell("echo up; sleep 100", name="stranded")) as (task, _):
        swarm.worker.stop()
        try:
            with pytest.raises(DockerExecutorError, match="stopped answering"):
                await asyncio.wait_for(task, 45)
        finally:
            swarm.start_worker()
            swarm.wait_for_worker()
    cli.remove_container("stranded")


async def test_a_job_reaches_no_other_job_and_no_node_unless_they_share_a_network(on_swarm, swarm):
    async def reach(network):
        fields = {"limits": DockerLimits(network=network), "node_labels": WORKER_LABEL}
        async with running(on_swarm, shell(LISTEN, **fields)) as (_, addresses):
            script = f"""
                curl -so /dev/null -m 2 --retry 1 --retry-connrefused {addresses.split()[0]}:8000 && echo job
                timeout 2 bash -c ': > /dev/tcp/{MANAGER_ADDRESS}/2377' && echo node
            """
            return (await on_swarm.arun(shell(script, **fields), 60)).stdout.split()

    swarm.manager.docker("network", "create", "--driver", "overlay", "platform_shared")
    reached = await asyncio.gather(reach("none"), reach("platform_shared"))
    assert reached == [[], ["job", "node"]]


async def test_a_gpu_job_goes_where_one_is_declared_and_the_next_waits_for_it(on_swarm, swarm):
    spec = shell("hostname; sleep 100", limits=DockerLimits(gpu_count=1))
    async with running(on_swarm, spec) as (_, printed):
        assert printed.strip() in swarm.worker.docker("ps", "--quiet")
        assert "GPU-declared" in swarm.worker.docker("inspect", printed.strip())
        with pytest.raises(DockerExecutorError, match=r"did not start within 1 s.*insufficient resources"):
            await replace(on_swarm, queue_timeout_seconds=1).arun(spec, 60)
        waiting = asyncio.create_task(on_swarm.arun(replace(spec, command=("true",)), 1))
        await asyncio.sleep(2)
        assert not waiting.done()
    assert (await waiting).returncode == 0, "time in the queue is not the job's"


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"node_labels": {"pool": "none"}}, "has the label pool=none"),
        ({"limits": DockerLimits(gpu_count=2)}, "has 2 of the resource NVIDIA-GPU"),
    ],
)
def test_a_job_that_no_node_suits_is_refused_at_once(on_swarm, fields, reason):
    with pytest.raises(DockerExecutorError, match=reason):
        on_swarm.run(shell("true", **fields), 60)


def test_what_swarm_cannot_do_is_said(on_swarm, swarm, monkeypatch):
    limits = DockerLimits(
        cpus=4096, security_opt=("no-new-privileges", "apparmor=mine"), tmpfs=("/tmp:uid=5",)
    )
    warnings = "\n".join(on_swarm.run(shell("true", limits=limits), 60).warnings)
    assert all(words in warnings for words in ("cpus was lowered", "apparmor=mine", "uid to the tmpfs"))
    with pytest.raises(DockerExecutorError, match="cannot run a command inside a job"):
        on_swarm.exec("job", ("true",), 5)
    swarm.worker.use(monkeypatch)
    with pytest.raises(DockerExecutorError, match="not a Swarm manager"):
        on_swarm.run(shell("true"), 60)


def test_the_end_of_a_flood_arrives_without_waiting_for_all_of_it(on_swarm, tmp_path, monkeypatch):
    monkeypatch.setattr(swarm_watch, "_CATCH_UP_SECONDS", 0)
    monkeypatch.setattr(swarm_logs, "_LAST_LINES", 100)
    mounts = (DockerMount(tmp_path, "/work", read_only=False),)
    result = on_swarm.run(shell("sleep 1; seq 200000; echo kept > /work/file; exit 3", mounts=mounts), 60)
    assert (result.returncode, result.stdout[-14:]) == (3, "199999\n200000\n")
    assert any("a part before the end is missing" in warning for warning in result.warnings)
    assert (tmp_path / "file").read_text() == "kept\n"


def test_an_image_keeps_its_entrypoint_and_workdir(on_swarm, swarm, tmp_path):
    changes = ('ENTRYPOINT ["python3", "-c"]', "WORKDIR /work/sub", "HEALTHCHECK --interval=1ms CMD false")
    image = derived_image(swarm.manager, "with-entrypoint", "true", *changes)
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "file").write_text("found")
    spec = DockerRunSpec(image, ("print(open('file').read())",), (DockerMount(tmp_path, "/work"),))
    assert on_swarm.run(replace(spec, node_labels=MANAGER_LABEL), 60).stdout == "found\n"
    with pytest.raises(DockerExecutorError, match="The node worker lacks the manager's image"):
        on_swarm.run(replace(spec, node_labels=WORKER_LABEL), 60)


def test_an_image_without_a_shell_runs_but_takes_no_mount(on_swarm, swarm, tmp_path):
    spec = DockerRunSpec(
        derived_image(swarm.manager, "without-shell", "rm /bin/sh"),
        ("python3", "-uc", "import time; print('up'); time.sleep(100)"),
        node_labels=MANAGER_LABEL,
    )
    result = on_swarm.run(spec, 2)
    assert (result.stdout, result.timed_out) == ("up\n", True)
    assert any("may not have got no-new-privileges" in warning for warning in result.warnings)
    with pytest.raises(DockerExecutorError, match="the image has no `/bin/sh`"):
        on_swarm.run(replace(spec, mounts=(DockerMount(tmp_path, "/work"),)), 60)


async def test_the_job_of_a_killed_process_is_removed_and_a_live_one_is_not(on_swarm, challenge):
    program = f"""
from workbench.challenge_sdk import *
DockerExecutor({challenge!r}, backend="swarm").run(DockerRunSpec({IMAGE!r}, ("sleep", "100")), 100)
"""
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        try:
            wait_until(on_swarm.list_containers, "the job")
            async with connect() as docker:
                assert await remove_abandoned_jobs(docker) == 0
        finally:
            process.kill()
    async with connect() as docker:
        assert await remove_abandoned_jobs(docker) == 1
