import json
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import click
import pytest

from tests.support.cli import COMMAND, workbench
from tests.support.engine import owned_by
from tests.support.tasks import write_task
from workbench.base.errors import UserError
from workbench.cli import main

NO_ENGINE = {"DOCKER_HOST": "unix:///nowhere/engine.sock"}


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("prvoe", "Did you mean prove?"),
        ("run . --var x", "not KEY=VALUE"),
        ("run . -e SURELY_NOT_SET", "SURELY_NOT_SET is not set"),
        ("run . --agent command", "go together"),
        ("run . --resume", "--resume does not apply to a task"),
        ("run . --allow-domain *", "*"),
        ("prove ../empty", "no task or pack"),
        ("prove . --repeat 0", "--repeat"),
    ],
)
def test_a_wrong_call_is_explained(tmp_path, monkeypatch, words, says):
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(write_task(tmp_path / "task"))
    with pytest.raises((click.UsageError, UserError)) as refusal:
        main.workbench.main(words.split(), standalone_mode=False)
    error = refusal.value
    assert says in (error.format_message() if isinstance(error, click.UsageError) else str(error))


def test_without_an_engine_commands_exit_3_and_name_it(tmp_path, monkeypatch, capsys):
    done = workbench("run", write_task(tmp_path), "--json", env=NO_ENGINE)
    reply = json.loads(done.stdout)
    assert (done.returncode, reply["status"], reply["cause"]) == (3, "infra_error", "docker_unavailable")
    assert {"task", "message", "evidence", "instruction", "next_step", "warnings"} < reply.keys()
    assert (Path(reply["run_dir"]) / "result.json").is_file()
    monkeypatch.setenv("DOCKER_HOST", NO_ENGINE["DOCKER_HOST"])
    for words in (["prove", str(tmp_path)], ["doctor"]):
        assert main.workbench.main(words, standalone_mode=False) == 3
        assert "/nowhere/engine.sock" in capsys.readouterr().out


@pytest.mark.docker
def test_proving_a_folder_with_a_summary_and_a_junit_report(tmp_path):
    for name, files in {
        "sound": {},
        "lax": {"verify.sh": "true"},
        "<broken>": {"verify.sh": "nope \x01"},
    }.items():
        write_task(tmp_path / name, files=files, edit=[("task.yaml", "plain", name.strip("<>"))])
    done = workbench("prove", tmp_path, "--jobs", "3", "--junit", tmp_path / "out/report.xml")
    assert done.returncode == 1
    assert "1 of 3 tasks proven" in done.stdout
    cases = ElementTree.parse(tmp_path / "out/report.xml").iter("testcase")
    assert {case.get("name"): [(fault.tag, fault.get("type")) for fault in case] for case in cases} == {
        "sound": [],
        "lax": [("failure", "passes_unsolved")],
        "broken": [("error", "verifier_broken")],
    }


@pytest.mark.docker
def test_repeating_finds_a_flaky_task(tmp_path):
    solution = write_task(tmp_path) / "solution.sh"
    command = [*COMMAND, "prove", tmp_path, "--json", "--repeat=3", "--jobs=1", "--logs"]
    solution.write_text(solution.read_text() + "echo first round\n")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "first round" in line)
        solution.write_text("true\n")
        reply = json.loads(process.communicate()[0])
    assert (process.returncode, reply["proven"], reply["cause"]) == (1, False, "flaky")


@pytest.mark.docker
def test_watching_proves_again_on_each_save(tmp_path):
    command = [*COMMAND, "prove", write_task(tmp_path), "--watch", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            assert json.loads(process.stdout.readline())["proven"]
            containers = owned_by(process.pid)
            (tmp_path / "verify.sh").write_text("false\n")
            assert json.loads(process.stdout.readline())["cause"] == "verifier_rejected"
            assert owned_by(process.pid) == containers != []
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    assert not owned_by(process.pid)
