"""The table of a pack's rows. It draws only the lines that are in sight."""

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical
from textual.content import Content
from textual.geometry import Region, Size
from textual.message import Message
from textual.scroll_view import ScrollView
from textual.strip import Strip
from textual.widget import Widget

from screens.actions import bindings
from screens.packs.table import ALL, Line, ResultTable
from screens.themes import ink
from screens.widgets.labels import plain, tab_line
from workbench.base.text import printable

_LOOKS = {
    "passed": ("✓", "success"),
    "failed": ("✗", "error"),
    "error": ("!", "warning"),
    "pending": ("?", "muted"),
    "running": ("◐", "primary"),
    "queued": ("·", "muted"),
    "not run": ("-", "muted"),
}
_FILTERS = ("passed", "failed", "error", "pending")
_NARROWEST = ("running", "", "")
_WIDEST_CELL = 28
_SHORTEST_MESSAGE = 22


class ResultList(ScrollView, can_focus=True):
    COMPONENT_CLASSES = {"result-list--cursor"}
    DEFAULT_CSS = """
    ResultList { height: 1fr; overflow: hidden auto; background: $background; }
    ResultList > .result-list--cursor { background: $panel; }
    ResultList:focus > .result-list--cursor { background: $primary 25%; text-style: bold; }
    """
    BINDINGS = [
        Binding("up", "move(-1)"),
        Binding("down", "move(1)"),
        Binding("pageup", "page(-1)"),
        Binding("pagedown", "page(1)"),
        Binding("home", "move(-1000000000)"),
        Binding("end", "move(1000000000)"),
        Binding("enter", "open"),
    ]

    class Moved(Message):
        pass

    class Opened(Message):
        pass

    def __init__(self) -> None:
        super().__init__()
        self.table = ResultTable()
        self.placeholder = ""
        self._cursor = 0
        self._widths = [0, 0, 0]

    def show(self, table: ResultTable) -> None:
        """The cursor stays on its row while others come and go."""
        self.table, shown = table, table.shown
        self.virtual_size = Size(0, len(shown))
        if table.chosen not in shown[self._cursor : self._cursor + 1]:
            self._put_cursor(shown.index(table.chosen) if table.chosen in shown else 0)
        self.refresh()

    def action_move(self, step: int) -> None:
        self._put_cursor(self._cursor + step)

    def action_page(self, step: int) -> None:
        self._put_cursor(self._cursor + step * self.size.height)

    def action_open(self) -> None:
        self.post_message(self.Opened())

    def on_click(self, event: events.Click) -> None:
        self._put_cursor(event.y + self.scroll_offset.y)
        if event.chain > 1:
            self.action_open()

    def _put_cursor(self, number: int) -> None:
        shown, before = self.table.shown, self.table.chosen
        self._cursor = max(0, min(number, len(shown) - 1))
        self.table.chosen = shown[self._cursor] if shown else None
        if self.size.height:
            self.scroll_to_region(Region(0, self._cursor, 1, 1), animate=False, immediate=True)
        self.refresh()
        if self.table.chosen != before:
            self.post_message(self.Moved())

    def render_lines(self, crop: Region) -> list[Strip]:
        top = self.scroll_offset.y
        lines = [self.table.lines[row] for row in self.table.shown[top : top + self.size.height]]
        columns = zip(
            *[(self.table.word(line.status), line.row, line.rule) for line in lines], _NARROWEST, strict=True
        )
        self._widths = [min(max(map(len, cells)), _WIDEST_CELL) for cells in columns]
        return super().render_lines(crop)

    def render_line(self, y: int) -> Strip:
        number, shown, style = self.scroll_offset.y + y, self.table.shown, self.rich_style
        if number < len(shown):
            text = self._text(self.table.lines[shown[number]])
            if number == self._cursor:
                style = self.get_component_rich_style("result-list--cursor")
        else:
            text = Text.assemble((f" {self.placeholder}" if number == 0 else "", ink(self, "muted")), end="")
        width = self.scrollable_content_region.width
        text.truncate(width - 1, overflow="ellipsis")
        return Strip(text.render(self.app.console)).crop_extend(0, width, None).apply_style(style)

    def _text(self, line: Line) -> Text:
        (sign, role), muted = _LOOKS.get(line.status, _LOOKS["pending"]), ink(self, "muted")
        text = Text.assemble(
            " ",
            (_cell(f"{sign} {self.table.word(line.status)}", self._widths[0] + 2), ink(self, role)),
            _cell(line.row, self._widths[1]),
            (f"{'' if line.seconds is None else f'{line.seconds:.1f}s':>6}  ", muted),
            (_cell(line.rule, self._widths[2]), ink(self, "accent")),
            end="",
        )
        if line.verdict and self.size.width - text.cell_len >= _SHORTEST_MESSAGE:
            text.append(_one_line(line.verdict.message), muted)
        return text


def _one_line(text: str) -> str:
    return " ".join(printable(text[:300]).split())


def _cell(text: str, width: int) -> str:
    cell = Text(_one_line(text))
    cell.truncate(width, overflow="ellipsis", pad=True)
    return f"{cell.plain}  "


class FilterBar(Widget):
    ALLOW_SELECT = False
    DEFAULT_CSS = "FilterBar { height: 1; padding: 0 1; }"

    def __init__(self, results: "Results") -> None:
        super().__init__()
        self.auto_links = False
        self._results = results

    def render(self) -> Content:
        table, filters = self._results.list.table, self._results.filters
        labels = [plain(f"all {len(table.lines):,}")]
        labels += [plain(f"{table.word(status)} {table.counts[status]:,}") for status in filters[1:]]
        tabs, progress = (
            tab_line(labels, filters.index(table.filter), self.size.width, "filter"),
            _progress(table),
        )
        room = self.size.width - tabs.cell_length - progress.cell_length
        return tabs + plain(" " * room) + progress if room > 0 else tabs

    def action_filter(self, index: int) -> None:
        self._results.choose_filter(index)


class Results(Vertical):
    SCOPE = "results"
    HELP = (
        "Each row of the pack, with the scoring rule that decided it. Enter opens a row's diagnosis. After a "
        "run these are the results in candidates.jsonl; a proof tries the references instead."
    )
    BINDINGS = bindings(SCOPE, by_screen=True)

    def __init__(self) -> None:
        super().__init__()
        self.list = ResultList()
        self._header = FilterBar(self)

    def compose(self) -> ComposeResult:
        yield from (self._header, self.list)

    @property
    def filters(self) -> list[str]:
        table = self.list.table
        return [ALL, *(status for status in _FILTERS if table.counts[status] or status == table.filter)]

    def show(self, table: ResultTable) -> None:
        self.list.show(table)
        self._header.display = bool(table.lines)
        self._header.refresh()

    def choose_filter(self, index: int) -> None:
        self.list.table.show_only(self.filters[index % len(self.filters)])
        self.show(self.list.table)

    def do_filter_results(self) -> None:
        self.choose_filter(self.filters.index(self.list.table.filter) + 1)

    def can_filter_results(self) -> bool:
        return bool(self.list.table.lines)


def _progress(table: ResultTable) -> Content:
    total, done = len(table.lines), table.finished
    if done == total:
        return plain(table.title, "$text-muted")
    filled = 16 * done // total
    return (
        plain("━" * filled, "$primary")
        + plain("─" * (16 - filled), "$text-muted")
        + plain(f" {done:,}/{total:,}")
    )
