"""The line below the text: what the field under the cursor means, and where the cursor is."""

from textual.content import Content
from textual.reactive import reactive
from textual.widget import Widget

from screens.widgets.labels import plain, prose


class StatusLine(Widget):
    DEFAULT_CSS = "StatusLine { height: 1; padding: 0 1; color: $text-muted; text-wrap: nowrap; }"

    field_help = reactive("")
    place = reactive("")

    def render(self) -> Content:
        place = plain(f"  {self.place}")
        room = max(self.size.width - place.cell_length, 1)
        return prose(self.field_help.replace("\n", " ")).truncate(room, ellipsis=True, pad=True) + place
