"""The frame that every dialog shares."""

import asyncio
from typing import TypeVar

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import VerticalScroll
from textual.content import Content
from textual.dom import DOMNode
from textual.screen import ModalScreen
from textual.widgets import Static

from screens.widgets.labels import plain

Answer = TypeVar("Answer")


class Dialog(ModalScreen[Answer | None]):
    """Escape dismisses it with None."""

    DEFAULT_CSS = """
    Dialog {
        align: center middle;
        background: $background 60%;
        & > #frame {
            width: 72;
            max-width: 96%;
            height: auto;
            max-height: 92%;
            padding: 1 2;
            background: $surface;
            border: round $primary;
            border-title-style: bold;
            border-subtitle-color: $text-muted;
        }
        & #introduction { margin-bottom: 1; }
        & OptionList { padding: 0; background: transparent; background-tint: transparent; }
    }
    """
    BINDINGS = [Binding("escape", "dismiss")]
    HINT = "Enter choose · Esc cancel"

    def __init__(self, title: str, introduction: str | Content = "") -> None:
        super().__init__()
        self.heading = title
        self._introduction = plain(introduction) if isinstance(introduction, str) else introduction

    def compose(self) -> ComposeResult:
        with VerticalScroll(id="frame", can_focus=isinstance(self, Reading)) as frame:
            frame.border_title = plain(self.heading)
            frame.border_subtitle = plain(self.HINT)
            if self._introduction:
                yield Static(self._introduction, id="introduction")
            yield from self.compose_body()

    def compose_body(self) -> ComposeResult:
        yield from ()


class Reading(Dialog[None]):
    """Text to scroll through."""

    DEFAULT_CSS = "Reading > #frame { width: 84; } Reading #introduction { margin: 0 1 0 0; }"
    BINDINGS = [Binding("enter,q,f1", "dismiss")]
    HINT = "↑↓ scroll · Esc close"


class Notice(Dialog[None], inherit_bindings=False):
    """Stays while something is being finished."""

    DEFAULT_CSS = "Notice > #frame { width: 40; } Notice #introduction { margin: 0; }"
    HINT = ""


async def ask(node: DOMNode, dialog: Dialog[Answer]) -> Answer | None:
    answer: asyncio.Future[Answer | None] = asyncio.get_running_loop().create_future()
    node.app.push_screen(dialog, lambda given: None if answer.done() else answer.set_result(given))
    return await answer
