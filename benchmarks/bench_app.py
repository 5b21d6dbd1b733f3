"""The app in a real terminal: first paint, problems while typing, a flood of logs, and idling."""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from pathlib import Path
from unittest.mock import patch

import psutil

from benchmarks.figures import Figure, seconds
from tests.support.engine import docker
from tests.support.tasks import PLAIN, SERVED, write_task
from tests.support.terminal import Terminal
from workbench.base.events import Output
from workbench.base.settings import user_settings_path
from workbench.engine.records import list_runs

BARE = """
from textual.app import App
from textual.widgets import Static

class Bare(App):
    def compose(self):
        yield Static("painted")

    def on_key(self, event):
        self.query_one(Static).update(f"got {event.key}")

Bare().run()
"""
LINES = 2_000_000
FLOOD = f"seq -f 'line %.0f of the flood, about as long as a line of a real log' {LINES}; echo the-end"


def measure() -> Iterator[Figure]:
    user_settings_path().write_text('[app]\ntheme = "dark"\n')
    # An installed program has its bytecode, whatever this shell says about writing it.
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, PYTHONPYCACHEPREFIX=folder):
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        for work in (first_paint, typing, flood, idle):
            yield from work(Path(folder, work.__name__))


def bare_app() -> Terminal:
    return Terminal(command=[sys.executable, "-c", BARE])


def first_paint(folder: Path) -> Iterator[Figure]:
    for number in range(1000):
        write_task(folder / f"group-{number // 50:02}/task-{number:04}")

    def painted(terminal: Terminal, *texts: str) -> list[float]:
        with terminal:
            taken = list(accumulate(seconds(partial(terminal.expect, text)) for text in texts))
            terminal.process.kill()
        return taken

    rounds = [
        painted(Terminal(folder), "task-0020", "name: plain") + painted(bare_app(), "painted")
        for _ in range(8)
    ]
    ours, whole, bare = map(statistics.median, zip(*rounds[1:], strict=True))
    yield Figure(
        "First paint, with 1,000 tasks in the folder",
        f"the tasks in {ours:.2f} s ({ours / bare:.2f} times); the editor too in {whole:.2f} s",
        f"a bare Textual app: {bare:.2f} s",
        "within 1.7 times",
        ours <= 1.7 * bare,
    )


def answered(terminal: Terminal, key: str, text: str) -> float:
    terminal.send(key)
    return seconds(lambda: terminal.expect(text))


def pause(terminal: Terminal, length: float) -> None:
    end = time.monotonic() + length
    while time.monotonic() < end:
        terminal.read(0.02)


def open_editor(terminal: Terminal) -> None:
    terminal.expect("solution.sh ")
    pause(terminal, 1)
    answered(terminal, "enter", "Find")


def typing(folder: Path) -> Iterator[Figure]:
    steps = "".join(f"  Step {number}: look at {{{{web_url}}}}/page/{number}.\n" for number in range(86))
    first = ("task.yaml", "name: served\n", "difficulty: easy\nname: served\n")
    write_task(folder, SERVED, edit=[first, ("task.yaml", "instruction: |\n", f"instruction: |\n{steps}")])
    problems, echoes = [], []
    with Terminal(folder) as terminal:
        open_editor(terminal)
        for _ in range(20):
            problems.append(answered(terminal, "q", "unknown-key"))
            pause(terminal, 0.4)
            echoes.append(answered(terminal, "backspace", "difficulty"))
            pause(terminal, 0.4)
        terminal.process.kill()
    typical = statistics.median(problems)
    yield Figure(
        "A problem on screen after a key, in a 100-line manifest",
        f"{typical * 1000:.0f} ms (median of 20)",
        f"the key's own echo: {statistics.median(echoes) * 1000:.0f} ms",
        "within 100 ms",
        typical <= 0.1,
    )


class Flooded(Terminal):
    has_ended = False

    def read(self, seconds: float) -> None:
        super().read(seconds)
        self.has_ended |= b"the-end" in self._unread


def flood(folder: Path) -> Iterator[Figure]:
    compose = (
        f'services:\n  talker:\n    image: workbench-toolbox\n    command: [sh, -c, "{FLOOD}; sleep 600"]\n'
    )
    write_task(folder, PLAIN, files={"docker-compose.yaml": compose})
    waits, bare_waits, peak = [], [], 0
    with Flooded(folder) as terminal, bare_app() as bare:
        bare.expect("painted")
        open_editor(terminal)
        process = psutil.Process(terminal.process.pid)
        answered(terminal, "f5", "of the flood")
        began = time.monotonic()
        while not terminal.has_ended:
            key, place = ("left", " 1:1 ") if len(waits) % 2 else ("right", " 1:2 ")
            waits.append(answered(terminal, key, place))
            bare_waits.append(answered(bare, key, f"got {key}"))
            peak = max(peak, process.memory_info().rss)
            pause(terminal, 0.05)
        rate = LINES / (time.monotonic() - began)
        terminal.send("ctrl+q")
        terminal.wait()
    kept = sum(
        len(e.lines) for e in list_runs(folder)[0].events() if isinstance(e, Output) and e.source == "talker"
    )
    alone = LINES / seconds(
        lambda: docker("run", "--rm", "--network=none", "workbench-toolbox", "sh", "-c", FLOOD)
    )
    slowest, bare_slowest = (
        statistics.quantiles(x, n=100, method="inclusive")[-1] for x in (waits, bare_waits)
    )
    yield Figure(
        "A service that prints 2 million lines",
        f"{rate:,.0f} lines a second; keys in {slowest * 1000:.0f} ms (p99 of {len(waits)}); "
        f"{peak / 1e6:.0f} MB; {kept:,} lines in the record",
        f"docker run: {alone:,.0f} lines a second; a bare app's keys meanwhile: {bare_slowest * 1000:.0f} ms",
        "50,000 a second; 100 ms; 250 MB; every line",
        rate >= 50_000 and slowest <= 0.1 and peak < 250e6 and kept == LINES + 1,
    )


def idle(folder: Path) -> Iterator[Figure]:
    def share_of_a_core(terminal: Terminal) -> float:
        process = psutil.Process(terminal.process.pid)
        pause(terminal, 3)
        process.cpu_percent()
        pause(terminal, 10)
        return process.cpu_percent()

    with Terminal(write_task(folder, SERVED)) as terminal:
        open_editor(terminal)
        answered(terminal, "f5", "environment up")
        ours = share_of_a_core(terminal)
    with bare_app() as terminal:
        bare = share_of_a_core(terminal)
    yield Figure(
        "An idle app with an environment up",
        f"{ours:.1f}% of a core",
        f"a bare Textual app: {bare:.1f}%",
        "under 3%",
        ours < 3,
    )
