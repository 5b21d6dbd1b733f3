"""The timeline, with a tab for each source, the services' health, search, pause and copy."""

from textual import on
from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widget import Widget
from textual.widgets import Input

from screens.actions import bindings
from screens.dispatch import Performer, tell
from screens.run.log_view import LogView, clock_time
from screens.state.run_state import RunState
from screens.state.timeline import Page
from screens.widgets.labels import plain, tab_line
from screens.widgets.search_bar import SearchBar
from workbench.base.events import ServiceState
from workbench.base.text import plural

_COPY_LIMIT = 5000  # lines; terminals drop a clipboard request that is much larger
_HEALTH = {
    ServiceState.STARTING: ("◌", "warning"),
    ServiceState.HEALTHY: ("●", "success"),
    ServiceState.UNHEALTHY: ("✗", "error"),
    ServiceState.FINISHED: ("✓", "muted"),
    ServiceState.EXITED: ("✗", "error"),
    ServiceState.REMOVED: ("○", "muted"),
}


class LogPane(Vertical, Performer):
    """Call `show(state)` at first and whenever the state has changed."""

    SCOPE = "logs"
    HELP = (
        "Services, scripts, egress decisions and model calls, in the order in which they arrived. "
        "Scrolling up pauses; End follows again; ← and → show the rest of long lines. "
        "Only the newest lines of a very talkative source "
        "stay here, and the run's record has the rest."
    )
    BINDINGS = bindings(SCOPE)

    def __init__(self) -> None:
        super().__init__()
        self.state = RunState()
        self.view = LogView()
        self._header = _Header(self)
        self._search = SearchBar("Search the logs   Enter older   ↓ newer   Esc close")

    def compose(self) -> ComposeResult:
        yield from (self._header, self.view, self._search)

    def show(self, state: RunState) -> None:
        self.state = state
        if self.view.page.timeline is not state.timeline:
            self.view.show(Page(state.timeline))
        self.view.catch_up()
        self._header.display = bool(state.timeline.received or state.services)
        self._header.refresh()

    def jump_to(self, source: str | None, time: float | None) -> None:
        self.view.show(Page(self.state.timeline))
        if (number := self.view.page.line_at(source, time)) is not None:
            self.view.mark(number)

    def choose_tab(self, index: int) -> None:
        tabs = self.state.timeline.tabs
        self.view.show(Page(self.state.timeline, tabs[index % len(tabs)]))

    def do_next_source(self) -> None:
        self.choose_tab(self.state.timeline.tabs.index(self.view.page.tab) + 1)

    def do_previous_source(self) -> None:
        self.choose_tab(self.state.timeline.tabs.index(self.view.page.tab) - 1)

    def do_pause_logs(self) -> None:
        self.view.follow(not self.view.following)

    def do_search_logs(self) -> None:
        self._search.open()

    def do_older_match(self) -> None:
        self._find(-1)

    def do_newer_match(self) -> None:
        self._find(1)

    def do_copy_logs(self) -> None:
        page = self.view.page
        lines = [page[number] for number in range(len(page))[-_COPY_LIMIT:]]
        self.app.copy_to_clipboard("".join(f"{clock_time(x.time)} {x.source} {x.text}\n" for x in lines))
        tell(self, f"Copied {'the last ' if len(page) > len(lines) else ''}{plural(len(lines), 'line')}.")

    def can_copy_logs(self) -> bool:
        return bool(self.state.timeline.received)

    def can_older_match(self) -> bool:
        return self.view.pattern is not None

    can_search_logs = can_pause_logs = can_next_source = can_previous_source = can_copy_logs
    can_newer_match = can_older_match

    @on(Input.Changed)
    def _search_anew(self, event: Input.Changed) -> None:
        event.stop()
        self.view.pattern, self.view.marked = self._search.pattern, None
        self._find(-1)

    @on(Input.Submitted)
    @on(SearchBar.Moved)
    def _search_on(self, event: Input.Submitted | SearchBar.Moved) -> None:
        event.stop()
        self._find(event.step if isinstance(event, SearchBar.Moved) else -1)

    def on_search_bar_closed(self) -> None:
        self.screen.set_focus(self.view)
        self._search.display = False

    def on_log_view_following_changed(self) -> None:
        self._header.refresh()

    def _find(self, step: int) -> None:
        view = self.view
        start = -1 if view.marked is None else view.marked + step
        found = view.page.find(view.pattern, start, step) if view.pattern else None
        self._search.set_class(view.pattern is not None and found is None, "-missed")
        if found is not None:
            view.mark(found)
        view.refresh()


class _Header(Widget):
    ALLOW_SELECT = False
    DEFAULT_CSS = "_Header { height: 1; padding: 0 1; text-wrap: nowrap; }"

    def __init__(self, pane: LogPane) -> None:
        super().__init__()
        self.auto_links = False
        self._pane = pane

    def render(self) -> Content:
        page, width = self._pane.view.page, self.size.width
        tabs = page.timeline.tabs
        wanted = sum(len(tab) + 2 for tab in tabs) + 4
        status = self._status(spelt_out=True)
        if wanted + status.cell_length > width:
            status = self._status(spelt_out=False).truncate(width * 2 // 3, ellipsis=True)
        left = tab_line([plain(tab) for tab in tabs], tabs.index(page.tab), width - status.cell_length, "tab")
        return left.pad_right(max(1, width - left.cell_length - status.cell_length)) + status

    def action_tab(self, index: int) -> None:
        self._pane.choose_tab(index)

    def _status(self, *, spelt_out: bool) -> Content:
        view, parts = self._pane.view, []
        if not view.following:
            waiting = f" +{view.page.waiting:,}" if view.page.waiting else ""
            parts.append(plain(f"paused{waiting}", "bold $text-warning"))
        if view.page.dropped and spelt_out:
            parts.append(plain(f"{view.page.dropped:,} older lines in the record", "$text-muted"))
        for service, state in self._pane.state.services.items():
            sign, role = _HEALTH[state]
            words = f" {service} {state}" if spelt_out else f" {service}"
            parts.append(plain(sign, f"$text-{role}") + plain(words, "$text-muted"))
        return Content("  ").join(parts)
