"""Records that real runs of the first release wrote. They must open for good: never rewrite them."""

import json

import pytest

from tests.support.records import FORMAT_1, install_stored_records
from workbench.base.events import Output, Provisioned
from workbench.engine.history.export import render_page
from workbench.engine.record_format import parse_event
from workbench.engine.records import list_runs


@pytest.fixture
def stored():
    install_stored_records()
    return dict(zip(("rejected", "parcels", "pack", "proven"), list_runs(), strict=True))


def test_every_event_and_every_log_line_is_read(stored):
    for record in stored.values():
        lines = (record.folder / "events.jsonl").read_text(encoding="utf-8").splitlines()
        assert lines and all(map(parse_event, lines))
        written = sum(path.read_bytes().count(b"\n") for path in record.folder.glob("logs/*.log"))
        assert sum(len(event.lines) for event in record.events() if isinstance(event, Output)) == written
        assert record.id in render_page(record)


def test_a_failure_keeps_its_diagnosis_trajectory_and_files(stored, runs):
    record = stored["rejected"]
    shown = json.loads(runs("show", record.id, "--json"))
    assert (shown["task"], shown["status"], shown["cause"]) == ("leaked-keys", "failed", "verifier_rejected")
    assert (shown["evidence"][0]["path"], shown["evidence"][0]["line"]) == ("verify.sh", 14)
    assert "http://localhost:8082/paste" in shown["instruction"]
    assert [(phase["phase"], phase["ok"]) for phase in shown["phases"]][-2:] == [
        ("agent", True),
        ("verify", False),
    ]
    assert shown["log_lines"]["solution"] == 3
    assert "Revoked billing." in shown["trajectory"]["steps"][1]["observation"]["results"][0]["content"]
    (change,) = json.loads(runs("compare", record.id, "--json"))["files"]
    assert change["path"] == "verify.sh"
    assert "-shopt -s lastpipe" in change["diff"]


def test_provision_and_teardown_are_kept(stored, runs):
    (provisioned,) = (event for event in stored["parcels"].events() if isinstance(event, Provisioned))
    assert set(provisioned.values) == {"own_tracking", "target_locker", "pickup_code"}
    assert "Withdrew 10 pickup codes." in runs("show", stored["parcels"].id, "--source", "teardown")


def test_a_pack_keeps_its_rows(stored, runs):
    rows = json.loads(runs("show", stored["pack"].id, "--json"))["rows"]
    assert sorted(row["status"] for row in rows) == ["failed"] * 2 + ["passed"] * 7
    assert "Rows: 7 passed, 2 failed" in runs("show", stored["pack"].id)


def test_a_record_opens_by_its_folder_wherever_that_is(runs):
    folder = max(path for path in FORMAT_1.iterdir() if path.is_dir())
    assert "verify.sh:14" in runs("show", folder)
