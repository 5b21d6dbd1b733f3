"""The demo's heading with its clock, and the challenge with its links."""

import re

from textual.app import ComposeResult
from textual.containers import HorizontalGroup, Vertical, VerticalScroll
from textual.content import Content
from textual.style import Style
from textual.widgets import Digits, Static

from screens.demo.briefing import Briefing, Link
from screens.demo.show import Show, clock
from screens.widgets.labels import clickable, plain

_CODE = re.compile(r"`[^`\n]+`")
_ADDRESS = re.compile(r"https?://localhost:\d+(?:/(?:[\w./?=&%#-]*[\w/=])?)?")


class Marquee(HorizontalGroup):
    """The description and the tags stay out of it: they usually name the trick."""

    DEFAULT_CSS = """
    Marquee { padding: 0 2; background: $surface; }
    Marquee #title { width: 1fr; text-wrap: nowrap; text-overflow: ellipsis; }
    Marquee #clock, Marquee Digits { width: auto; color: $text-primary; text-style: bold; }
    Marquee Digits { display: none; text-style: none; }
    Marquee.-solved #clock, Marquee.-solved Digits { color: $text-success; }
    """

    def __init__(self, show: Show) -> None:
        super().__init__()
        self._show = show
        self._title, self._clock, self._digits = Static(id="title"), Static(id="clock"), Digits()

    def compose(self) -> ComposeResult:
        yield from (self._title, self._clock, self._digits)

    def on_mount(self) -> None:
        manifest = self._show.task.manifest
        facts = "".join(f"  ·  {fact}" for fact in (manifest.difficulty, manifest.author) if fact)
        self._title.update(plain(manifest.name, "bold") + plain(facts.replace("\n", " "), "$text-muted"))
        self.set_interval(0.25, self.tick)
        self.tick()

    def tick(self) -> None:
        self.set_class(self._show.is_solved, "-solved")
        if (reading := clock(self._show.seconds)) != self._digits.value:
            self._digits.update(reading)
            self._clock.update(reading)


class Challenge(Vertical):
    ALLOW_MAXIMIZE = True
    DEFAULT_CSS = """
    Challenge { height: auto; padding: 0 1; }
    Challenge VerticalScroll { height: auto; max-height: 36vh; }
    Challenge VerticalScroll > Static { max-width: 110; }
    Challenge.-maximized VerticalScroll { height: 1fr; max-height: 100vh; }
    Challenge #links { max-height: 25vh; }
    """

    def __init__(self) -> None:
        super().__init__(classes="pane")
        self.border_title = "Challenge"
        self._text, self._links = Static(), Static(id="links")
        self._text.auto_links = self._links.auto_links = False
        self.reader = VerticalScroll(self._text)
        self._shown: Briefing | str | None = None

    def compose(self) -> ComposeResult:
        yield from (self.reader, self._links)

    def show(self, briefing: Briefing | str) -> None:
        """A text stands in while there is no challenge to show."""
        if briefing == self._shown:
            return
        self._shown = briefing
        links = () if isinstance(briefing, str) else briefing.links
        width = max((len(link.service) for link in links), default=0)
        self._links.display = bool(links)
        self._links.update(Content("\n").join(_link_line(link, width) for link in links))
        if isinstance(briefing, str):
            self._text.update(plain(briefing, "$text-muted"))
        else:
            self._text.update(_linked(plain(briefing.instruction), links))


def _link_line(link: Link, width: int) -> Content:
    address = plain(link.address, "bold $text-primary")
    note = plain(f"  {link.note}" if link.note else "", "$text-muted")
    return plain(f"→ {link.service:<{width}}  ", "$text-muted") + _linked(address, (link,)) + note


def _linked(text: Content, links: tuple[Link, ...]) -> Content:
    """Only the demo's own addresses can be clicked."""
    for code in _CODE.finditer(text.plain):
        text = text.stylize("$text-secondary", *code.span())
    for found in _ADDRESS.finditer(text.plain):
        if any(f"{found[0]}/".startswith(f"{link.address}/") for link in links):
            link = clickable(text[found.start() : found.end()], f"screen.open({found[0]!r})")
            link = link.stylize("underline $text-primary").stylize(Style(link=found[0]))
            text = text[: found.start()] + link + text[found.end() :]
    return text
