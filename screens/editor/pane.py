"""The editor's frame: file tabs above, the text, and below it find, the field's help and the problems."""

from collections.abc import Callable, Sequence
from pathlib import Path

from textual import on
from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widgets import Input, OptionList

from screens.actions import bindings
from screens.dispatch import Performer
from screens.editor.assisted_area import AssistedArea
from screens.editor.problems import ProblemList
from screens.editor.status_line import StatusLine
from screens.state.buffers import Buffer
from screens.widgets.labels import SEVERITIES, clickable, plain, set_subtitle, set_title, tab_line
from screens.widgets.search_bar import SearchBar
from workbench.formats.discovery import Entry
from workbench.formats.source import Buffers
from workbench.lint.diagnostic import Diagnostic


class EditorPane(Vertical, Performer):
    SCOPE = "editor"
    HELP = (
        "The task's files. Problems are underlined as you type, and the line below the text explains the "
        "field under the cursor. Tab takes a completion, ^Z and ^Y undo and redo, and Esc leaves the text. "
        "A run saves the task's files first. Saving keeps each file's encoding and line ends."
    )
    BINDINGS = bindings(SCOPE)
    ALLOW_MAXIMIZE = True

    def __init__(self, task: Callable[[], tuple[Entry, Buffers]]) -> None:
        super().__init__(classes="pane")
        self.auto_links = False
        self.area = AssistedArea(task)
        self.problem_list = ProblemList()
        self._find = SearchBar("Find   Enter next   ↑ previous   Esc close")
        self._status = StatusLine()
        self._tabs: list[Content] = []
        self._chosen = 0

    def compose(self) -> ComposeResult:
        yield from (self.area, self.area.offers, self._find, self._status, self.problem_list)

    def show_tabs(self, folder: Path, tabs: Sequence[Path], edited: set[Path]) -> None:
        worst = {problem.path: problem for problem in self.problem_list.problems if not problem.is_error}
        worst |= {problem.path: problem for problem in self.problem_list.problems if problem.is_error}
        self._tabs = [_tab(path, folder, path in edited, worst.get(path)) for path in tabs]
        buffer = self.area.buffer
        self._chosen = tabs.index(buffer.path) if buffer and buffer.path in tabs else 0
        self._draw_frame()

    def show_problems(self, problems: Sequence[Diagnostic], folder: Path) -> None:
        self.problem_list.show(problems, folder)
        buffer = self.area.buffer
        self.area.mark([problem for problem in problems if buffer and problem.path == buffer.path])

    def go_to(self, line: int, column: int = 1) -> None:
        self.area.move_cursor((line - 1, column - 1), center=True)

    def do_complete(self) -> None:
        self.screen.set_focus(self.area)
        self.area.complete()

    def do_find(self) -> None:
        if (selected := self.area.selected_text) and "\n" not in selected:
            self._find.value = selected
        self._find.open()

    def can_find(self) -> bool:
        return self.area.buffer is not None

    can_complete = can_find

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if event.option_list is self.area.offers:
            self.area.take_offer()

    def on_resize(self) -> None:
        self._draw_frame()

    def on_mount(self) -> None:
        self.watch(self.area, "selection", self._draw_frame, init=False)  # a message would miss the frame

    def on_assisted_area_field_changed(self, event: AssistedArea.FieldChanged) -> None:
        self._status.field_help = event.help

    @on(Input.Changed)
    @on(Input.Submitted)
    @on(SearchBar.Moved)
    def _search(self, event: Input.Changed | Input.Submitted | SearchBar.Moved) -> None:
        area, pattern = self.area, self._find.pattern
        spans = [found.span() for found in pattern.finditer(area.text)] if pattern else []
        here = area.cursor_offset - len(area.selected_text) * (area.selection.start < area.selection.end)
        if isinstance(event, SearchBar.Moved) and event.step < 0:
            ahead = [span for span in spans if span[0] < here][-1:] or spans[-1:]
        else:
            ahead = [span for span in spans if span[0] >= here + (not isinstance(event, Input.Changed))]
        if spans:
            area.select_span(*(ahead or spans)[0])
        self._find.set_class(pattern is not None and not spans, "-missed")
        area.search = pattern
        area.redraw()

    def on_search_bar_closed(self) -> None:
        self.screen.set_focus(self.area)
        self._find.display = False
        self.area.search = None
        self.area.redraw()

    def _draw_frame(self) -> None:
        (row, column), buffer = self.area.cursor_location, self.area.buffer
        self._status.place = f"{_form(buffer)}{row + 1}:{column + 1}" if buffer else "no file"
        preview = clickable(plain("Preview »"), "screen.do('show_preview')")
        set_title(self, tab_line(self._tabs, self._chosen, self.size.width - 2, "screen.tab"))
        set_subtitle(self, preview if self.screen.has_class("-narrow") else Content())


def _tab(path: Path, folder: Path, is_edited: bool, problem: Diagnostic | None) -> Content:
    name = path.relative_to(folder) if path.is_relative_to(folder) else path.name
    label = plain(f"{name}{'*' * is_edited}")
    if problem and problem.severity != "info":
        sign, role = SEVERITIES[problem.severity]
        label += plain(f" {sign}", f"$text-{role}")
    return label


def _form(buffer: Buffer) -> str:
    """How the file is saved, where that is not the usual way."""
    saved = buffer.form
    traits = {
        "new file": not buffer.exists,
        saved.encoding_name: saved.encoding != "utf-8",
        "BOM": bool(saved.bom),
        "CRLF": "\r\n" in saved.line_ends,
    }
    return "".join(f"{trait} · " for trait, applies in traits.items() if applies)
