"""Draws only the log lines that are in sight."""

import re
from datetime import datetime

from rich.segment import Segment
from rich.text import Text
from textual.geometry import Size
from textual.message import Message
from textual.scroll_view import ScrollView
from textual.strip import Strip

from screens.state.timeline import Line, Page, Timeline
from screens.themes import ink
from workbench.base.text import printable, shorten
from workbench.engine.history.narration import ENGINE

_SOURCE_ROLES = ("secondary", "accent", "primary", "success", "warning")
_SOURCE_WIDTH = 14


def clock_time(time: float) -> str:
    return datetime.fromtimestamp(time).strftime("%H:%M:%S.%f")[:-3]


class LogView(ScrollView, can_focus=True):
    """Follows the end until the user scrolls away or pauses. While paused, no line moves."""

    COMPONENT_CLASSES = {"log-view--marked"}
    DEFAULT_CSS = """
    LogView { height: 1fr; overflow: auto auto; scrollbar-size: 0 1; background: $background; }
    LogView > .log-view--marked { background: $panel; color: $foreground; text-style: bold; }
    """

    class FollowingChanged(Message):
        pass

    def __init__(self) -> None:
        super().__init__()
        self.page = Page(Timeline())
        self.following = True
        self.marked: int | None = None
        self.pattern: re.Pattern[str] | None = None
        self.placeholder = ""
        self._moving = False

    def show(self, page: Page) -> None:
        self.page = page
        self.follow(True)

    def follow(self, following: bool) -> None:
        self.following = following
        if following:
            self.marked = None
        self.catch_up()
        self.post_message(self.FollowingChanged())

    def catch_up(self) -> None:
        if not self.following:
            return
        self.page.catch_up()
        self._moving = True
        self._resize(Size(self.page.timeline.widest + _SOURCE_WIDTH + 16, len(self.page)))
        self.scroll_to(y=self.max_scroll_y, animate=False, immediate=True, force=True)
        self._moving = False
        self.refresh()

    def _resize(self, size: Size) -> None:
        """Assigning lays out the whole screen, which is needed only if a scrollbar may come or go."""
        old = self.virtual_size
        if size.width == old.width and min(size.height, old.height) > self.app.size.height:
            self.set_reactive(LogView.virtual_size, size)
        else:
            self.virtual_size = size

    def mark(self, number: int) -> None:
        """Pause with this line singled out, in the middle of the view."""
        self.follow(False)
        self.marked = number
        self._centre()
        self.refresh()

    def on_resize(self) -> None:
        self.catch_up()
        self._centre()

    def _centre(self) -> None:
        if self.marked is not None:
            self._moving = True
            self.scroll_to(y=self.marked - self.size.height // 2, animate=False, immediate=True, force=True)
            self._moving = False

    def watch_scroll_y(self, old_value: float, new_value: float) -> None:
        super().watch_scroll_y(old_value, new_value)
        at_end = new_value >= self.max_scroll_y
        if not self._moving and at_end != self.following and at_end == (new_value > old_value):
            self.follow(at_end)

    def action_scroll_end(self) -> None:
        self.follow(True)

    def render_line(self, y: int) -> Strip:
        left, top = self.scroll_offset
        number, style = top + y, self.visual_style.rich_style
        if number < len(self.page):
            text = self._text(self.page[number], marked=number == self.marked)
        else:
            text = Text.assemble((f" {self.placeholder}" if number == 0 else "", ink(self, "muted")), end="")
        if number == self.marked:
            style = self.get_component_rich_style("log-view--marked")
        strip, right = Strip(text.render(self.app.console)), left + self.scrollable_content_region.width
        if strip.cell_length > right:
            strip = Strip.join([strip.crop(0, right - 1), Strip([Segment("…", ink(self, "muted"))])])
        return strip.crop_extend(left, left + self.size.width, None).apply_style(style)

    def _text(self, line: Line, *, marked: bool) -> Text:
        sources = list(self.page.timeline.received)
        width = min(max(map(len, sources)), _SOURCE_WIDTH)
        role = _SOURCE_ROLES[sources.index(line.source) % len(_SOURCE_ROLES)]
        name = "" if line.source == ENGINE else shorten(printable(line.source), width)
        message = Text(line.text, ink(self, line.tone))
        for match in self.pattern.finditer(line.text) if self.pattern else ():
            message.stylize("reverse", *match.span())
        time = clock_time(line.time)[: 12 if self.size.width >= 90 else 8]
        return Text.assemble(
            "▶" if marked else " ",
            (time, ink(self, "muted")),
            (f" {name:<{width}} ", ink(self, role)),
            message,
            end="",
        )
