import asyncio
import socket
import subprocess
import urllib.request

import pytest

from tests.support.engine import docker, open_session, told
from tests.support.tasks import SERVED, write_task
from workbench.base.events import PhaseStarted, ServiceChanged
from workbench.base.verdicts import Cause
from workbench.engine.live import AGENT_SANDBOX, PLAYER, SCRIPT_SANDBOX

pytestmark = pytest.mark.docker

COMPOSE = "docker-compose.yaml"


def phases_since(events):
    """The phases that have started since the last call."""
    phases = [event.phase.value for event in events.of(PhaseStarted)]
    events.clear()
    return phases


async def in_shell(session, target, command):
    shell = await session.shell(target)
    argv = [word for word in shell.argv if word != "--tty"]
    done = await asyncio.to_thread(
        subprocess.run, argv, env=shell.env, input=command, capture_output=True, text=True
    )
    return done.stdout.strip()


async def test_solving_again_starts_from_a_clean_sandbox(tmp_path):
    async with open_session(write_task(tmp_path)) as (session, _):
        assert (await session.prove()).passed
        (tmp_path / "solution.sh").write_text("true\n")
        assert (await session.verify_again()).passed
        assert (await session.solve_again()).cause is Cause.VERIFIER_REJECTED


async def test_stepping_through_a_proof(tmp_path):
    async with open_session(write_task(tmp_path, SERVED)) as (session, events):
        announced, verdict = [], None
        while verdict is None:
            announced.append(session.next_phase.value)
            verdict = await session.step()
            assert phases_since(events) == announced[-1:]
        assert announced == ["build", "start", "healthy", "unsolved", "agent", "verify"]
        assert verdict.passed
        assert session.record.verdict == verdict


async def test_rebuilding_replaces_only_what_changed(tmp_path, each_compose):
    other = "  other:\n    image: workbench-toolbox\n    command: [sleep, infinity]\n"
    edit = [(COMPOSE, "    command:", "    volumes: [./pages:/srv/pages:ro]\n    command:")]
    write_task(tmp_path, SERVED, edit=edit, append={COMPOSE: other}, files={"pages/a": "old"})
    async with open_session(tmp_path) as (session, events):

        async def replaced():
            events.clear()
            verdict = await session.rebuild()
            assert verdict is None, told(verdict)
            return {event.service for event in events.of(ServiceChanged)}

        assert await replaced() == {"web", "other"}
        assert await replaced() == set()
        (tmp_path / "pages/a").write_text("newer")
        assert await replaced() == {"web"}
        assert await in_shell(session, PLAYER, "curl -s $WEB_URL/pages/a") == "newer"
        (tmp_path / COMPOSE).write_text((tmp_path / COMPOSE).read_text().replace("infinity", "'9999'"))
        assert await replaced() == {"other"}
        assert (await session.solve_again()).passed


async def test_a_save_repeats_only_what_it_needs(tmp_path):
    async with open_session(write_task(tmp_path)) as (session, events):

        async def save(name, text):
            events.clear()
            with (tmp_path / name).open("a") as file:
                file.write(text)
            return (await session.refresh({tmp_path / name})).cause, phases_since(events)

        await session.prove()
        assert await save("README.md", "Notes\n") == (None, [])
        assert await save("task.yaml", "tags: [words]\n") == (None, [])
        assert await save("verify.sh", "# why\n") == (None, ["verify", "unsolved"])
        assert await save("solution.sh", "# how\n") == (None, ["agent", "verify", "unsolved"])
        assert await save("verify.sh", "true\n") == (Cause.PASSES_UNSOLVED, ["verify", "unsolved"])
        assert (await save("data.txt", "x"))[1][0] == "build"


async def test_shells_ports_and_secrets(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as occupied:
        port = str(occupied.getsockname()[1])
        files = {name: text.replace("8000", port) for name, text in SERVED.items()}
        files["provision.sh"] = """echo '{"password": "hunter22"}'"""
        write_task(tmp_path, files, append={"task.yaml": "provision:\n  script: provision.sh\n"})
        async with open_session(tmp_path) as (session, _):
            await session.reset()
            assert session.shell_targets() == [AGENT_SANDBOX, SCRIPT_SANDBOX, "web"]
            places = [
                await in_shell(session, t, "echo $PWD $PASSWORD") for t in (*session.shell_targets(), PLAYER)
            ]
            assert places == ["/work hunter22", "/home/user/task hunter22", "/srv", "/work"]
            assert await session.secrets() == {"hunter22", "FLAG{downloaded}"}
            [published] = (await session.publish()).values()
            assert str(published) != port
            reply = await asyncio.to_thread(urllib.request.urlopen, f"http://127.0.0.1:{published}/flag")
            assert await session.check_flag((await asyncio.to_thread(reply.read)).decode())
            assert not await session.check_flag("FLAG{guess}")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", published))


async def test_a_flag_in_the_agents_image_draws_a_warning(tmp_path):
    image = f"workbench-test-agent-{tmp_path.name}".lower().strip("_")
    write_task(
        tmp_path,
        SERVED,
        files={
            "agent/Dockerfile": "FROM workbench-toolbox\nCOPY notes /opt/\n",
            "agent/notes": "try FLAG{downloaded}",
        },
    )
    docker("build", "-q", "-t", image, tmp_path / "agent")
    try:
        async with open_session(tmp_path, agent_image=image) as (session, _):
            verdict = await session.prove()
    finally:
        docker("rmi", image)
    assert verdict.warnings == (f"The flag is in the agent's image {image}, in /opt/notes.",)
