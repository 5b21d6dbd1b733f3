"""Lays the demo out, and does what the presenter asks."""

import asyncio
import os
import sys
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace

from textual.app import ComposeResult
from textual.containers import Vertical, VerticalGroup
from textual.widgets import Static

from screens.actions import bindings
from screens.demo.briefing import Link
from screens.demo.panes import Challenge, Marquee
from screens.demo.reveal import reveal
from screens.demo.show import Show
from screens.dialogs.choice import Choice
from screens.dialogs.dialog import ask
from screens.dialogs.form import Field, Form
from screens.dialogs.trust import trust_question
from screens.dispatch import attempt, key_of, tell
from screens.frame import FramedScreen
from screens.run.log_pane import LogPane
from screens.run.phase_strip import PhaseStrip
from screens.terminal import hand_over
from screens.widgets.key_bar import KeyBar
from screens.widgets.labels import plain, prose
from workbench.base.errors import UserError
from workbench.base.verdicts import Cause

# What the terminal showed before the app began is not for the audience.
_ON_A_CLEAR_SCREEN = ("sh", "-c", r'printf "\033[H\033[2J%s\n\n" "$1"; shift; exec "$@"', "sh")
_LONGEST_BANNER = 20_000  # characters; it is passed as an argument
_NEED_THE_ENVIRONMENT = ("submit_flag", "verify_now", "play_solution", "player_shell", "open_link")


class DemoScreen(FramedScreen):
    SCOPE = "demo"
    HELP = (
        "The challenge as a player meets it. Its links work in any program on this machine. The flag, "
        "provision's secrets, the verifier and the solution's source stay hidden until you reveal them."
    )
    BINDINGS = bindings(SCOPE)
    AUTO_FOCUS = "Challenge VerticalScroll"
    VERTICAL_BREAKPOINTS = [(0, "-low"), (34, "-tall")]
    DEFAULT_CSS = """
    DemoScreen {
        & #activity { height: 1fr; }
        & #news { padding: 0 2; max-height: 5; text-style: bold; }
        & #news.-success { background: $success 20%; }
        & #news.-error { background: $error 15%; }
    }
    DemoScreen.-tall {
        & Marquee { padding: 0 3; }
        & Marquee #title { height: 3; content-align: left middle; }
        & Marquee #clock { display: none; }
        & Marquee Digits { display: block; }
        & Challenge { padding: 1 2; }
        & Challenge #links { margin-top: 1; }
        & #news { padding: 1 3; }
    }
    """

    def __init__(self, show: Show) -> None:
        super().__init__()
        self.show = show
        self.activity = "Starting"
        self.challenge = Challenge()
        self.logs = LogPane()
        self._marquee = Marquee(show)
        self._strip = PhaseStrip()
        self._starting = VerticalGroup(self._strip)
        self._frame = Vertical(self._starting, self.logs, id="activity", classes="pane")
        self._news = Static(id="news")
        self._drawn: object = None
        self._job: asyncio.Future[None] | None = None

    def performers(self) -> Iterable[object]:
        return (self, self.logs)

    def compose(self) -> ComposeResult:
        yield from (self._marquee, self.challenge, self._frame, self._news, KeyBar())

    def on_mount(self) -> None:
        self._frame.border_subtitle = plain(
            f"{key_of(self, 'reveal')} reveals secrets · {key_of(self, 'leave_demo')} ends the demo"
        )
        self.show.on_change = self._redraw
        self._redraw()
        attempt(self, self._start)

    async def do_submit_flag(self) -> None:
        if flag := await ask(self, Form("Submit a flag", "", [Field("flag", "Flag")], "Submit", _typed_flag)):
            await self._occupy("Checking", lambda: self.show.submit(flag))

    async def do_verify_now(self) -> None:
        await self._occupy("Verifying", self.show.verify)

    async def do_play_solution(self) -> None:
        await self._occupy("Playing the solution", self.show.play)

    async def do_player_shell(self) -> None:
        shell, instruction = await self.show.shell()
        banner = f"{instruction.strip()}\n\nThis is the player's sandbox. Type exit to return to the demo."
        lines = plain(banner[-_LONGEST_BANNER:]).wrap(self.app.size.width)
        shown = "\n".join(line.plain.rstrip() for line in lines)
        await hand_over(self.app, (*_ON_A_CLEAR_SCREEN, shown, *shell.argv), shell.env)

    async def do_open_link(self) -> None:
        links = {link.address: f"{link.service}  {link.address}" for link in self._links()}
        if address := next(iter(links)) if len(links) == 1 else await ask(self, Choice("Open", "", links)):
            self.action_open(address)

    def action_open(self, address: str) -> None:
        # Without a desktop, the only browser to be had would fight the app for the terminal.
        has_browser = sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ)
        if has_browser and "://" in address:
            self.app.open_url(address)
        else:
            self.app.copy_to_clipboard(address)
            tell(self, f"Copied {address}")

    async def do_reset_demo(self) -> None:
        question = "Whatever the player has done is lost, and the clock starts again."
        if not self.show.is_ready or await self._confirm("Reset the challenge?", question, "Reset"):
            await self._start()

    async def do_reveal(self) -> None:
        await reveal(self, self.show)
        self._redraw()

    async def do_leave_demo(self) -> None:
        if self.maximized:
            self.maximized = None
        elif await self._confirm("End the demo?", "Its environment is removed.", "End it"):
            if job := self._job:
                job.cancel()
                await asyncio.wait([job])
            await self._occupy("Ending", self.show.close)
            self.dismiss()

    def do_cancel(self) -> None:
        if self._job:
            self._job.cancel()

    def do_next_pane(self) -> None:
        self.maximized = None
        self.set_focus(self.logs.view if self.challenge.has_focus_within else self.challenge.reader)

    def do_maximise(self) -> None:
        pane = self._frame if self._frame.has_focus_within else self.challenge
        self.maximized = None if self.maximized else pane

    def can_player_shell(self) -> bool:
        return self.show.is_ready and not self.activity

    def can_submit_flag(self) -> bool:
        return self.can_player_shell() and self.show.task.manifest.verification.uses_flag

    def can_verify_now(self) -> bool:
        return self.can_player_shell() and self.show.task.manifest.verification.method != "outcome_judge"

    def can_play_solution(self) -> bool:
        return self.can_player_shell() and self.show.task.manifest.solution is not None

    def can_open_link(self) -> bool:
        return self.show.is_ready and bool(self._links())

    def can_reset_demo(self) -> bool:
        return not self.activity

    def can_leave_demo(self) -> bool:
        return self.activity != "Ending"

    def can_cancel(self) -> bool:
        return self._job is not None and self.activity != "Ending"

    def obstacle(self, name: str) -> str:
        if name == "cancel":
            return f"Nothing is running. {key_of(self, 'leave_demo')} ends the demo."
        if self.activity:
            return f"{self.activity}: wait a moment."
        if name in _NEED_THE_ENVIRONMENT and not self.show.is_ready:
            return self._how_to_recover()
        return {
            "submit_flag": f"This task has no flag. {key_of(self, 'verify_now')} verifies the work.",
            "verify_now": "Only a judge decides this task, and it reads an agent's steps, not a player's.",
            "play_solution": "This task has no solution to play.",
            "open_link": "This task has no ports.",
        }.get(name, "")

    def _links(self) -> tuple[Link, ...]:
        return self.show.briefing.links if self.show.briefing else ()

    async def _confirm(self, title: str, text: str, verb: str) -> bool:
        return await ask(self, Choice(title, text, {"yes": verb, "no": "Carry on"})) == "yes"

    async def _start(self) -> None:
        show = self.show
        await self._occupy("Starting", show.start)
        if not show.verdict or show.verdict.cause is not Cause.UNSAFE_COMPOSE or show.options.trust:
            return
        if await ask(self, trust_question(show.task.manifest.name, show.verdict)) == "trust":
            show.options = replace(show.options, trust=True)
            await self._start()

    async def _occupy(self, activity: str, work: Callable[[], Awaitable[None]]) -> None:
        if self._job and not self._job.done():
            return
        job = self._job = asyncio.ensure_future(work())
        self.activity = activity
        self._redraw()
        try:
            await asyncio.wait([job])
            if job.cancelled():
                self.show.news = ("Cancelled.", "muted")
            else:
                job.result()
        finally:
            job.cancel()
            if self._job is job:
                self._job, self.activity = None, ""
            self._redraw()

    def _redraw(self) -> None:
        if not self.is_attached:
            return
        show, starting = self.show, self.activity == "Starting"
        waiting = "The challenge will appear here." if self.activity else self._how_to_recover()
        self.challenge.show(show.briefing if show.briefing and show.is_ready else waiting)
        self._starting.display = not show.briefing
        self._strip.show(show.public, running=starting)
        self.logs.show(show.backstage if show.is_unmasked else show.public)
        text, tone = (f"{self.activity}…", "primary") if self.activity else show.news
        if (state := (text or self._invitation(), tone, show.is_unmasked, show.is_ready)) != self._drawn:
            self._drawn = state  # most calls only bring log lines, which need no new layout
            self._frame.border_title = plain("Live") + plain(
                " · unmasked" * show.is_unmasked, "$text-warning"
            )
            self._news.update(prose(state[0], f"$text-{tone}"))
            self._news.set_classes(f"-{tone}")
            self._marquee.tick()
            self.refresh_bindings()

    def _invitation(self) -> str:
        if self.can_submit_flag():
            return f"Found the flag? Press `{key_of(self, 'submit_flag')}` to submit it."
        return f"Done? Press `{key_of(self, 'verify_now')}` to verify." if self.can_verify_now() else ""

    def _how_to_recover(self) -> str:
        why = f" {key_of(self, 'reveal')} reveals why." if self.show.verdict else ""
        return f"The environment is not up.{why} {key_of(self, 'reset_demo')} starts it again."


def _typed_flag(values: dict[str, str]) -> str:
    if not values["flag"]:
        raise UserError("Type or paste the flag.")
    return values["flag"]
