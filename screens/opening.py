"""The first paint: the tasks, while the editor and the other panes are still being loaded."""

from collections.abc import Sequence
from pathlib import Path

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.widgets import Static

from screens.state.standing import Standing
from screens.task_tree import TasksPane
from workbench.formats.discovery import Entry


class Opening(Horizontal):
    DEFAULT_CSS = """
    Opening { padding-bottom: 4; }
    Opening > Static { width: 1fr; height: 1fr; padding: 0 1; color: $text-muted; }
    """

    def __init__(self, root: Path, entries: Sequence[Entry]) -> None:
        super().__init__()
        self._tasks = TasksPane(root, lambda entry: Standing())
        self._tasks.show(entries[: self.app.size.height], None)
        self._tasks.border_subtitle = None

    def compose(self) -> ComposeResult:
        yield from (self._tasks, Static("Opening…", classes="pane"))
