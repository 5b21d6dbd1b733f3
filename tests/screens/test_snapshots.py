"""Each screen and dialog as it is drawn."""

from datetime import datetime
from pathlib import Path

import pytest

from tests.support.app import LARGE, SMALL, open_app
from tests.support.snapshots import assert_screen
from tests.support.tasks import SERVED, write_task
from workbench.base import events
from workbench.base.events import Phase, ServiceState
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.gateway.traffic import NOT_DECLARED

NOON = datetime(2026, 1, 1, 12).timestamp()
VERDICT = Verdict.because(
    Cause.FLAG_MISMATCH,
    "/tmp/answer.txt differs from the flag only in case.",
    Evidence("Expected", "FLAG{downloaded}", path="task.yaml", line=12),
    Evidence("Found", "flag{downloaded}"),
    next_step="Make the service and the manifest agree.",
)
RUN = (
    events.RunStarted("id", "served", "prove", "solution", time=NOON),
    events.PhaseEnded(Phase.BUILD, 0, True, "cached"),
    events.ServiceChanged("web", ServiceState.HEALTHY, time=NOON + 1),
    events.PhaseEnded(Phase.HEALTHY, 1, True),
    events.Output("web", ('"GET /flag HTTP/1.1" 200',), time=NOON + 2),
    events.EgressDecided("agent", "CONNECT", "files.test", 443, False, NOT_DECLARED, time=NOON + 2),
    events.ModelCalled("task", "acme/small", 200, 0.4, 120, 8, scripted=True, time=NOON + 2),
    events.PhaseEnded(Phase.AGENT, 0.3, True),
    events.PhaseEnded(Phase.VERIFY, 0.1, False, "failed"),
    events.VerdictReached(VERDICT, time=NOON + 3),
)


async def check(user, name, *texts):
    await user.sees(*texts)
    await user.settle()
    await assert_screen(lambda: user.text, Path(__file__).with_name("snapshots") / f"{name}.txt")


@pytest.fixture
def folder(tmp_path):
    write_task(tmp_path / "web/served", SERVED, edit=[("task.yaml", "web_url", "web_ulr")])
    return tmp_path


async def show_a_run(user):
    for event in RUN:
        user.main.running.feed(user.main.bench).emit(event)


async def test_a_large_terminal(folder):
    async with open_app(folder, LARGE) as user:
        await show_a_run(user)
        await check(user, "large", "flag_mismatch", "Required.")


async def test_a_small_terminal(folder):
    async with open_app(folder, SMALL) as user:
        await check(user, "small", "The task's name")
        await show_a_run(user)
        await user.sees("flag_mismatch")
        views = {"preview": "Variables", "logs": "acme/small", "diagnosis": "Found", "egress": "Denied"}
        for view, text in views.items():
            await user.do(f"show_{view}")
            await check(user, f"small-{view}", text)
        await user.do("show_tasks")
        for action, text in {"explain": "Bad", "pass_rate": "Attempts", "help": "Everywhere"}.items():
            await user.do(action)
            await check(user, f"small-{action}", text)
            await user.press("escape")
