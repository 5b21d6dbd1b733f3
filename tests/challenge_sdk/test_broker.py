"""The broker: what it refuses, and how it and its clients treat each other."""

import asyncio
import base64
import gzip
import json
import subprocess
import sys
import tarfile
from dataclasses import replace

import pytest
import trustme
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from click.testing import CliRunner

from tests.support.executor import broker_process, running, shell, tar_of
from tests.support.swarm import IMAGE
from workbench.base.errors import UserError
from workbench.challenge_sdk import DockerExecutor, DockerExecutorError, DockerLimits, DockerMount
from workbench.challenge_sdk._backends.local import LocalBackend
from workbench.challenge_sdk._broker.policy import Policy
from workbench.challenge_sdk._broker.protocol import RunRequest
from workbench.challenge_sdk._broker.service import Broker
from workbench.challenge_sdk._broker.tokens import read_token
from workbench.cli.commands.broker import command

TOKENS = {"demo": "the-token-of-demo", "other": "the-token-of-other"}
DEMO = {"Authorization": "Bearer the-token-of-demo", "X-Platform-Challenge-Slug": "demo"}
JOB = {"name": "job", "image": IMAGE, "command": ["true"]}
WAIT = "echo up; sleep 100"


def mount_of(*members, **fields):
    archive = base64.b64encode(gzip.compress(tar_of(*members))).decode()
    return {"mounts": [{"target": "/work", "archive": archive, **fields}]}


@pytest.fixture
async def http():
    """A broker that has no Docker, for requests that must never get that far."""
    policy = Policy((IMAGE,), max_timeout=1000, node_labels={"pool": "jobs"}, ceiling=DockerLimits(user="7"))
    async with TestClient(
        TestServer(Broker(LocalBackend("/no/docker"), policy, TOKENS).application())
    ) as client:
        yield client


@pytest.mark.parametrize("action", ["run", "exec", "list", "cleanup"])
async def test_every_call_needs_the_challenges_own_token(http, action):
    for headers in (
        {},
        {"Authorization": "Bearer ", "X-Platform-Challenge-Slug": "unknown"},
        DEMO | {"Authorization": "Bearer the-token-of-other"},
        DEMO | {"Authorization": "Bearer é"},
        DEMO | {"X-Platform-Challenge-Slug": "other"},
    ):
        assert (await http.post(f"/v1/docker/{action}", json=JOB, headers=headers)).status == 401


@pytest.mark.parametrize(
    ("changes", "status", "reason"),
    [
        ({"image": f"{IMAGE}-evil"}, 403, "not allowed"),
        ({"limits": {"privileged": True}}, 403, "privileged"),
        ({"limits": {"network": "default"}}, 403, "network"),
        ({"limits": {"gpu_count": 1}}, 403, "GPUs"),
        ({"limits": {"user": "0"}}, 403, "as the user 7"),
        ({"env": {"NVIDIA_VISIBLE_DEVICES": "all"}}, 403, "GPUs"),
        ({"node_labels": {"pool": "managers"}}, 403, "pool=jobs"),
        ({"timeout_seconds": 1001}, 403, "at most 1,000 s"),
        ({"timeout_seconds": 0}, 400, "timeout_seconds"),
        ({"limits": {"read_only": False}}, 400, "read-only root"),
        ({"limits": {"init": False}}, 400, "init"),
        ({"limits": {"cap_drop": ["NET_RAW"]}}, 400, "ALL"),
        ({"limits": {"security_opt": ["no-new-privileges=false"]}}, 400, "no-new-privileges"),
        ({"limits": {"security_opt": ["no-new-privileges", "seccomp=/file"]}}, 400, "alone"),
        ({"limits": {"ulimits": ["rtprio=99"]}}, 400, "ulimits"),
        ({"limits": {"memory": "0"}}, 400, "memory"),
        ({"limits": {"devices": []}}, 400, "limits.devices"),
        ({"labels": {"workbench.job-name": "another"}}, 400, "reserved"),
        ({"command": []}, 400, "empty"),
        ({"mounts": [{"source": "/etc", "target": "/work"}]}, 400, "mounts.0.source"),
        (mount_of(("link", tarfile.SYMTYPE, "/etc")), 400, "symlink"),
        (mount_of(("../up", tarfile.REGTYPE, b"")), 400, "outside its mount"),
        (mount_of(("other", tarfile.REGTYPE, b""), is_file=True), 400, "just the file work"),
        ({"mounts": [{"target": "/work", "archive": "AAAA"}]}, 400, "corrupt"),
        ({"env": {f"V{n}": "x" * 100_000 for n in range(20)}}, 400, "1,280 KiB"),
        ({"stdin": "A" * (5 << 20)}, 413, "4 MiB"),
    ],
)
@pytest.mark.filterwarnings("ignore:Sending a large body")
async def test_an_unsafe_request_is_refused_with_the_reason(http, changes, status, reason):
    response = await http.post("/v1/docker/run", json=JOB | changes, headers=DEMO)
    assert response.status == status
    assert reason in (await response.json())["error"]


@pytest.mark.parametrize("body", [b"", b"[]", b"\xff", b"[" * 5000])
async def test_a_malformed_body_is_refused(http, body):
    assert (await http.post("/v1/docker/run", data=body, headers=DEMO)).status == 400


def test_limits_are_lowered_to_the_operators():
    policy = Policy((IMAGE,), ceiling=DockerLimits(1, "1g", "1g", 100, user="7"))
    job, warnings = policy.admit("demo", RunRequest(**JOB))
    assert (job.spec.limits, warnings) == (DockerLimits(1, str(1 << 30), str(1 << 30), 100, user="7"), ())
    greedy, warnings = policy.admit("demo", RunRequest(**JOB, limits=DockerLimits(9, "9g", "-1", 999)))
    assert (greedy.spec.limits, len(warnings)) == (job.spec.limits, 4)


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        ([{"event": "mount", "index": 0, "data": "AAAA"}], "stopped answering"),
        ([{"event": "mount", "index": 5, "data": "AAAA"}], "more than the job's writable mounts"),
        (
            [
                {
                    "event": "result",
                    "returncode": 0,
                    "timed_out": 0,
                    "oom_killed": 0,
                    "warnings": [],
                    "checksums": {},
                }
            ],
            "corrupt",
        ),
        (["<html>"], "not a workbench broker's"),
    ],
)
async def test_a_broken_answer_is_an_error_and_changes_nothing(tmp_path, events, reason):
    async def answer(request):
        return web.Response(text="".join(f"{json.dumps(event)}\n" for event in events))

    (tmp_path / "file").write_text("mine")
    application = web.Application()
    application.router.add_post("/v1/docker/run", answer)
    async with TestServer(application) as server:
        executor = DockerExecutor(
            "demo", backend="broker", broker_url=str(server.make_url("/")), broker_token="t"
        )
        with pytest.raises(DockerExecutorError, match=reason):
            await executor.arun(shell("true", mounts=(DockerMount(tmp_path, "/work", False),)), 5)
    assert (tmp_path / "file").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_reads_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "token").write_bytes(" the-token\r\n\r\n".encode(encoding))
    assert read_token(tmp_path / "token") == "the-token"


@pytest.mark.parametrize(
    ("arguments", "files", "reason"),
    [
        ("--challenge demo", {}, "No image is allowed"),
        ("--allow-image a", {}, "holds no token"),
        ("--allow-image a", {"demo": "short"}, "shorter than 16"),
        ("--allow-image a", {"demo": "two lines\nof text"}, "token alone"),
        ("--allow-image a", {"demo": "x" * 20, "other": "x" * 20}, "same as that of other"),
        ("--allow-image a --challenge ../up", {}, "The challenge"),
        ("--allow-image a --node-label a=b", {}, "needs --backend swarm"),
    ],
)
def test_the_broker_does_not_start_unless_it_is_safe(tmp_path, arguments, files, reason):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(UserError, match=reason):
        CliRunner().invoke(command, ["--tokens", str(tmp_path), *arguments.split()], catch_exceptions=False)


@pytest.mark.docker
async def test_challenges_neither_see_nor_touch_each_others_jobs(local_broker, challenge):
    assert local_broker.url.startswith("http://127.0.0.1:")
    assert (local_broker.tokens / challenge).stat().st_mode & 0o077 == 0
    mine, other = local_broker.executor(challenge), local_broker.executor(f"{challenge}-other")
    spec = shell(WAIT, name="shared-name", labels={"platform.job": "j", "platform.challenge": challenge})
    async with running(mine, spec) as (task, _):
        [listed] = mine.list_containers()
        assert other.list_containers() == other.list_containers("j") == []
        other.cleanup_job("j")
        for name in (spec.name, listed.container_id):
            other.remove_container(name)
            with pytest.raises(DockerExecutorError, match="No job called"):
                other.exec(name, ("true",), 5)
        assert (await other.arun(replace(spec, command=("true",)), 60)).returncode == 0
        assert mine.list_containers() == [listed]
        mine.cleanup_job("j")
        await task


@pytest.mark.docker
async def test_quotas_hold_and_stopping_the_broker_removes_its_jobs(tmp_path, challenge):
    names = [f"{challenge}-{letter}" for letter in "abc"]
    with broker_process(tmp_path, names, "--max-jobs", "2", "--max-jobs-each", "1") as broker:
        a, b, c = map(broker.executor, names)
        assert [(await a.arun(shell("true"), 60)).returncode for _ in range(2)] == [0, 0]
        async with running(a, shell(WAIT)) as (task, _), running(b, shell(WAIT)):
            with pytest.raises(DockerExecutorError, match=f"429: {names[0]} is at its quota of 1"):
                await a.arun(shell("true"), 60)
            with pytest.raises(DockerExecutorError, match="429: The broker is at its quota of 2"):
                await c.arun(shell("true"), 60)
            broker.process.terminate()
            with pytest.raises(DockerExecutorError, match="shutting down"):
                await asyncio.wait_for(task, 60)
        assert broker.process.wait(60) == 0
        assert [DockerExecutor(name).list_containers() for name in names] == [[], [], []]
        with pytest.raises(DockerExecutorError, match="No broker answers"):
            a.list_containers()


@pytest.mark.docker
async def test_a_killed_broker_is_an_error_and_the_next_one_clears_up(tmp_path, challenge, cli):
    with broker_process(tmp_path, [challenge]) as broker:
        async with running(broker.executor(challenge), shell(WAIT)) as (task, _):
            broker.process.kill()
            with pytest.raises(DockerExecutorError, match="stopped answering"):
                await asyncio.wait_for(task, 60)
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    with broker_process(tmp_path, [challenge], "--tls-cert", tmp_path / "server.pem") as broker:
        assert cli.list_containers() == []
        with pytest.raises(DockerExecutorError, match="CERTIFICATE_VERIFY_FAILED"):
            broker.executor(challenge).list_containers()
        authority.cert_pem.write_to_path(tmp_path / "authority.pem")
        variables = {
            "ENABLED": "1",
            "BACKEND": "broker",
            "BROKER_URL": broker.url,
            "BROKER_TOKEN_FILE": str(broker.tokens / challenge),
        }
        env = {f"CHALLENGE_DOCKER_{name}": value for name, value in variables.items()}
        call = f"DockerExecutor.from_settings({challenge!r}).list_containers()"
        program = f"from workbench.challenge_sdk import *; print({call})"
        env["SSL_CERT_FILE"] = str(tmp_path / "authority.pem")
        assert subprocess.check_output([sys.executable, "-c", program], env=env) == b"[]\n"
