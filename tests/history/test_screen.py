import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support.app import LARGE, SMALL, open_app
from tests.support.provider import Provider
from tests.support.records import install_stored_records, write_record
from tests.support.snapshots import assert_screen
from tests.support.tasks import write_task
from workbench.base.events import Phase, PhaseStarted
from workbench.engine.records import list_runs

SNAPSHOTS = Path(__file__).parent / "snapshots"


async def test_stored_runs_can_be_read(tmp_path, monkeypatch, in_utc):
    install_stored_records()
    monkeypatch.setattr("screens.history.screen._POLL_SECONDS", 0.2)
    monkeypatch.setattr(
        "workbench.engine.history.outcome.time", SimpleNamespace(time=lambda: list_runs()[0].started)
    )
    async with open_app(write_task(tmp_path / "plain"), LARGE) as user:
        await user.press("f3")
        await user.sees("No run is on record here")
        await user.press("a")
        await user.sees("verify.sh:14: [[ $count -eq 3 ]]", "Revoked search.")
        await assert_screen(lambda: user.text, SNAPSHOTS / "history-large.txt")

        await user.pilot.resize_terminal(*SMALL)
        await user.press("d")
        await user.sees("-shopt -s lastpipe")
        await assert_screen(lambda: user.text, SNAPSHOTS / "history-small.txt")
        await user.press("left")
        await user.sees("1. user", "Some of a company's API keys")

        await user.press("escape", "down", "down")
        await user.sees("Rows")
        await user.press("right")
        await user.sees("passed 7  failed 2", "✓ passed  ")
        await user.press("enter", "enter")
        await user.sees("[Diagnosis]", "✓ PASSED")

        write_record(tmp_path / "[red]gone", None, PhaseStarted(Phase.AGENT))
        await user.press("escape")
        await user.until(lambda: "[red]gone" in user.text)
        await user.press("home")
        await user.sees("? KILLED", "It had reached the agent")
        assert "CANCELLED" not in user.text
        await user.press("escape")
        await user.sees("task.yaml")


@pytest.mark.docker
async def test_a_stored_run_is_judged_again(tmp_path, monkeypatch):
    def decide(body):
        passing = "Be strict." not in json.dumps(body)
        return f"<judgement><reason>So it seems.</reason><passing>{passing}</passing></judgement>"

    check = "  method: script\n  script: verify.sh\n  where: agent\n"
    judge = "  method: outcome_judge\n  judge: {model: anthropic/claude-x, rubric: Be kind.}\n"
    task = write_task(tmp_path, edit=[("task.yaml", check, judge)])
    with Provider(decide) as provider:
        for name, value in provider.environment.items():
            monkeypatch.setenv(name, value)
        async with open_app(task, LARGE) as user:
            assert (await user.run("ctrl+r")).passed
            write_task(task, edit=[("task.yaml", check, judge.replace("kind", "strict"))])
            await user.press("f3")
            await user.sees("Trajectory")
            await user.press("j")
            await user.sees("2 runs", "FAILED  judge_rejected", "So it seems.")
            await user.press("f3")
            await user.until(lambda: user.main.workspace.verdicts[task].cause == "judge_rejected")


@pytest.mark.docker
async def test_a_failure_is_traced_to_an_edit_and_exported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    task = write_task(tmp_path / "plain", edit=[("verify.sh", "\n", '\necho "found $answer"\n')])
    async with open_app(task, LARGE) as user:
        assert (await user.run("f5")).passed
        verifier = task / "verify.sh"
        verifier.write_text(verifier.read_text().replace("reward", "drawer"))
        assert (await user.run("f8")).cause == "verifier_rejected"
        verifier.write_text("exit 0\n")

        await user.press("f3")
        await user.sees("2 runs", "Failing line")
        await user.press("enter", "enter")
        await user.sees("verify.sh, as it was in this run", '▶   3  [ "$answer" = drawer ]')
        await user.press("escape")
        await user.click("→ logs")
        await user.sees("[Timeline]", "paused")
        await user.press("d")
        await user.sees('-[ "$answer" = reward ]', '+[ "$answer" = drawer ]')

        await user.press("x")
        await user.sees("Export the run")
        await user.press("enter")
        await user.told("Wrote")
        await user.press("x")
        await user.sees("Export the run")
        await user.press("enter")
        await user.sees("exists already")
    (page,) = tmp_path.glob("run-*.html")
    assert "found reward" in page.read_text(encoding="utf-8")
