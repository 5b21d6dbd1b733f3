"""Run records for tests: the stored real ones, and new ones from the real recorder."""

import json
import shutil
from pathlib import Path

from workbench.base.events import RunStarted, VerdictReached
from workbench.engine.recorder import Recorder
from workbench.engine.records import open_run, runs_folder

FORMAT_1 = Path(__file__).parent.parent / "fixtures" / "records-format-1"


def install_stored_records():
    shutil.copytree(FORMAT_1, runs_folder(), ignore=shutil.ignore_patterns("README.md"))


def write_record(task, verdict, *events, action="prove", instruction=None, trajectory=None):
    """Without a verdict, it is left as a killed process leaves it."""
    recorder = Recorder(task.name, task, action, "solution")
    if task.is_dir():
        recorder.save_task_files(task)
    for event in (RunStarted(recorder.record.id, task.name, action, "solution", time=1), *events):
        recorder(event)
    if trajectory:
        recorder.save_trajectory(trajectory)
    if verdict:
        recorder.save_result(verdict, instruction)
        recorder(VerdictReached(verdict))
    else:
        path = recorder.record.folder / "run.json"
        facts = json.loads(path.read_text())
        facts["owner"]["workbench.owner"] = "99999999:1.00"
        path.write_text(json.dumps(facts))
    recorder.close()
    return open_run(str(recorder.record.folder))
