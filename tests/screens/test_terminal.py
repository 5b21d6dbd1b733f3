"""The real command in a real terminal."""

import signal

import pytest

from screens.state.drafts import Drafts
from tests.support.engine import owned_by
from tests.support.tasks import write_task
from tests.support.terminal import Terminal
from workbench.engine.records import list_runs


def test_an_outside_editor_and_edits_that_outlive_a_kill(tmp_path, workbench_home):
    editor = tmp_path / "my editor"
    editor.write_text('#!/bin/sh\necho Type a word; read word; echo "# $word" >> "$1"\n')
    editor.chmod(0o755)
    with Terminal(write_task(tmp_path / "task"), env={"VISUAL": str(editor)}) as terminal:
        terminal.expect("verify.sh  solution.sh")
        terminal.send("ctrl+g")
        terminal.expect("Type a word")
        terminal.send("outside", "enter")
        terminal.expect("# outside")
        terminal.send("enter")
        terminal.expect("Find")
        terminal.send("# in one burst with the save", "ctrl+s")
        while not (tmp_path / "task/task.yaml").read_text().startswith("#"):
            terminal.read(0.1)
        terminal.send("enter")
        terminal.expect("^S")
        while not list(workbench_home.glob("drafts/*.json")):
            terminal.read(0.1)
        terminal.process.kill()
        terminal.wait()
    (draft,) = Drafts().abandoned(tmp_path)
    saved = (tmp_path / "task/task.yaml").read_text()
    assert saved.startswith("# in one burst with the savename")
    assert draft.text == saved.replace("savename", "save\nname")


@pytest.mark.docker
def test_a_shell_in_the_sandbox_and_quitting(tmp_path):
    with Terminal(write_task(tmp_path)) as terminal:
        terminal.expect("verify.sh  solution.sh")
        terminal.send("f5")
        terminal.expect("environment up")
        terminal.send("f9")
        terminal.expect("what the agent sees")
        terminal.send("enter")
        terminal.expect(":/work$")
        terminal.send("test -t 0 && rev=$(cat /tmp/answer.txt) && echo got-$rev", "enter")
        terminal.expect("got-reward")
        terminal.send("exit", "enter")
        terminal.expect("Verify again")
        terminal.send("ctrl+q")
        assert terminal.wait() == 0
        assert terminal.is_as_found
    assert owned_by(terminal.process.pid) == []


@pytest.mark.docker
@pytest.mark.parametrize("ending", ["SIGTERM", "closed"])
def test_an_end_in_mid_run_leaves_no_container_and_loses_no_edit(tmp_path, ending):
    write_task(tmp_path, files={"solution.sh": "while :; do echo busy-$((6 * 7)); sleep 0.01; done\n"})
    with Terminal(tmp_path) as terminal:
        terminal.expect("verify.sh  solution.sh")
        terminal.send("enter", "f5")
        terminal.expect("busy-42")
        terminal.send("#")
        terminal.expect("task.yaml*")
        assert owned_by(terminal.process.pid)
        if ending == "closed":
            terminal.hang_up()
            assert terminal.process.wait(60) == 128 + signal.SIGHUP
        else:
            terminal.process.terminate()
            assert terminal.wait() == 128 + signal.SIGTERM
            assert terminal.is_as_found
    assert owned_by(terminal.process.pid) == []
    assert list_runs()[0].verdict.status == "cancelled"
    assert Drafts().abandoned(tmp_path)[0].text.startswith("#name")
