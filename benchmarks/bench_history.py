"""Opening a record with millions of log lines, beside reading all of it."""

import os
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

from benchmarks.figures import Figure, median_seconds, seconds
from screens.history.reading import read_run
from workbench.base.events import Output
from workbench.base.verdicts import Verdict
from workbench.engine.history.export import render_page
from workbench.engine.recorder import Recorder
from workbench.engine.records import RunRecord

LINES = 3_000_000
_AT_ONCE = 10


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as home, mock.patch.dict(os.environ, WORKBENCH_HOME=home):
        record = _talkative_run(Path(home))
        whole = seconds(lambda: sum(1 for _ in record.events()))
        for work, call in (("Open", read_run), ("Export", render_page)):
            taken = median_seconds(partial(call, record), rounds=3)
            yield Figure(
                f"{work} a run of {LINES:,} log lines",
                f"{taken:.2f} s",
                f"{whole:.2f} s to read every line",
                "5 times as fast",
                taken * 5 <= whole,
            )


def _talkative_run(task: Path) -> RunRecord:
    recorder, now = Recorder("talkative", task, "run", "solution"), time.time()
    for first in range(0, LINES, _AT_ONCE):
        lines = tuple(f"GET /items/{number} HTTP/1.1 200" for number in range(first, first + _AT_ONCE))
        recorder(Output("web", lines, time=now + first / 1e7))
    recorder.save_result(Verdict.passing("It passed."), None)
    recorder.close()
    return recorder.record
