"""Chooses one of a task's files by typing part of its name, or names a new one."""

import os
from pathlib import Path

from textual.app import ComposeResult
from textual.binding import Binding
from textual.fuzzy import Matcher
from textual.widgets import Input, OptionList

from screens.dialogs.dialog import Dialog
from screens.widgets.labels import plain


class FilePicker(Dialog[Path]):
    DEFAULT_CSS = """
    FilePicker Input { margin-bottom: 1; padding: 0 1 !important; background: $panel; }
    FilePicker OptionList { height: 12; }
    FilePicker OptionList > .option-list--option-highlighted { background: $block-cursor-background; }
    """
    BINDINGS = [Binding("down", "move(1)", priority=True), Binding("up", "move(-1)", priority=True)]

    def __init__(self, folder: Path, files: list[Path]) -> None:
        super().__init__("Open a file")
        self._folder = folder
        self._names = [str(path.relative_to(folder)) for path in files if path.is_relative_to(folder)]
        self._offered: list[str] = []
        self._list = OptionList(markup=False, compact=True)
        self._list.can_focus = False

    def compose_body(self) -> ComposeResult:
        yield Input(placeholder="Part of a name, or the name of a new file", compact=True)
        yield self._list

    def on_mount(self) -> None:
        self._offer("")

    def on_input_changed(self, event: Input.Changed) -> None:
        self._offer(event.value.strip())

    def on_input_submitted(self) -> None:
        self._list.action_select()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self._folder / self._offered[event.option_index])

    def action_move(self, step: int) -> None:
        (self._list.action_cursor_down if step > 0 else self._list.action_cursor_up)()

    def _offer(self, typed: str) -> None:
        matcher = Matcher(typed)
        scores = {name: matcher.match(name) if typed else 1 for name in self._names}
        self._offered = sorted(filter(scores.__getitem__, scores), key=lambda name: -scores[name])[:200]
        labels = [plain(name) for name in self._offered]
        new = os.path.normpath(typed)
        path = self._folder / new
        if typed and new not in self._offered and not new.startswith(("/", "..")) and not os.path.isdir(path):  # noqa: PTH112
            self._offered.append(new)
            labels.append(plain("" if os.path.lexists(path) else "New file ", "$text-muted") + plain(new))
        self._list.set_options(labels).highlighted = 0 if labels else None
