import json
import subprocess
import time
from html.parser import HTMLParser

import pytest

from tests.support.cli import COMMAND, workbench
from tests.support.engine import owned_by
from tests.support.records import write_record
from tests.support.tasks import write_task
from workbench.base.errors import UserError
from workbench.base.events import Output, Phase, PhaseEnded, PhaseStarted, PortConnected
from workbench.base.trajectory import AgentInfo, Trajectory
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.engine.history.narration import moments
from workbench.engine.history.story import read_story
from workbench.engine.packs.events import RowFinished, RowsQueued
from workbench.engine.records import list_runs

PASS = Verdict.passing("It passed.")
FAIL = Verdict.because(Cause.FLAG_MISSING, "Nothing was written.", next_step="Write it.")
HOSTILE = "</pre></title><script>alert(1)</script><img src=x>[/red]{{7*7}}\x1b]0;title\x07\x1b[2J\x00\u202e"


def test_runs_are_listed_newest_first_and_can_be_narrowed(tmp_path, runs):
    assert json.loads(runs("--json")) == []
    first = write_record(tmp_path / "web/one", PASS)
    write_record(tmp_path / "web/two", FAIL)
    write_record(tmp_path / "webbing", None)
    write_record(tmp_path / "up", Verdict.passing("The environment came up."), action="start")
    listed = [(run["task"], run["status"], run["cause"]) for run in json.loads(runs("--json"))]
    assert listed == [
        ("up", "started", None),
        ("webbing", "killed", None),
        ("two", "failed", "flag_missing"),
        ("one", "passed", None),
    ]
    assert [run["task"] for run in json.loads(runs("--json", "--task", tmp_path / "web"))] == ["two", "one"]
    assert first.id in runs() and first.id not in runs("-n", 3)
    assert json.loads(runs("show", first.id[-6:], "--json"))["id"] == first.id
    assert json.loads(runs("show", "last", "--json"))["task"] == "up"


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["show", "nonsense"], "There is no run nonsense"),
        (["show", "--trajectory"], "has no trajectory"),
        (["show", "--source", "db"], "no lines from db. It has: web"),
        (["compare"], "none to compare with"),
        (["export", "-o", "/nowhere/page.html"], "could not be written"),
    ],
)
def test_what_cannot_be_shown_is_explained(tmp_path, runs, words, complaint):
    write_record(tmp_path, FAIL, Output("web", ("hello",)))
    with pytest.raises(UserError, match=complaint):
        runs(*words)


def test_a_record_that_was_cut_short_anywhere_still_opens(tmp_path, runs):
    events = [PhaseStarted(Phase.BUILD), PhaseEnded(Phase.BUILD, 1, True), PhaseStarted(Phase.AGENT)]
    record = write_record(tmp_path, None, *events, Output("web", ("whole", "torn é")))
    for name, tail in (("events.jsonl", b'{"type": "Phase'), ("logs/web.log", b"2026-0\xc3")):
        with (record.folder / name).open("ab") as file:
            file.write(tail)
    (record.folder / "trajectory.json").write_text('{"steps": [')
    shown = runs("show")
    assert all(text in shown for text in ("killed", "reached the agent phase", "unfinished", "torn é"))
    assert "KILLED" in runs("export", "-o", "-")


def test_a_long_log_keeps_its_start_its_end_and_the_lines_before_the_verdict(tmp_path, runs):
    now = time.time()
    times = [now - 100 + n / 100 for n in range(400)] + [now + 100 + n / 100 for n in range(400)]
    outputs = [Output("web", tuple(f"line {n}.{m}" for m in range(50)), time=t) for n, t in enumerate(times)]
    record = write_record(tmp_path, FAIL, Output("verifier", ("no",), time=now - 99), *outputs)
    story = read_story(record, 16 << 10)
    texts = [moment.text for moment in moments(story.events)]
    assert {"line 0.0", "line 399.49", "line 799.49", "no"} <= set(texts)
    assert len(texts) < 500
    gaps = [int(text.split()[1].replace(",", "")) for text in texts if "left out" in text]
    assert len(gaps) == 2
    assert sum(gaps) + sum(text.startswith("line ") for text in texts) == 40_000
    assert json.loads(runs("show", "--json"))["log_lines"] == {"verifier": 1, "web": 40_000}
    assert runs("show", "--source", "web").count("\n") == 40_000


def test_a_flood_of_connections_is_bounded_too(tmp_path, monkeypatch):
    monkeypatch.setattr("workbench.engine.history.story._MOST_CONNECTIONS", 10)
    story = read_story(write_record(tmp_path, FAIL, *(PortConnected("web", port) for port in range(50))))
    texts = [moment.text for moment in moments(story.events)]
    assert texts[1:3] == ["… 40 earlier connections left out …", "· connection to port 40"]


def test_a_failure_is_compared_with_the_last_pass_of_its_own_task(tmp_path, runs):
    task = write_task(tmp_path / "task", files={"old.txt": "gone\n", "data.bin": b"\0a", ".env": "KEY=one\n"})
    write_record(task, PASS)
    wanted = write_record(task, PASS, instruction="Use port 1.")
    write_record(task, Verdict.passing("The environment came up."), action="start")
    write_record(task, PASS, action="demo")
    write_record(tmp_path / "other", PASS)
    (task / "old.txt").unlink()
    files = {"new.txt": "here", "data.bin": b"\0b", ".env": "KEY=two\n"}
    write_task(task, files=files, edit=[("solution.sh", "\n", "\r\n")])
    failed = write_record(task, FAIL, instruction="Use port 2.")
    later = write_record(task, PASS)

    found = json.loads(runs("compare", failed.id, "--json"))
    assert found["from"]["id"] == wanted.id
    assert {file["path"]: (file["change"], file["diff"] and file["diff"][1:]) for file in found["files"]} == {
        ".env": ("changed", None),
        "data.bin": ("changed", None),
        "new.txt": ("added", ["+here  (no newline at the end)"]),
        "old.txt": ("removed", ["-gone"]),
        "solution.sh": ("changed", ["-echo reward > /tmp/answer.txt", "+echo reward > /tmp/answer.txt␍"]),
    }
    assert "+Use port 2." in runs("compare", failed.id)
    assert "No file of the task differs" in runs("compare", failed.id, later.id)


def test_without_an_earlier_pass_the_first_later_one_is_taken(tmp_path, runs):
    failed, mended, _ = (write_record(tmp_path, verdict) for verdict in (FAIL, PASS, PASS))
    assert json.loads(runs("compare", failed.id, "--json"))["from"]["id"] == mended.id


def test_a_packs_rows_are_compared(tmp_path, runs):
    queued, kept = RowsQueued(("a", "b", "c")), RowFinished("a", "passed", "exact", 1, PASS)
    write_record(
        tmp_path, PASS, queued, kept, *(RowFinished(row, "passed", "exact", 1, PASS) for row in "bc")
    )
    write_record(tmp_path, None, queued, kept, RowFinished("b", "failed", "exact", 1, FAIL))
    assert "  b: passed → failed\n  c: passed → unfinished" in runs("compare")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.text += data


def test_a_tasks_text_stays_text_everywhere(tmp_path, runs):
    name = HOSTILE.replace("/", "").replace("\0", "")
    task = write_task(tmp_path / name)
    write_record(task, PASS, instruction="")
    (task / name).write_text(name)
    trajectory = Trajectory(agent=AgentInfo(name=HOSTILE))
    trajectory.call("1", HOSTILE, {HOSTILE: HOSTILE, "n": [1]}, message=HOSTILE)
    trajectory.observe("1", HOSTILE)
    verdict = Verdict.because(Cause.FLAG_MISMATCH, HOSTILE, Evidence(HOSTILE, HOSTILE), next_step=HOSTILE)
    events = [Output(HOSTILE, (HOSTILE,)), PhaseEnded(Phase.VERIFY, 1, False, HOSTILE)]
    events.append(RowFinished(HOSTILE, HOSTILE, HOSTILE, 1, verdict))
    write_record(task, verdict.with_warnings(HOSTILE), *events, instruction=HOSTILE, trajectory=trajectory)

    exported = runs("export", "-o", tmp_path).strip()
    html = (tmp_path / exported).read_text(encoding="utf-8")
    page = Page(html)
    assert not page.tags & {"script", "img", "link", "iframe"}
    assert all(value.startswith("#") for name, value in page.attributes if name in ("href", "src"))
    assert not any("alert" in (value or "") for _, value in page.attributes)
    assert page.text.count("<script>alert(1)</script><img src=x>[/red]{{7*7}}") >= 15
    calls = [(), ("show",), ("show", "--logs"), ("show", "--trajectory"), ("compare",)]
    for printed in (html, *(runs(*call, *flag) for call in calls for flag in ((), ("--json",)))):
        assert "alert(1)" in printed
        assert not set(printed) & set("\x1b\x07\x00\u202e")


@pytest.mark.docker
def test_a_run_that_is_really_killed_is_running_and_then_killed(tmp_path, runs):
    task = write_task(tmp_path, files={"solution.sh": "echo half-way; sleep 600\n"})
    process = subprocess.Popen([*COMMAND, "run", "--quiet", task])
    try:
        while not any(record.folder.joinpath("logs/solution.log").exists() for record in list_runs()):
            assert process.poll() is None
            time.sleep(0.1)
        assert json.loads(runs("--json"))[0]["status"] == "running"
    finally:
        process.kill()
        process.wait()
        subprocess.run(["docker", "rm", "--force", *owned_by(process.pid)], capture_output=True)
    shown = workbench("runs", "show", "last")
    assert shown.returncode == 0
    assert all(text in shown.stdout for text in ("killed", "reached the agent phase", "half-way"))
