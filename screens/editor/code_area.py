"""The text itself: one widget that shows each buffer in turn, with problems underlined and in the gutter."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from rich.segment import Segment
from rich.style import Style
from rich.text import Text
from textual.cache import LRUCache
from textual.reactive import reactive
from textual.strip import Strip
from textual.widgets import TextArea
from textual.widgets.text_area import Document, DocumentNavigator, Edit, EditHistory, EditResult, Selection

from screens.editor.controls import shielded, unshielded, visible
from screens.editor.syntax import language_of, syntax_theme
from screens.editor.unwrapped import UnwrappedDocument
from screens.state.buffers import Buffer
from screens.themes import ink
from screens.widgets.labels import SEVERITIES
from workbench.base.decoding import DecodedText
from workbench.formats.templates import PLACEHOLDER
from workbench.lint.diagnostic import Diagnostic

_WRAP_LIMIT = 200_000


class CodeArea(TextArea):
    DEFAULT_CSS = """
    CodeArea {
        padding: 0;
        background: $background;
        scrollbar-size: 0 1;
        & .text-area--cursor-gutter { background: $surface; }
    }
    """
    buffer: Buffer | None = None
    selection = reactive(Selection(), init=False, always_update=True, repaint=False)

    def __init__(self) -> None:
        self._drawn: LRUCache[tuple[object, ...], Strip] = LRUCache(512)
        super().__init__(show_line_numbers=True, tab_behavior="indent", compact=True, read_only=True)
        self.cursor_blink = self.match_cursor_bracket = False
        self.search: re.Pattern[str] | None = None
        self._left: WeakKeyDictionary[Buffer, tuple[EditHistory, Selection, str]] = WeakKeyDictionary()
        self._problems: dict[int, list[Diagnostic]] = {}
        self._height = 0

    def on_mount(self) -> None:
        self.app.theme_changed_signal.subscribe(self, lambda _: self._colour())

    def on_resize(self) -> None:
        """A pane that grows below must not cover the cursor."""
        before, self._height = self._height, self.size.height
        if self._height <= self.cursor_screen_offset.y - self.content_region.y < before:
            self.call_after_refresh(self.scroll_cursor_visible)

    @property
    def text(self) -> str:
        """Asked for on drawing each line, when joining a large document anew would be slow."""
        return self.buffer.text if self.buffer else ""

    @text.setter
    def text(self, value: str) -> None:
        self.rewrite(value)

    @property
    def cursor_offset(self) -> int:
        return self._lines.get_index_from_location(self.cursor_location)

    @property
    def _lines(self) -> Document:
        assert isinstance(self.document, Document)
        return self.document

    def show(self, buffer: Buffer | None) -> None:
        """Switch to a buffer, or take up a change that was made to it elsewhere. Either can be undone."""
        if buffer is not self.buffer:
            if self.buffer:
                self._left[self.buffer] = (self.history, self.selection, self._own_text())
            fresh = (EditHistory(200, 2.0, 100), Selection(), buffer.text if buffer else "")
            history, selection, text = self._left.get(buffer, fresh) if buffer else fresh
            self.buffer, self._problems = buffer, {}
            self._load(text)
            self.history, self.selection = history, selection
        if buffer:
            self.rewrite(buffer.text)

    def rewrite(self, text: str) -> None:
        """Make this the text, in one step that can be undone, disturbing only the part that differs."""
        old = self._own_text()
        if old == text:
            return
        start = _shared_start(old, text)
        kept = _shared_start(old[start:][::-1], text[start:][::-1])
        self.history.checkpoint()
        self.replace_span(start, len(old) - kept, text[start : len(text) - kept])
        self.history.checkpoint()

    def replace_span(self, start: int, end: int, text: str) -> None:
        self.replace(text, *map(self._lines.get_location_from_index, (start, end)))

    def select_span(self, start: int, end: int) -> None:
        self.selection = Selection(*map(self._lines.get_location_from_index, (start, end)))

    def adopt(self, content: DecodedText) -> None:
        """Take over this text and its way of being saved, in one step that can be undone."""
        buffer = self.buffer
        assert buffer is not None
        if buffer.form.encode(content.text) == content.encode():
            self.rewrite(content.text)
            return
        self.history.checkpoint()
        self.edit(_Conversion(buffer, content, self.document.end))
        self.history.checkpoint()

    def edit(self, edit: Edit) -> EditResult:
        edit.text = shielded(edit.text)
        result = super().edit(edit)
        self._store()
        return result

    def undo(self) -> None:
        super().undo()
        self._store()

    def redo(self) -> None:
        super().redo()
        self._store()

    def mark(self, problems: Sequence[Diagnostic]) -> None:
        before, self._problems = self._problems, {}
        for problem in sorted(problems, key=lambda problem: list(SEVERITIES).index(problem.severity)):
            for line in range(problem.line, min(problem.end_line, problem.line + 50) + 1):
                self._problems.setdefault(line - 1, []).append(problem)
        for row in before.keys() | self._problems.keys():
            if before.get(row) != self._problems.get(row):
                self._line_cache.clear()
                self._refresh_rows(row, row)

    def watch_selection(self, old: Selection, new: Selection) -> None:
        for (top, _), (bottom, _) in (sorted(old), sorted(new)):
            self._refresh_rows(top, bottom)

    def _refresh_rows(self, top: int, bottom: int) -> None:
        places = self.wrapped_document._line_index_to_offsets
        if rows := places[top : bottom + 1]:
            self.refresh_lines(rows[0][0], rows[-1][-1] - rows[0][0] + 1)

    def redraw(self) -> None:
        self._drawn.clear()
        self._line_cache.clear()
        self.refresh()

    def get_line(self, line_index: int) -> Text:
        line = Text(visible(self.document.get_line(line_index)), end="", no_wrap=True)
        if self.language == "yaml":
            for found in PLACEHOLDER.finditer(line.plain):
                line.stylize(ink(self, "accent"), *found.span())
        for problem in reversed(self._problems.get(line_index, ())):
            indent = len(line) - len(line.plain.lstrip())
            start = problem.column - 1 if problem.line - 1 == line_index else indent
            end = problem.end_column - 1 if problem.end_line - 1 == line_index else len(line)
            style = Style(underline=True, bold=True, meta={"role": SEVERITIES[problem.severity][1]})
            line.stylize(style, start, max(end, start + 1))
        for found in self.search.finditer(line.plain) if self.search else ():
            line.stylize("reverse", *found.span())
        return line

    @property
    def gutter_width(self) -> int:
        return super().gutter_width + 1  # room for a problem's sign

    def notify_style_update(self) -> None:
        self._drawn.clear()
        super().notify_style_update()

    def render_line(self, y: int) -> Strip:
        """TextArea draws every line again at each key. One that the cursor is not on rarely needs it."""
        rows, place = self.wrapped_document._offset_to_line_info, y + self.scroll_offset.y
        if self.buffer is None or place >= len(rows):
            return Strip.blank(self.size.width, self.rich_style)
        row, section = rows[place]
        (top, _), (bottom, _) = sorted(self.selection)
        if top <= row <= bottom:
            return self._draw(y, row, section)
        content = (self.document[row], *self._highlights.get(row, ()), *self._problems.get(row, ()))
        key = (
            row,
            section,
            self.wrap_width,
            self.size.width,
            self.scroll_offset.x,
            self.gutter_width,
            content,
        )
        if key not in self._drawn:
            self._drawn[key] = self._draw(y, row, section)
        return self._drawn[key]

    def _draw(self, y: int, row: int, section: int) -> Strip:
        strip = super().render_line(y)
        if row not in self._problems:
            return strip
        strip = Strip(map(self._tinted, strip), strip.cell_length)
        problem = next((each for each in self._problems[row] if each.line - 1 == row), None)
        if section or not problem:
            return strip
        sign, role = SEVERITIES[problem.severity]
        return Strip([Segment(sign, self.rich_style + ink(self, role)), *strip.crop(1)])

    def _tinted(self, segment: Segment) -> Segment:
        """Syntax colours are laid over `get_line`'s, so a problem gets its colour last."""
        style, cursor = segment.style, self.get_component_rich_style("text-area--cursor")
        if not style or not style.underline or style.bgcolor == cursor.bgcolor:
            return segment
        return Segment(segment.text, style + ink(self, style.meta.get("role", "")))

    def _load(self, text: str) -> None:
        self.history = EditHistory(1, 0, 0)  # loading clears the history that is in place
        self.set_reactive(TextArea.language, language_of(self.buffer.path, text) if self.buffer else None)
        self.set_reactive(TextArea.soft_wrap, len(text) < _WRAP_LIMIT)
        self.set_reactive(TextArea.indent_width, 4 if self.language == "python" else 2)
        self.indent_type = "tabs" if "\n\t" in text and self.language != "yaml" else "spaces"
        self.read_only = self.buffer is None
        with self.prevent(TextArea.Changed):
            self.load_text(shielded(text) if self.soft_wrap else "")
        if not self.soft_wrap:
            self.document = Document(shielded(text))
            self.wrapped_document = UnwrappedDocument(self.document, tab_width=self.indent_width)
            self.navigator = DocumentNavigator(self.wrapped_document)
            self._refresh_size()
        self._colour()

    def _colour(self) -> None:
        theme = syntax_theme(self, self.language)
        self.register_theme(theme)
        self.theme = theme.name
        self.redraw()

    def _own_text(self) -> str:
        return unshielded(self.document.text)

    def _store(self) -> None:
        if self.buffer:
            self.buffer.text = self._own_text()
        self.refresh()


class _Conversion(Edit):
    """Replaces the whole text, and with it the buffer's encoding and line ends."""

    def __init__(self, buffer: Buffer, content: DecodedText, end: tuple[int, int]) -> None:
        super().__init__(content.text, (0, 0), end, maintain_selection_offset=True)
        self._buffer, self._before, self._after = buffer, buffer.form, content

    def do(self, text_area: TextArea, record_selection: bool = True) -> EditResult:
        self._buffer.form = self._after
        return super().do(text_area, record_selection)

    def undo(self, text_area: TextArea) -> EditResult:
        self._buffer.form = self._before
        return super().undo(text_area)


def _shared_start(one: str, other: str) -> int:
    lengths = range(min(len(one), len(other)) + 1)
    return bisect_left(lengths, True, key=lambda length: not other.startswith(one[:length])) - 1
