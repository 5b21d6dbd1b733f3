import re
import shutil
from pathlib import Path

import pytest

from tests.support.app import LARGE, SMALL, open_app
from tests.support.packs import choice, code, read_records, write_pack
from tests.support.snapshots import assert_screen
from workbench.base.folders import samples_folder

ROWS = [choice("right"), choice("wrong", "echo A"), choice("[/bold]", "printf '\\033[2J[red]B'")]


async def finished(user, key):
    before = user.main.bench.started
    await user.press(key)
    await user.until(lambda: user.main.bench.started != before and not user.main.bench.job)


async def test_the_preview_follows_the_cursor_and_unsaved_edits(tmp_path):
    write_pack(tmp_path, [choice("first"), code("second", "Write double.", reference_solution="SOLVED")])
    async with open_app(tmp_path, LARGE) as user:
        await user.sees("(2)", "The agent gets", "B) TCP")
        await user.press("space", "down", "down")
        await user.sees("[tasks.jsonl]", "code_completion · workbench-toolbox")
        preview = user.main.packs.preview
        public, hidden = str(preview.public.content), str(preview.hidden.content)
        assert ("Write double." in public, "double(4)" in public, "SOLVED" in public) == (True, False, False)
        assert "double(4)" in hidden and "SOLVED" in hidden
        await user.edit("Write double.", "Write twice.")
        await user.until(lambda: "Write twice." in str(preview.public.content))
        await user.edit('"prompt"', '"promt"')
        await user.sees("this row has errors", "unknown-key")


async def test_the_row_chosen_in_the_table_stays_in_the_preview_until_another_is_chosen(tmp_path):
    async with open_app(write_pack(tmp_path, [choice("first"), choice("second")])) as user:

        async def previewed_after_a_lint():
            await user.main.linting.catch_up()
            return user.main.packs.preview.view.id

        await finished(user, "f5")
        await user.do("show_results")
        await user.press("down")
        assert await previewed_after_a_lint() == "second"
        await user.do("show_tasks")
        await user.press("space", "down")
        assert await previewed_after_a_lint() == "first"
        await user.do("show_results")
        await user.press("up", "down")
        assert await previewed_after_a_lint() == "second"
        await user.do("show_editor")
        await user.until(lambda: user.main.packs.preview.view.id == "first")


async def test_a_proof_fills_the_table_which_filters_and_explains(tmp_path):
    free = {
        "id": "bare",
        "family": "free_response",
        "input": {"prompt": "Why?"},
        "eval": {"rubric": {"accepted_answers": ["ice"]}},
    }
    async with open_app(write_pack(tmp_path, [*ROWS, free]), SMALL) as user:
        await finished(user, "f5")
        await user.sees("proven 3", "no reference 1", "3 of 4 rows proven")
        await user.do("show_results")
        await user.press("f", "f")
        await user.sees("[no reference 1]")
        assert user.main.packs.pane.results.list.table.shown == ["bare"]
        await user.press("enter")
        await user.sees("[Diagnosis]", "eval.reference_answer")
        await user.press("escape", "e")
        await user.until(lambda: user.main.editor.area.cursor_location == (3, 0))


async def test_a_run_that_cannot_start_says_why(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/no.sock")
    async with open_app(write_pack(tmp_path, ROWS), SMALL) as user:
        await finished(user, "ctrl+r")
        await user.sees("[Diagnosis]", "docker_unavailable")


@pytest.mark.docker
async def test_run_all_read_a_diagnosis_mend_the_row_and_run_it_alone(tmp_path):
    async with open_app(write_pack(tmp_path, ROWS), LARGE) as user:
        await finished(user, "ctrl+r")
        await user.sees("passed 1", "failed 2", "[/bold]")
        await user.do("show_results")
        await user.click("failed 2")
        await user.sees("[failed 2]", "Rule       wrong_choice", "Expected   B (TCP)", "Candidate  A")
        first = read_records(tmp_path)
        await user.press("e")
        await user.sees("[tasks.jsonl]")
        await user.edit("echo A", "echo tcp")
        await user.do("show_results")
        await finished(user, "r")
        await user.sees("passed 2", "failed 1", "Rule       choice_text")
    second = read_records(tmp_path)
    assert (second["right"], second["wrong"]["passed"]) == (first["right"], True)
    async with open_app(tmp_path, SMALL) as user:
        await user.sees("passed 2", "failed 1")


@pytest.mark.docker
async def test_a_run_can_be_cancelled_and_resumed(tmp_path):
    write_pack(tmp_path, [choice("quick"), choice("slow", "echo waiting; sleep 600"), choice("last")])
    async with open_app(tmp_path, LARGE) as user:
        await user.press("ctrl+r")
        await user.sees("◐ running")
        await user.do("show_logs")
        await user.sees("[slow] waiting")
        await user.do("cancel")
        await user.do("show_results")
        await user.sees("not run")
        write_pack(tmp_path, [choice("quick"), choice("slow"), choice("last")])
        first = read_records(tmp_path)
        await user.do("resume")
        await user.sees("3 rows: 3 passed")
    assert read_records(tmp_path)["quick"] == first["quick"]


def drawn(user, widget):
    region = widget.region
    lines = user.text.split("\n")[region.y : region.bottom]
    return "\n".join(line[region.x : region.right].rstrip() for line in lines).rstrip() + "\n"


async def test_the_results_and_the_preview_look_as_they_did(tmp_path):
    shutil.copytree(samples_folder() / "packs" / "network-quiz", tmp_path / "quiz", ignore=lambda *_: ["out"])
    async with open_app(tmp_path / "quiz", (100, 36)) as user:
        await finished(user, "f5")
        await user.do("show_results")
        await user.press("down", "down")
        await user.sees("9 of 9 rows proven")
        results = re.sub(r"\d\.\ds", "0.0s", drawn(user, user.main.packs.pane.results))
        await user.do("show_preview")
        await user.press("f12")
        await user.until(lambda: re.search("The agent gets +◌ Stays hidden", user.text))
        await assert_screen(
            lambda: f"{results}\n{drawn(user, user.main.packs.preview)}".rstrip(),
            Path(__file__).with_name("network_quiz.txt"),
        )
