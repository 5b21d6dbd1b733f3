"""A one-line input that a pane shows while the user searches it."""

import re

from textual.binding import Binding
from textual.message import Message
from textual.widgets import Input


class SearchBar(Input):
    DEFAULT_CSS = """
    SearchBar {
        display: none;
        padding: 0 1 !important;
        background: $panel;
        &.-missed { color: $text-error; text-style: strike; }
    }
    """
    BINDINGS = [
        Binding("escape", "close"),
        Binding("up", "move(-1)"),
        Binding("down", "move(1)"),
    ]

    class Closed(Message):
        pass

    class Moved(Message):
        def __init__(self, step: int) -> None:
            super().__init__()
            self.step = step

    def __init__(self, placeholder: str) -> None:
        super().__init__(placeholder=placeholder, compact=True)
        self.cursor_blink = False

    @property
    def pattern(self) -> re.Pattern[str] | None:
        """The text as typed. Case matters only if it holds a capital."""
        if not self.value:
            return None
        return re.compile(re.escape(self.value), re.IGNORECASE if self.value == self.value.lower() else 0)

    def open(self) -> None:
        self.display = True
        self.screen.set_focus(self)

    def action_close(self) -> None:
        self.post_message(self.Closed())

    def action_move(self, step: int) -> None:
        self.post_message(self.Moved(step))
