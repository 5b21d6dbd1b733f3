"""One row, formatted: exactly what the agent gets, beside what stays hidden."""

import json
import string
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from textual import events
from textual.app import ComposeResult
from textual.containers import Container
from textual.content import Content
from textual.widgets import Static

from screens.widgets.labels import plain
from workbench.base.text import shorten

if TYPE_CHECKING:
    from screens.packs.reading import RowView

_SIDE_BY_SIDE_WIDTH = 76
_LONGEST_VALUE = 4000
_LONGEST_INLINE = 24
_MOST_ITEMS = 100
_PATCH_STYLES = {"+": "$text-success", "-": "$text-error", "@": "$text-muted"}


class RowPreview(Container):
    DEFAULT_CSS = """
    RowPreview { height: auto; layout: grid; grid-size: 1; grid-rows: auto; grid-gutter: 1 3; }
    RowPreview.-wide { grid-size: 2; }
    RowPreview.-wide > .heading { column-span: 2; }
    """

    def __init__(self) -> None:
        super().__init__()
        self.display = False
        self.view: RowView | str | None = None
        self._heading, self.public, self.hidden = Static(classes="heading"), Static(), Static()

    def compose(self) -> ComposeResult:
        yield from (self._heading, self.public, self.hidden)

    def on_resize(self, event: events.Resize) -> None:
        self.set_class(event.size.width >= _SIDE_BY_SIDE_WIDTH, "-wide")

    def show(self, view: "RowView | str") -> None:
        """Text says why there is no row to show."""
        if view == self.view:
            return
        self.view = view
        if isinstance(view, str):
            parts = [plain(view, "$text-muted"), Content(), Content()]
        else:
            parts = [
                plain(view.id, "bold") + plain(f"\n{view.about}", "$text-muted"),
                _public(view),
                _hidden(view),
            ]
        for widget, content in zip((self._heading, self.public, self.hidden), parts, strict=True):
            widget.update(content)


def _public(view: "RowView") -> Content:
    lines = [plain("◉ The agent gets", "bold $text-success"), plain(view.task_file, "$text-muted")]
    lines += [line for name, value in view.public.items() for line in _field(name, value)]
    lines += [plain(f"\nalso in {view.root}", "$text-muted"), *(plain(f"  {file}") for file in view.files)]
    if view.prompt:
        lines += [plain("\nits prompt", "$text-muted"), plain(view.prompt)]
    return Content("\n").join(lines)


def _hidden(view: "RowView") -> Content:
    lines = [plain("◌ Stays hidden", "bold $text-warning")]
    for title, values in view.hidden.items():
        lines.append(plain(title if len(lines) == 1 else f"\n{title}", "$text-muted"))
        lines += [line for name, value in values.items() for line in _field(name, value)]
    return Content("\n").join(lines)


def _field(name: str, value: Any, indent: str = "") -> Iterator[Content]:
    label = plain(f"{indent}{name}", "$text-accent")
    if isinstance(value, dict) and value:
        yield label
        for key, item in list(value.items())[:_MOST_ITEMS]:
            yield from _field(key, item, f"{indent}  ")
    elif name == "choices" and isinstance(value, list):
        yield label
        for letter, choice in zip(string.ascii_uppercase, value, strict=False):
            yield plain(f"  {letter}) ", "$text-muted") + plain(_text(choice))
    elif "\n" in (text := _text(value)) or len(text) > _LONGEST_INLINE:
        yield label
        is_patch = text.startswith("diff --git ")
        for line in text.rstrip("\n").split("\n"):
            yield plain(line, _PATCH_STYLES.get(line[:1], "") if is_patch else "")
    else:
        yield label + plain(f"  {text}")


def _text(value: Any) -> str:
    return shorten(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False), _LONGEST_VALUE)
