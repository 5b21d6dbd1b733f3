"""`workbench demo`: the app with the demo as its only screen."""

from collections.abc import Sequence
from pathlib import Path

from textual.app import ComposeResult

from screens.app import WorkbenchApp
from screens.demo.screen import DemoScreen
from screens.demo.show import Show
from workbench.engine.options import RunOptions
from workbench.formats.discovery import Entry


class DemoApp(WorkbenchApp):
    CSS_PATH = "../app.tcss"

    def __init__(self, folder: Path, options: RunOptions) -> None:
        super().__init__(folder)
        self._show = Show(self.engine, folder, options)

    def compose(self) -> ComposeResult:
        yield from ()

    def _open(self, path: Path, entries: Sequence[Entry]) -> None:
        self.push_screen(DemoScreen(self._show), lambda _: self.action_quit())
