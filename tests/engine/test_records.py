import pytest

from tests.support.tasks import write_task
from workbench.base.errors import UserError
from workbench.base.events import Notice, Output, Phase, PhaseStarted, VerdictReached
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.engine import recorder
from workbench.engine.journal import Journal
from workbench.engine.proof import Outcome, combine
from workbench.engine.recorder import Recorder
from workbench.engine.records import last_verdicts, list_runs, open_run, prune

PASS = Verdict.passing("Fine.")
FAIL = Verdict.because(Cause.FLAG_MISSING, "No flag.", Evidence("Line", "é", "a.sh", 3), next_step="Look.")


def record(folder, verdict, action="prove"):
    writer = Recorder("task", folder, action, "solution")
    if verdict:
        writer.save_result(verdict, "Do it.")
    writer.close()
    return writer.record.id


def test_events_come_back_whole_and_in_order(tmp_path):
    events = [
        PhaseStarted(Phase.AGENT, time=1.0),
        Output("../web", ("one", "", "carriage\rreturn \x1b[0m\u2028"), time=2.0),
        Output("solution", ("two",), "stderr", time=3.5),
        Output("../web", ("three",), time=4.0),
        VerdictReached(FAIL, time=5.0),
    ]
    writer = Recorder("task", tmp_path, "run", "solution")
    for event in events:
        writer(event)
    with (writer.record.folder / "events.jsonl").open("a") as file:
        file.write('{"type": "FromALaterRelease", "time": 6}\n{"type": "Noti')
    assert list(open_run("last").events()) == events
    writer.close()


def test_a_log_past_its_limit_says_what_it_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "LOG_LIMIT", 100)
    writer = Recorder("task", tmp_path, "run", "none")
    for _ in range(5):
        writer(Output("web", ("x" * 200, "y")))
    writer.close()
    kept, notice = writer.record.events()
    assert len(kept.lines) == 2
    assert isinstance(notice, Notice)
    assert notice.message.startswith("8 lines from web")


def test_pruning_keeps_the_latest_pass_and_live_runs(tmp_path):
    ids = [record(tmp_path, verdict) for verdict in (PASS, None, PASS, FAIL, FAIL, FAIL)]
    assert prune(keep=2) == 2
    assert {run.id for run in list_runs()} == {ids[1], ids[2], ids[4], ids[5]}


def test_starting_or_cancelling_does_not_change_a_tasks_last_verdict(tmp_path):
    failed = record(tmp_path, FAIL)
    record(tmp_path, PASS, "start")
    record(tmp_path, Verdict.cancelled())
    assert last_verdicts()[tmp_path].id == failed
    assert open_run(failed[-6:]).verdict == FAIL
    with pytest.raises(UserError, match="3 runs match"):
        open_run("2")


def test_no_key_reaches_the_record_or_the_listener(tmp_path, monkeypatch):
    key = "sk-made-up-for-this-test"
    monkeypatch.setenv("OPENAI_API_KEY", key)
    heard = []
    journal = Journal(heard.append)
    journal.begin(
        "task", write_task(tmp_path, files={".env": "OTHER=unknown-key", "notes": key}), "run", "none"
    )
    journal(Output("web", (f"got {key}",)))
    journal.conclude(FAIL.with_evidence(Evidence("Output", key)), f"Use {key}", None)
    journal.close()
    kept = "".join(path.read_text() for path in journal.record.folder.rglob("*") if path.is_file())
    assert "got ••" in kept
    assert key not in kept + repr(heard)
    assert "unknown-key" not in kept


def test_only_mixed_results_are_flaky():
    def combined(*verdicts):
        return combine([Outcome(verdict, None, 1) for verdict in verdicts]).verdict

    assert combined(PASS, PASS).passed
    assert combined(FAIL, FAIL) == FAIL
    flaky = combined(PASS, FAIL, PASS)
    assert (flaky.cause, flaky.message) == (Cause.FLAKY, "Proven in 2 of 3 fresh environments.")
    lost = Verdict.because(Cause.DOCKER_UNAVAILABLE, "Gone.", next_step="")
    assert combined(PASS, lost) == lost
