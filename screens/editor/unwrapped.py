"""Opens a long file without measuring each of its lines."""

from textual.expand_tabs import get_tab_widths
from textual.widgets.text_area import WrappedDocument


class UnwrappedDocument(WrappedDocument):
    """Textual's own lays out every line on each load and resize, and counts them all for each line drawn."""

    def wrap(self, width: int, tab_width: int | None = None) -> None:
        lines, self._tab_width = self.document.lines, tab_width or self._tab_width
        numbers = range(len(lines))
        self._wrap_offsets = [[]] * len(lines)  # an edit replaces these lists, and never changes one
        self._offset_to_line_info = [(number, 0) for number in numbers]
        self._line_index_to_offsets = [[number] for number in numbers]
        self._tab_width_cache = [
            [tab for _, tab in get_tab_widths(line, self._tab_width)] if "\t" in line else [0]
            for line in lines
        ]

    @property
    def height(self) -> int:
        return len(self._wrap_offsets)
