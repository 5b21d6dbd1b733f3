import asyncio
import re
import socket
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from screens.demo.app import DemoApp
from tests.support.app import LARGE, SMALL, User, open_app
from tests.support.cli import workbench
from tests.support.engine import owned_by
from tests.support.snapshots import assert_screen
from tests.support.tasks import SERVED, write_task
from tests.support.terminal import Terminal
from workbench.base.text import MASK
from workbench.engine.history.outcome import outcome_of
from workbench.engine.options import RunOptions
from workbench.engine.records import last_verdicts, list_runs
from workbench.formats.flags import digest

SNAPSHOTS = Path(__file__).parent / "snapshots"
FLAG = "FLAG{made_at_start}"


def listener():
    return socket.create_server(("127.0.0.1", 0))


def secretive_task(folder, port):
    """No file holds its flag, and its service prints both that and provision's secret."""
    start = "printf 'FLAG{%s}\\\\n' made_at_start | tee flag; echo admin-pass-77;"
    return write_task(
        folder,
        {name: text.replace("8000", str(port)) for name, text in SERVED.items()},
        files={
            "provision.sh": """echo plotting >&2; echo '{"password": "admin-pass-77", "user": "wren"}'\n"""
        },
        edit=[
            ("task.yaml", "value: FLAG{downloaded}", f"hash: {digest(FLAG)}"),
            ("task.yaml", "Save", "[b]You[/b] are {{user}}. Save"),
            ("docker-compose.yaml", "echo 'FLAG{downloaded}' > flag;", start),
            ("docker-compose.yaml", f"http.server {port}", f"http.server {port} > /dev/null 2>&1"),
        ],
        append={"task.yaml": "provision:\n  script: provision.sh\n", "solution.sh": "cat /tmp/answer.txt\n"},
    )


async def download(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"GET /flag HTTP/1.0\r\n\r\n")
    try:
        return (await reader.read()).decode()
    finally:
        writer.close()


@asynccontextmanager
async def open_demo(task, size=LARGE):
    async with DemoApp(task, RunOptions()).run_test(size=size, notifications=True) as pilot:
        yield User(pilot)


async def submit(user, flag):
    await user.press("f")
    await user.sees("Submit a flag")
    await user.type(f"{flag}\n")


async def reveal(user, what):
    await user.press("x")
    await user.sees("Everyone who sees this screen")
    await user.click(what)


def steady(text, port):
    """Without what differs from run to run. The big clock is the last 20 columns of the first three lines."""
    text = re.sub(r"\d\d:\d\d[:.\d]*", lambda found: re.sub(r"\d", "0", found[0]), text)
    lines = text.replace(str(port), "#####").split("\n")
    return "\n".join([line[:140].rstrip() for line in lines[:3]] + lines[3:])


@pytest.mark.docker
async def test_a_demo_keeps_its_secrets_until_the_presenter_asks(tmp_path):
    with listener() as free:
        port = free.getsockname()[1]
    async with open_demo(secretive_task(tmp_path, port)) as user:
        await user.sees(
            f"[b]You[/b] are wren. Save http://localhost:{port}/flag", "Found the flag?", "· healthy"
        )
        assert FLAG in await download(port)
        assert user.text.count(MASK) == 2
        await assert_screen(lambda: steady(user.text, port), SNAPSHOTS / "demo-large.txt")
        await user.pilot.resize_terminal(*SMALL)
        await submit(user, "FLAG{guess}")
        await user.sees("That is not the flag.")
        await assert_screen(lambda: steady(user.text, port), SNAPSHOTS / "demo-small.txt")
        await user.pilot.resize_terminal(*LARGE)

        await user.press("v")
        await user.sees("Not solved yet.")
        assert not any(secret in user.text for secret in (FLAG, "admin-pass-77", "plotting", "flag_missing"))
        for what, secrets in {
            "The last verdict": ["flag_missing"],
            "The flag and": [FLAG, "admin-pass-77"],
            "The solution's source": ['curl -fsS "$WEB_URL/flag"'],
        }.items():
            await reveal(user, what)
            await user.sees(*secrets)
            await user.press("escape")
            await user.sees_no(secrets[0])

        await user.press("p")
        await user.sees("Solved in", f"solution {MASK}")
        await reveal(user, "Every log")
        await user.sees("unmasked", FLAG, "plotting")

        await user.press("r")
        await user.sees("Reset the challenge?")
        await user.press("enter")
        await user.sees("Found the flag?", f"localhost:{port}")
        assert FLAG not in user.text
        await user.press("v")
        await user.sees("Not solved yet.")
        await submit(user, FLAG)
        await user.sees("Solved in", "That is the flag.")
    assert last_verdicts() == {}
    assert [outcome_of(run).status for run in list_runs()] == [
        "failed",
        "started",
        "passed",
        "failed",
        "started",
    ]


@pytest.mark.docker
async def test_the_app_opens_a_demo_on_another_port_if_the_declared_one_is_taken(tmp_path, monkeypatch):
    monkeypatch.setenv("BROWSER", "true")
    with listener() as taken:
        declared = taken.getsockname()[1]
        async with open_app(secretive_task(tmp_path, declared), LARGE) as user:
            before = set(owned_by())
            await user.press("shift+f9")
            await user.sees("Found the flag?", f"port {declared} was not free")
            port = int(re.search(r"Save http://localhost:(\d+)/flag", user.text)[1])
            assert port != declared
            assert FLAG in await download(port)
            opened = []
            monkeypatch.setattr(user.app, "open_url", opened.append)
            await user.click(f"localhost:{port}/flag")
            await user.press("o")
            await user.until(lambda: opened == [f"http://localhost:{port}/flag", f"http://localhost:{port}"])
            await user.press("escape")
            await user.sees("End the demo?")
            await user.press("enter")
            await user.sees("task.yaml")
            assert set(owned_by()) <= before
            with pytest.raises(ConnectionRefusedError):
                await download(port)


@pytest.mark.docker
def test_the_player_solves_it_in_a_real_shell(tmp_path):
    files = {"provision.sh": """echo '{"password": "admin-pass-77"}'\n"""}
    task = write_task(tmp_path, files=files, append={"task.yaml": "provision:\n  script: provision.sh\n"})
    with Terminal("demo", task) as terminal:
        terminal.expect("to verify.")
        terminal.send("s")
        terminal.expect(":/work$")
        terminal.send(
            'echo reward > /tmp/answer.txt; echo "seen:$PASSWORD:$(ls -A /task):$((6 * 7))"', "enter"
        )
        terminal.expect("seen:::42")
        terminal.send("exit", "enter")
        terminal.expect("Challenge")
        terminal.send("v")
        terminal.expect("The verifier accepts the work.")
        terminal.send("ctrl+q")
        assert terminal.wait() == 0
        assert terminal.is_as_found
    assert owned_by(terminal.process.pid) == []


@pytest.mark.docker
async def test_a_task_that_reaches_the_host_is_not_started_unasked(tmp_path):
    task = write_task(tmp_path, SERVED, append={"docker-compose.yaml": "    privileged: true\n"})
    async with open_demo(task) as user:
        await user.sees("Trust served?", "privileged")
        await user.press("enter")
        await user.sees_no("Trust served?")
        await user.sees("The environment is not up.")


async def test_a_demo_that_cannot_start_says_why_and_how_to_go_on(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/no-engine.sock")
    async with open_demo(write_task(tmp_path), SMALL) as user:
        await user.sees("The environment is not up.", "Docker")
        await user.press("p")
        await user.told("r starts it again")
        await reveal(user, "The last verdict")
        await user.sees("docker_unavailable")


def test_a_demo_needs_one_task_and_a_terminal(tmp_path):
    done = workbench("demo", tmp_path)
    assert (done.returncode, "There is no task" in done.stderr) == (2, True)
    done = workbench("demo", write_task(tmp_path))
    assert (done.returncode, "needs a terminal" in done.stderr) == (2, True)
