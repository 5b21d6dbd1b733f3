"""The list of past runs."""

from collections.abc import Sequence
from typing import NamedTuple

from textual.content import Content
from textual.widgets import OptionList

from screens.widgets.labels import plain
from workbench.engine.history.outcome import Outcome, duration, short_id, when
from workbench.engine.records import RunRecord

_WIDEST_CELL = 22
_ROOM_FOR_MESSAGES = 110


class Listed(NamedTuple):
    record: RunRecord
    outcome: Outcome


class RunList(OptionList):
    DEFAULT_CSS = """
    RunList, RunList:focus {
        height: 1fr;
        max-height: 100%;
        padding: 0 1 !important;
        background: transparent;
        background-tint: transparent;
        text-wrap: nowrap;
        text-overflow: ellipsis;
    }
    RunList > .option-list--option-highlighted { background: $panel; color: $foreground; text-style: none; }
    RunList:focus > .option-list--option-highlighted {
        background: $primary 25%;
        color: $foreground;
        text-style: bold;
    }
    """

    def __init__(self) -> None:
        super().__init__(markup=False, compact=True)
        self.runs: Sequence[Listed] = ()

    @property
    def chosen(self) -> Listed | None:
        return None if self.highlighted is None else self.runs[self.highlighted]

    def show(self, runs: Sequence[Listed], choose: str | None = None) -> None:
        """The cursor goes to the run whose id is `choose`, or stays on the one that it has."""
        wanted = choose or (self.chosen and self.chosen.record.id)
        self.runs = runs
        self.set_options(self._labels())
        if runs:
            self.highlighted = next((n for n, run in enumerate(runs) if run.record.id == wanted), 0)

    def on_resize(self) -> None:
        self.show(self.runs)

    def _labels(self) -> list[Content]:
        rows = [self._cells(*run) for run in self.runs]
        widths = [min(max(x.cell_length for x in column), _WIDEST_CELL) for column in zip(*rows, strict=True)]
        lines = []
        for cells, run in zip(rows, self.runs, strict=True):
            fitted = [x.truncate(w, ellipsis=True, pad=True) for x, w in zip(cells, widths, strict=True)]
            if self.size.width >= _ROOM_FOR_MESSAGES:
                fitted.append(plain(" ".join(run.outcome.message[:300].split()), "not bold $text-muted"))
            lines.append(Content("  ").join(fitted))
        return lines

    def _cells(self, record: RunRecord, outcome: Outcome) -> list[Content]:
        usual = record.agent in ("solution", "reference", "none") and record.action != "run"
        return [
            plain(when(record.started), "$text-muted"),
            plain(outcome.brief, f"$text-{outcome.tone}"),
            plain(record.task),
            plain(record.action if usual else f"{record.action} {record.agent}"),
            plain(f"{duration(record.seconds):>6}", "$text-muted"),
            plain(short_id(record), "$text-muted"),
        ]
