"""Opens the history from the main screen."""

from collections.abc import Mapping
from pathlib import Path

from screens.flows.flow import Flow
from workbench.base.verdicts import Verdict


class History(Flow):
    def do_history(self) -> None:
        from screens.history.screen import HistoryScreen

        screen = HistoryScreen(self.screen.engine, self.workspace.root, self.bench.folder)
        self.screen.app.push_screen(screen, lambda _: self._mark(screen.judged))

    def _mark(self, verdicts: Mapping[Path, Verdict]) -> None:
        self.workspace.verdicts.update(verdicts)
        for entry in self.workspace.owners(set(verdicts)):
            self.screen.tasks.redraw(entry)
