import re
import shutil
from pathlib import Path

import pytest

from tests.support.app import LARGE, open_app
from tests.support.engine import prove
from workbench.base.folders import samples_folder
from workbench.formats.discovery import discover
from workbench.lint.linter import lint_entry

DOCS = Path(__file__).parents[2] / "docs"
TASKS = [entry for entry in discover(samples_folder()) if entry.kind == "task"]


def test_the_samples_and_the_tutorial_lint_clean():
    assert len(TASKS) >= 5
    assert [found for entry in (*TASKS, *discover(DOCS / "tutorial")) for found in lint_entry(entry)] == []


@pytest.mark.docker
@pytest.mark.parametrize("folder", [entry.path for entry in TASKS], ids=lambda folder: folder.name)
async def test_each_sample_is_proven(folder):
    verdict, _ = await prove(folder)
    assert verdict.passed, verdict
    assert [warning for warning in verdict.warnings if "scripted" not in warning] == []


@pytest.mark.docker
async def test_the_tutorial_goes_as_it_says(tmp_path):
    tutorial = (DOCS / "debugging.md").read_text(encoding="utf-8")
    async with open_app(
        shutil.copytree(DOCS / "tutorial/leaked-keys", tmp_path / "leaked-keys"), LARGE
    ) as user:
        verdict = await user.run("f5")
        assert verdict.cause == "verifier_rejected"
        evidence = {item.label: item.text for item in verdict.evidence}
        for text in (verdict.message, evidence["Failing line"], evidence["Last output"]):
            assert text in tutorial
        assert all(line.strip() in tutorial for line in evidence["Trace"].split("\n")[-4:])

        await user.press("ctrl+d", "enter")
        area = user.main.editor.area
        await user.until(lambda: "count=0" in area.text and area.cursor_location[0] == 13)
        await user.edit("count=0", re.search(r"shopt .*\ncount=0", tutorial)[0])
        assert (await user.run("f8")).passed
        assert (await user.run("f5")).passed
