"""The editor's help while typing: completions, indentation, and what the field under the cursor means."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from textual import events
from textual.binding import Binding
from textual.geometry import Offset
from textual.message import Message
from textual.widgets import OptionList

from screens.dispatch import attempt
from screens.editor.code_area import CodeArea
from screens.widgets.labels import plain
from workbench.base.text import shorten
from workbench.formats.discovery import Entry
from workbench.formats.source import Buffers

if TYPE_CHECKING:
    from workbench.lint.editing.completion import Completions

_PAUSE = 0.08  # the linter goes first


class Offers(OptionList, can_focus=False):
    DEFAULT_CSS = """
    Offers {
        display: none;
        position: absolute;
        overlay: screen;
        constrain: inside inflect;
        width: auto;
        max-width: 60;
        max-height: 8;
        padding: 0 1 !important;
        background: $panel;
        text-wrap: nowrap;
        text-overflow: ellipsis;
        & > .option-list--option-highlighted { background: $block-cursor-background; }
    }
    """


class AssistedArea(CodeArea):
    BINDINGS = [Binding("shift+tab", "shift_lines(-1)")]

    class FieldChanged(Message):
        def __init__(self, help: str) -> None:
            super().__init__()
            self.help = help

    def __init__(self, task: Callable[[], tuple[Entry, Buffers]]) -> None:
        """`task` gives the task that is being edited, and all unsaved text."""
        super().__init__()
        self.offers = Offers(markup=False, compact=True)
        self._current_task = task
        self._offered: Completions | None = None
        self._deliberate = False  # asked for, or moved through; only then does Enter take an offer

    def complete(self, *, deliberate: bool = True) -> None:
        self._deliberate = deliberate
        attempt(self, self._offer, replacing="offers")

    def describe(self) -> None:
        attempt(self, self._describe, replacing="field")

    def take_offer(self) -> None:
        offered, index = self._offered, self.offers.highlighted
        self._withdraw()
        if offered and index is not None:
            self.select_span(*offered.span)
            self._type(offered.items[index].text)
            if offered.items[index].text.endswith(": "):
                self.complete(deliberate=False)

    def action_shift_lines(self, step: int) -> None:
        (top, _), (bottom, column) = sorted(self.selection)
        rows = range(top, bottom + (column > 0 or top == bottom))
        unit = "\t" if self.indent_type == "tabs" else " " * self.indent_width
        lines = [self.document[row] for row in rows]
        moved = [(line and unit + line) if step > 0 else line.removeprefix(unit) for line in lines]
        was_empty = self.selection.is_empty
        self.replace("\n".join(moved), (top, 0), (rows[-1], len(lines[-1])))
        if not was_empty:
            self.move_cursor((top, 0))
            self.move_cursor((rows[-1], len(moved[-1])), select=True)

    def on_key(self, event: events.Key) -> None:
        if self.read_only:
            return
        if not self._steer_offers(event.key):
            self._withdraw()
            if event.key == "enter":
                self._break_line()
            elif event.key == "tab" and self.selection.start[0] != self.selection.end[0]:
                self.action_shift_lines(1)
            else:
                if (
                    event.is_printable
                    and event.character
                    and (event.character.isalnum() or event.character in "_{$")
                ):
                    self.complete(deliberate=False)
                return
        event.stop()
        event.prevent_default()

    def on_blur(self) -> None:
        self._withdraw()

    def on_mouse_down(self) -> None:
        self._withdraw()

    def on_text_area_selection_changed(self) -> None:
        self.describe()

    on_text_area_changed = on_text_area_selection_changed

    def _steer_offers(self, key: str) -> bool:
        if not self._offered:
            return False
        if key in ("up", "down"):
            self._deliberate = True
            (self.offers.action_cursor_up if key == "up" else self.offers.action_cursor_down)()
        elif key == "tab" or (key == "enter" and self._deliberate):
            self.take_offer()
        elif key == "escape":
            self._withdraw()
        else:
            return False
        return True

    def _break_line(self) -> None:
        from workbench.lint.editing.cursor import indent_after

        is_yaml = self.buffer is not None and self.buffer.path.suffix.lower() in (".yaml", ".yml")
        self._type("\n" + indent_after(self.text, self.cursor_offset, is_yaml=is_yaml))

    def _type(self, text: str) -> None:
        self.replace(text, *self.selection, maintain_selection_offset=False)

    def _withdraw(self) -> None:
        self.workers.cancel_group(self, "offers")
        self._offered, self.offers.display = None, False

    async def _offer(self) -> None:
        await asyncio.sleep(0 if self._deliberate else _PAUSE)
        buffer, text, offset = self.buffer, self.text, self.cursor_offset
        entry, buffers = self._current_task()

        def find() -> "Completions | None":
            from workbench.lint.editing.completion import complete

            found = complete(entry, buffer.path, text, offset, buffers) if buffer else None
            if found is None or self._deliberate:
                return found
            # Unasked, only what continues the word is worth covering the text for.
            word = text[found.span.start : found.span.end].lower()
            return replace(found, items=[item for item in found.items if item.label.lower().startswith(word)])

        found = await asyncio.to_thread(find)
        if (
            not found
            or not found.items
            or (buffer, text, offset) != (self.buffer, self.text, self.cursor_offset)
        ):
            return
        self._offered, width = found, max(len(item.label) for item in found.items) + 2
        self.offers.set_options(
            plain(f"{item.label:<{width}}")
            + plain(shorten(item.detail.replace("`", ""), 60), "not bold $text-muted")
            for item in found.items
        )
        self.offers.highlighted = 0
        self.offers.absolute_offset = self.cursor_screen_offset + Offset(found.span.start - offset - 1, 1)
        self.offers.display = True

    async def _describe(self) -> None:
        await asyncio.sleep(_PAUSE * 2)
        buffer, text, offset = self.buffer, self.text, self.cursor_offset
        entry, buffers = self._current_task()

        def find() -> str:
            from workbench.lint.editing.completion import help_at

            field = help_at(entry, buffer.path, text, offset, buffers) if buffer else None
            return f"`{field.name}` {field.text}" if field else ""

        self.post_message(self.FieldChanged(await asyncio.to_thread(find)))
