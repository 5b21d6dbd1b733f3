"""The app's runs, on real containers."""

import pytest

from tests.support.app import LARGE, SMALL, open_app
from tests.support.engine import owned_by
from tests.support.listeners import website
from tests.support.provider import Provider
from tests.support.tasks import SERVED, write_task
from workbench.engine.records import list_runs

pytestmark = pytest.mark.docker
MANIFEST, COMPOSE = "task.yaml", "docker-compose.yaml"


@pytest.fixture(autouse=True)
def nothing_left_behind():
    before = set(owned_by())
    yield
    assert set(owned_by()) <= before


async def test_from_an_edit_to_a_verdict_then_rebuild_reset_and_stop(tmp_path):
    write_task(
        tmp_path / "served",
        SERVED,
        files={"provision.sh": """echo '{"ticket": "T-17"}'\n"""},
        append={MANIFEST: "provision:\n  script: provision.sh\n"},
    )
    async with open_app(tmp_path, LARGE) as user:
        await user.edit("Save", "With {{ticket}}, save")
        await user.sees("? ticket  set by provision?")
        assert (await user.run("f5")).passed
        assert "{{ticket}}" in (tmp_path / "served" / MANIFEST).read_text()
        await user.sees(
            "✓ PASSED", "✓ unsolved rejected", "● web healthy", "GET /flag", "With T-17, save", "✓ served"
        )

        await user.do("next_file")
        await user.edit("FLAG{downloaded}", "FLAG{rebuilt}")
        await user.run("rebuild")
        await user.sees("Replacing web.")
        assert (await user.run("f7")).cause == "flag_mismatch"
        await user.sees("FLAG{rebuilt}  ", "✗ served")

        await user.run("reset")
        assert (await user.run("f8")).cause == "flag_missing"
        await user.run("stop")
        await user.sees_no("environment up")
        assert "web healthy" not in user.text
    async with open_app(tmp_path, LARGE) as user:
        await user.sees("✗ served")


async def test_a_broken_verifier_is_mended_from_its_evidence_and_watched(tmp_path):
    write_task(tmp_path, edit=[("verify.sh", "= reward", "= rewrd")])
    async with open_app(tmp_path, SMALL) as user:
        await user.run("f5")
        await user.sees("verifier_rejected", "Next:")
        await user.press("ctrl+d", "enter")
        await user.sees("[verify.sh]")
        assert user.main.editor.area.cursor_location == (1, 0)

        sandboxes = owned_by()
        await user.edit("rewrd", "reward")
        assert (await user.run("f8")).passed
        assert owned_by() == sandboxes

        await user.do("watch")
        await user.edit("reward", "other")
        assert (await user.run("ctrl+s")).cause == "verifier_rejected"
        assert list(user.main.bench.run.phases) == ["verify"]
        await user.sees("watching")


async def test_stepping_one_task_while_another_is_cancelled(tmp_path):
    write_task(tmp_path / "a-slow", files={"solution.sh": "echo thinking; sleep 600\n"})
    write_task(tmp_path / "b-quick", edit=[("solution.sh", "echo", "echo hurrying; echo")])
    async with open_app(tmp_path, LARGE) as user:
        await user.press("f5")
        await user.sees("thinking", "◐ a-slow", "^C Cancel")
        await user.press("f5")
        await user.told("Still proving")

        await user.press("down")
        await user.sees_no("thinking")
        for upcoming in ("start", "unsolved", "agent", "verify"):
            assert await user.run("f10") is None
            await user.sees(f"next step: {upcoming}")
        assert (await user.run("f10")).passed
        await user.sees("hurrying")

        await user.press("up")
        await user.sees("thinking")
        assert "hurrying" not in user.text
        await user.press("ctrl+c")
        await user.sees("CANCELLED")
        await user.sees_no("cancelling")
        assert [bench.is_up for bench in user.main.workspace.benches.values()] == [False, True]
        await user.leave("ctrl+q")
    assert list_runs(tmp_path / "a-slow")[0].verdict.status == "cancelled"


async def test_reaching_outside_the_task_needs_the_users_word(tmp_path):
    (tmp_path / "outside.env").write_text("A=1\n")
    edit = [(COMPOSE, "    command:", "    env_file: ../outside.env\n    command:")]
    async with open_app(write_task(tmp_path / "task", SERVED, edit=edit), SMALL) as user:
        await user.run("f5")
        await user.sees("Trust task?", "outside.env", "Do not run it")
        await user.press("enter")
        await user.sees("unsafe_compose")
        assert not user.main.bench.is_up

        await user.run("f5")
        await user.sees("Trust task?")
        await user.press("down")
        assert (await user.run("enter")).passed
        await user.sees("trusted")


async def test_a_denied_host_is_added_to_the_manifest_with_one_key(tmp_path, workbench_home):
    (tmp_path / "word").write_text("reward")
    task = write_task(tmp_path / "task", files={"solution.sh": "curl -s files.test/word > /tmp/answer.txt\n"})
    with website(tmp_path) as site:
        (workbench_home / "workbench.toml").write_text(
            f'[egress.connect_to]\n"files.test" = "{site.address}"\n'
        )
        async with open_app(task, LARGE) as user:
            assert not (await user.run("ctrl+r")).passed
            await user.sees("✗ denied GET files.test:80")
            await user.click("Egress 1 denied")
            await user.sees("✗ files.test:80", "a Allow host")
            await user.press("a")
            await user.sees("- files.test")
            assert (await user.run("f7")).passed
            (host,) = user.main.bench.run.traffic.hosts
            assert (host.allowed, host.denied) == (1, 1)
            await user.sees(f"{host.received} B")


async def test_a_picked_agent_is_tried_several_times(tmp_path):
    async with open_app(write_task(tmp_path), LARGE) as user:
        await user.do("pick_agent")
        await user.sees("Who attempts")
        await user.press("right", "right", "enter")
        await user.sees("needs a command")
        await user.press("tab", "tab")
        await user.type("echo reward>/tmp/answer.txt\n")
        await user.sees("agent command")

        await user.do("pass_rate")
        await user.sees("Attempts")
        await user.type("2")
        await user.run("enter")
        await user.sees("Pass rate 100%: command passed 2 of 2 attempts.")
    assert [record.agent for record in list_runs()] == ["command"] * 2


async def test_the_last_run_is_judged_again_by_the_edited_rubric(tmp_path, monkeypatch):
    def decide(body):
        return f"<judgement><reason>So.</reason><passing>{'kindly' in str(body)}</passing></judgement>"

    judged = "script_and_judge\n  judge: {model: anthropic/claude-x, rubric: Judge harshly.}\n"
    write_task(tmp_path, edit=[(MANIFEST, "script\n", judged)])
    with Provider(decide) as provider:
        for name, value in provider.environment.items():
            monkeypatch.setenv(name, value)
        async with open_app(tmp_path, LARGE) as user:
            assert (await user.run("ctrl+r")).cause == "judge_rejected"
            await user.sees("judge called anthropic/claude-x: 200", "11 tokens in")
            await user.edit("harshly", "kindly")
            assert (await user.run("judge_again")).passed
