"""The timeline and the run pane, fed with events."""

import re

from screens.state import timeline
from screens.state.attempts import summary
from screens.state.timeline import Page, Timeline
from tests.support.app import SMALL, open_app
from tests.support.tasks import write_task
from workbench.base.events import Output, RunStarted, VerdictReached
from workbench.base.verdicts import Cause, Evidence, Verdict


def test_a_noisy_source_loses_only_its_own_oldest_lines(monkeypatch):
    monkeypatch.setattr(timeline, "SOURCE_BUDGET", 10_000)
    lines = Timeline()
    lines.add(0, "verifier", ("kept",))
    paused = Page(lines)
    for number in range(1, 1001):
        lines.add(number, "web", (f"line {number}",))
    page = Page(lines)
    assert (page[0].text, page[len(page) - 1].text) == ("kept", "line 1000")
    assert len(page) < 50
    assert len(page) + page.dropped == 1001
    assert (len(paused), paused.waiting) == (1, 1000)


def test_a_line_is_shown_as_a_terminal_would_leave_it():
    lines = Timeline()
    lines.add(0, "web", ("\x1b[1mbold\x1b]0;title\x07", "10%\r99%\r", "a\tb\0", "x" * 1_000_000))
    shown = [Page(lines)[number].text for number in range(4)]
    assert shown[:3] == ["bold", "99%", "a   b␀"]
    assert len(shown[3]) == timeline.LINE_LIMIT


def test_search_goes_round_in_both_directions():
    lines = Timeline()
    for chunk in (("hit", "miss", "hit"), ("miss",), ("h\x1b[0mit",)):
        lines.add(0, "web", chunk)
    page, hit = Page(lines), re.compile("hit")
    assert [page.find(hit, start, 1) for start in range(6)] == [0, 2, 2, 4, 4, 0]
    assert [page.find(hit, start, -1) for start in range(-1, 5)] == [4, 0, 0, 2, 2, 4]
    assert page.find(re.compile("none"), 0, 1) is None


def test_attempts_that_could_not_be_judged_stay_out_of_the_pass_rate():
    wrong, broken = (Verdict.because(c, "No.", next_step="") for c in (Cause.FLAG_MISSING, Cause.AGENT_ERROR))
    verdict = summary("codex", [Verdict.passing("Yes."), wrong, broken])
    assert verdict.message == "Pass rate 50%: codex passed 1 of 2 attempts."
    assert "1 attempt could not be judged" in verdict.warnings[0]
    assert summary("codex", [broken]) is broken


async def test_logs_follow_pause_search_filter_and_copy(tmp_path):
    async with open_app(write_task(tmp_path)) as user:
        emit = user.main.running.feed(user.main.bench).emit
        emit(Output("web", tuple(f"request {number}." for number in range(500))))
        emit(Output("verifier", ("[/checked]",)))
        await user.sees("request 499.", "[/checked]", "[all] web  scripts")

        await user.press("ctrl+l", "space")
        emit(Output("web", ("late", "later")))
        await user.sees("paused +2")
        assert "later" not in user.text
        await user.press("space")
        await user.sees("later")
        await user.press("pageup")
        await user.sees("paused")
        await user.press("end")
        await user.sees_no("paused")

        await user.type("/t 12")
        await user.until(lambda: re.search(r"▶.*request 129\.", user.text))
        await user.press("enter", "escape", "n")
        await user.until(lambda: re.search(r"▶.*request 127\.", user.text))

        await user.press("]", "]", "c")
        await user.sees("[scripts]")
        assert "request" not in user.text
        assert re.fullmatch(r"[\d:.]{12} verifier \[/checked\]\n", user.app.clipboard)


async def test_evidence_leads_to_its_moment_in_the_logs(tmp_path):
    async with open_app(write_task(tmp_path), SMALL) as user:
        emit = user.main.running.feed(user.main.bench).emit
        emit(RunStarted("id", "plain", "prove", "solution", time=0))
        for second in range(1, 200):
            emit(Output("db" if second % 2 else "web", (f"tick {second}.",), time=second))
        evidence = Evidence("Last lines", "one\ntwo", source="db", time=50.5)
        emit(VerdictReached(Verdict.because(Cause.SERVICE_EXITED, "db died.", evidence, next_step="Look.")))
        await user.sees("[Diagnosis]", "db died.")
        await user.press("ctrl+d", "c")
        assert "Last lines  one\n            two\n" in user.app.clipboard
        await user.press("enter")
        await user.until(lambda: re.search(r"▶.*db +tick 49\.", user.text))
