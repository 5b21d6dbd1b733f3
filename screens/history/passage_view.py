"""Long text to read, of which only the lines in sight are drawn."""

from collections.abc import Iterable, Iterator

from rich.cells import cell_len
from rich.style import Style
from rich.text import Text
from textual.geometry import Size
from textual.scroll_view import ScrollView
from textual.strip import Strip

from screens.themes import ink
from workbench.engine.history.passages import Line


class PassageView(ScrollView, can_focus=True):
    DEFAULT_CSS = "PassageView { height: 1fr; overflow: hidden auto; background: $background; }"

    def __init__(self) -> None:
        super().__init__()
        self._lines: list[Line] = []
        self._rows: list[Line] = []
        self._width = 0

    def show(self, lines: Iterable[Line]) -> None:
        self._lines, self._width = list(lines), 0
        self._wrap()
        self.scroll_home(animate=False, immediate=True)

    def on_resize(self) -> None:
        self._wrap()

    def _wrap(self) -> None:
        if self.size.width and self.size.width != self._width:
            self._width = self.size.width
            self._rows = [row for line in self._lines for row in self._wrapped(line)]
            self.virtual_size = Size(0, len(self._rows))
            self.refresh()

    def _wrapped(self, line: Line) -> Iterator[Line]:
        room = max(10, self._width - len(line.margin) - 3)
        if cell_len(line.text) <= room:
            yield line
        else:
            yield from (line._replace(text=x.plain) for x in Text(line.text).wrap(self.app.console, room))

    def render_line(self, y: int) -> Strip:
        number = self.scroll_offset.y + y
        line = self._rows[number] if number < len(self._rows) else Line()
        style = Style(bold=True) if line.tone == "heading" else ink(self, line.tone)
        text = Text.assemble((f" {line.margin}", ink(self, "muted")), (line.text, style), end="")
        strip = Strip(text.render(self.app.console)).crop_extend(0, self.size.width, None)
        return strip.apply_style(self.rich_style)
