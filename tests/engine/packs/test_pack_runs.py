import json
import random
import signal
import subprocess
import time

import pytest

from tests.support.cli import COMMAND, workbench
from tests.support.listeners import website
from tests.support.packs import choice, outcomes, read_records, run, write_pack
from tests.support.swarm import private_engine
from workbench.base.errors import UserError
from workbench.base.events import Output
from workbench.base.verdicts import RunError
from workbench.engine.packs.events import RowsQueued
from workbench.engine.packs.results import OutputFolder
from workbench.sandbox.ownership import OWNER, process_mark

CONFIG = "    timeout_seconds: 60\n"


def objects_of(mark):
    listings = (["ps", "-aq"], ["volume", "ls", "-q"])
    asked = (["docker", *listing, "--filter", f"label={OWNER}={mark}"] for listing in listings)
    return [name for argv in asked for name in subprocess.check_output(argv, text=True).split()]


@pytest.mark.docker
def test_a_run_from_the_command_line_and_its_stored_format(tmp_path):
    rows = [
        choice("right", "echo noise >&2; echo B; exit 5"),
        choice("slow", "sleep 600", environment={"timeout_seconds": 1}),
        choice("no-image", environment={"build": "image"}),
        choice("other", family="tool_call"),
        "not even JSON",
    ]
    write_pack(tmp_path, rows, files={"image/Dockerfile": "FROM scratch\nCOPY absent /\n"})
    done = workbench("run", "tester.yaml", "--limit", 4, "--jobs", 2, cwd=tmp_path)
    results = tmp_path / "out" / "candidates.jsonl"
    tally = "total=4 verification=partial verified=2 passed=1 failed=1 error=1 pending=1"
    assert (done.returncode, done.stdout) == (3, f"run_id=trial {tally} output={results}\n")
    assert "The image in image does not build." in done.stderr
    records = read_records(tmp_path)
    assert all(
        line == json.dumps(json.loads(line), sort_keys=True) for line in results.read_text().splitlines()
    )
    own = records["right"].pop("workbench")
    assert sorted(own) == ["format", "harness_digest", "row_digest", "rule", "seconds", "verdict"]
    assert records["right"] == {
        "run_id": "trial",
        "task_id": "right",
        "benchmark_id": "tests",
        "task_type": "multiple_choice",
        "verification_status": "passed",
        "passed": True,
        "score": 1.0,
        "candidate_text": "B\n",
        "candidate_patch": None,
        "candidate_workspace": None,
        "producer_stdout": "B\n",
        "producer_stderr": "noise\n",
        "producer_metadata": {
            "harness": "command",
            "exit_code": 5,
            "task_file": "task.json",
            "workspace_root": str(tmp_path / "out" / "workspaces" / "right"),
            "workspace_mount": "/workspace",
            "allowed_domains": [],
            "candidate_kind": "text",
            "candidate_extraction": "stdout",
        },
        "resource_summary": [
            {
                "name": "question",
                "visibility": "public",
                "kind": "text",
                "value": rows[0]["input"]["question"],
            },
            {"name": "choices", "visibility": "public", "kind": "json", "value": ["DNS", "TCP"]},
            {"name": "answer", "visibility": "hidden", "kind": "text", "redacted": True},
        ],
        "hidden_values": "<redacted>",
        "verifier_stdout": "",
        "verifier_stderr": "",
        "verifier_metadata": {
            "verifier": "multiple_choice",
            "expected_answer": "<redacted>",
            "focus": "<redacted>",
            "parsed_label": "<redacted>",
        },
    }
    slow, broken = records["slow"], records["no-image"]
    assert (slow["verification_status"], slow["score"], slow["failure_reason"]) == (
        "failed",
        0,
        "producer_timeout",
    )
    assert "verifier_metadata" not in slow
    assert (broken["verification_status"], broken["cause"], "score" in broken) == (
        "error",
        "build_failed",
        False,
    )
    assert (records["other"]["verification_status"], records["other"]["candidate_text"]) == ("pending", "B\n")


@pytest.mark.docker
def test_resume_after_sigkill_loses_and_repeats_no_finished_row(tmp_path):
    write_pack(tmp_path, [choice("a"), choice("b", "echo A"), choice("c", "sleep 2; echo B"), choice("d")])
    results = tmp_path / "out" / "candidates.jsonl"
    with subprocess.Popen(
        [*COMMAND, "run", "tester.yaml"], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as process:
        mark = process_mark(process.pid)
        while not results.exists() or results.read_bytes().count(b"\n") < 2:
            assert process.poll() is None
            time.sleep(0.02)
        time.sleep(1)
        process.send_signal(signal.SIGKILL)
    finished = results.read_bytes()
    results.write_bytes(finished + b'{"task_id": "c", "verif')
    done = workbench("run", "--config", "tester.yaml", "--resume", cwd=tmp_path)
    assert (done.returncode, "total=4" in done.stdout, "passed=3" in done.stdout) == (0, True, True)
    assert results.read_bytes().startswith(finished)
    assert list(read_records(tmp_path)) == ["a", "b", "c", "d"]
    assert objects_of(mark) == []


@pytest.mark.docker
async def test_resume_runs_changed_and_broken_rows_and_a_fresh_run_keeps_the_old_results(tmp_path):
    rows = [choice("same"), choice("changed"), choice("broken", "absent-program"), choice("foreign")]
    write_pack(tmp_path, rows[:3], command="eval $(jq -r .question task.json)")
    assert outcomes(await run(tmp_path))["broken"] == "error agent_error"
    with (tmp_path / "out" / "candidates.jsonl").open("a") as results:
        results.write('{"task_id": "foreign", "verification_status": "failed"}\n')
    rows[1]["eval"]["answer"] = "A"
    events = []
    records = await run(write_pack(tmp_path, rows), events.append, resume=True)
    assert [event.rows for event in events if isinstance(event, RowsQueued)] == [("changed", "broken")]
    assert records["changed"]["passed"] is False
    assert len((tmp_path / "out" / "superseded.jsonl").read_text().splitlines()) == 2
    before = (tmp_path / "out" / "candidates.jsonl").read_bytes()
    assert list(await run(tmp_path, limit=1)) == ["same"]
    (earlier,) = (tmp_path / "out" / "earlier").iterdir()
    assert (earlier / "candidates.jsonl").read_bytes() == before
    assert (earlier / "workspaces" / "changed" / "task.json").is_file()


@pytest.mark.docker
async def test_variables_the_task_file_and_the_artifact(tmp_path, monkeypatch):
    monkeypatch.setenv("LETTER", "B")
    monkeypatch.setenv("UNLISTED", "leaked")
    script = 'echo "$API_TOKEN$UNLISTED"; grep -q write in/row.json && echo $LETTER > answer.txt'
    edit = [
        ("tester.yaml", "  type: command\n", "  type: command\n  env: [LETTER, API_TOKEN]\n"),
        ("tester.yaml", CONFIG, "    task_file: in/row.json\n    artifact_path: answer.txt\n"),
    ]
    files = {"vars": "LETTER=A\nAPI_TOKEN='long secret value'\n"}
    write_pack(tmp_path, [choice("a", "write"), choice("b", "idle")], command=script, edit=edit, files=files)
    records = await run(tmp_path, env_file=tmp_path / "vars")
    assert outcomes(records) == {"a": "passed choice_label", "b": "failed missing_candidate"}
    assert records["a"]["producer_stdout"] == "••••••\n"


@pytest.mark.docker
async def test_the_agent_reaches_its_allowed_domains_and_no_others(tmp_path, workbench_home):
    rows = [choice(name, f"curl -fsS http://{name}/letter") for name in ("docs.good.test", "other.test")]
    edit = [("tester.yaml", CONFIG, "    allowed_domains: [Good.Test.]\n")]
    write_pack(tmp_path, rows, edit=edit, files={"site/letter": "B"})
    with website(tmp_path / "site") as site:
        pins = "".join(f'"{row["id"]}" = "{site.address}"\n' for row in rows)
        (workbench_home / "workbench.toml").write_text(f"[egress.connect_to]\n{pins}")
        records = await run(tmp_path)
    assert outcomes(records) == {
        "docs.good.test": "passed choice_label",
        "other.test": "failed empty_candidate",
    }
    assert len(site.requests) == 1
    assert (
        "add other.test to allowed_domains"
        in records["other.test"]["workbench"]["verdict"]["evidence"][0]["text"]
    )


@pytest.mark.docker
def test_ctrl_c_removes_everything_and_says_how_to_go_on(tmp_path):
    write_pack(
        tmp_path, [choice("a", "echo started; sleep 600", assets=[{"path": "x"}])], files={"assets/x": ""}
    )
    argv = [*COMMAND, "run", "tester.yaml", "--show-agent-output"]
    with subprocess.Popen(argv, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        mark = process_mark(process.pid)
        assert process.stderr.readline() == "[a] started\n"
        with pytest.raises(UserError, match="Another run"), OutputFolder(tmp_path / "out").claimed():
            pass
        process.send_signal(signal.SIGINT)
        assert "--resume" in process.stderr.read()
    assert (process.returncode, objects_of(mark)) == (130, [])
    assert (tmp_path / "out" / "agent-trace.log").read_text() == "[a] started\n"


@pytest.mark.docker
async def test_losing_the_engine_ends_the_run_and_blames_no_row(tmp_path, monkeypatch):
    write_pack(tmp_path, [choice("a"), choice("b", "echo now; sleep 600"), choice("c")])
    with private_engine() as engine:
        engine.use(monkeypatch)

        def pull_the_plug(event):
            if isinstance(event, Output) and event.lines == ("[b] now",):
                engine.stop()

        with pytest.raises(RunError, match="stopped answering"):
            await run(tmp_path, pull_the_plug, jobs=1)
    assert outcomes(read_records(tmp_path)) == {"a": "passed choice_label"}


@pytest.mark.parametrize(
    ("edit", "options", "said"),
    [
        (("tasks.jsonl", '"B"}', '"Z"}'), {}, r"tasks\.jsonl:1:\d+: The answer"),
        (
            ("tester.yaml", "  config:", "  env: [UNSET_ONE]\n  config:"),
            {},
            r"tester\.yaml:10:9: UNSET_ONE is not set",
        ),
        (("tester.yaml", "manifest.yaml", "absent.yaml"), {}, r"tester\.yaml:6:\d+: There is no file"),
        (
            ("tester.yaml", CONFIG, "    allowed_domains: [a.test]\n"),
            {"backend": "swarm"},
            r"yaml:12: .* no egress",
        ),
        (
            ("tasks.jsonl", '"id"', '"environment": {"build": "image"}, "id"'),
            {"backend": "swarm"},
            "builds its image",
        ),
        (
            ("tasks.jsonl", '"id"', '"assets": [{"path": "big"}], "id"'),
            {"backend": "swarm"},
            "cannot be sent",
        ),
    ],
)
async def test_what_cannot_run_is_refused_before_anything_is_written(tmp_path, edit, options, said):
    files = {"image/Dockerfile": "", "assets/big": random.Random(1).randbytes(1 << 20)}
    with pytest.raises(UserError, match=said):
        await run(write_pack(tmp_path, [choice("a")], edit=[edit], files=files), **options)
    assert not (tmp_path / "out").exists()


def test_an_output_folder_with_a_planted_link_is_refused(tmp_path):
    (tmp_path / "workspaces").symlink_to(tmp_path / "precious")
    with pytest.raises(UserError, match="is a link"), OutputFolder(tmp_path).claimed():
        pass
