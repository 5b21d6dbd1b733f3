"""The tree, the first start, and the habits of a terminal app."""

import shutil

import pytest

from screens.actions import ACTIONS, Keymap
from screens.app import WorkbenchApp
from tests.support.app import SMALL, open_app
from tests.support.cli import workbench
from tests.support.tasks import write_task
from workbench.base.errors import UserError
from workbench.base.folders import samples_folder
from workbench.formats.discovery import discover


async def test_the_tree_counts_problems_filters_and_follows_the_disk(tmp_path):
    write_task(tmp_path / "web/alpha")
    write_task(tmp_path / "web/deep/beta", edit=[("task.yaml", "1.0.0", "x"), ("task.yaml", "plain", "beta")])
    async with open_app(tmp_path) as user:
        await user.until(lambda: any("· beta" in line and "✗1" in line for line in user.text.split("\n")))
        await user.type("/bet")
        await user.sees("1 of 2", "name: beta")
        assert "alpha" not in user.text
        await user.press("escape")
        await user.sees("· alpha", "name: beta")

        write_task(tmp_path / "gamma")
        shutil.rmtree(tmp_path / "web/deep")
        await user.sees("· gamma", "name: plain")
        assert "beta" not in user.text


async def test_an_empty_folder_offers_a_new_task_and_another_can_follow(tmp_path):
    async with open_app(tmp_path, SMALL) as user:
        await user.sees("There is no task")
        await user.press("down", "enter")
        await user.sees("New task")
        await user.press("enter")
        await user.sees("Give it a name")
        await user.type("one\n")
        await user.sees("name: one")

        await user.press("ctrl+n")
        await user.sees("Base image")
        await user.type("two")
        await user.press("tab", "right", "enter")
        await user.sees("name: two", "· one")
        await user.settle()
        assert "method: script" in user.main.editor.area.text
        assert not any(user.main.workspace.problems.values())


async def test_the_samples_are_copied_before_they_are_opened(tmp_path):
    async with open_app(tmp_path) as user:
        await user.sees("Copy the sample tasks")
        await user.press("enter")
        await user.sees("workbench-samples")
        await user.press("enter")
        await user.sees("Tasks", "Preview")
        assert user.main.workspace.root == tmp_path / "workbench-samples"
        assert len(user.main.workspace.entries) == len(discover(samples_folder())) > 0


async def test_a_file_opens_in_its_task(tmp_path):
    async with open_app(write_task(tmp_path) / "verify.sh") as user:
        await user.sees("[verify.sh]", "answer=$(cat")


async def test_the_palette_help_and_maximising_suit_the_state(tmp_path):
    async with open_app(write_task(tmp_path), SMALL) as user:
        await user.press("ctrl+p")
        await user.sees("Prove")
        assert "Verify again" not in user.text
        await user.type("maxim")
        await user.sees_no("Unsolved must")
        await user.sees("Maximise or restore")
        await user.press("enter")
        await user.sees_no("task.yaml")
        await user.press("f6")
        await user.sees("[task.yaml]")
        assert "Tasks" not in user.text
        await user.press("f1")
        await user.sees("Help: editor", "Find in the file")
        await user.press("escape", "f12")
        await user.sees("Tasks", "[task.yaml]")


async def test_keys_are_remapped_and_a_theme_is_remembered(tmp_path, workbench_home):
    settings = workbench_home / "workbench.toml"
    settings.write_text('# mine\n[app.keys]\nprove = "ctrl+e"\ntheme = "F5"\nfilter_tasks = "?"\n')
    async with open_app(write_task(tmp_path)) as user:
        await user.sees("^E Prove", "? Filter")
        await user.press("f5")
        await user.sees("workbench-light")
        await user.press("down", "enter")
        await user.until(lambda: "workbench-light" in settings.read_text())
        assert user.main.bench.started == 0
    assert settings.read_text().startswith("# mine\n")
    assert WorkbenchApp(tmp_path).theme == "workbench-light"


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ('keys.proof = "f3"', r"workbench.toml.*app.keys.proof is not an action. Did you mean prove\?"),
        ('keys.prove = "control-p"', "names no key"),
        ('keys.prove = "f8"', "takes f8, which verify_again has"),
        ('theme = "drakula"', "Did you mean `dracula`"),
    ],
)
def test_a_bad_setting_is_refused_before_the_app_starts(tmp_path, setting, complaint):
    (tmp_path / "workbench.toml").write_text(f"[app]\n{setting}\n")
    with pytest.raises(UserError, match=complaint):
        WorkbenchApp(tmp_path)


def test_the_default_keys_are_real_and_do_not_clash():
    keymap = Keymap({action.id: action.keys for action in ACTIONS.values()})
    assert (keymap.label("save"), keymap.label("stop"), keymap.label("search_logs")) == ("^S", "⇧F5", "/")


def test_the_manual_names_every_action():
    manual = (samples_folder().parent / "docs/app.md").read_text()
    assert [name for name in ACTIONS if f"`{name}`" not in manual] == []


def test_without_a_terminal_it_says_what_to_use(tmp_path):
    done = workbench(tmp_path)
    assert done.returncode == 2
    assert "needs a terminal" in done.stderr
