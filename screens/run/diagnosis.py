"""A verdict: its cause, one sentence, the next step, and evidence that leads to a line or a moment."""

from itertools import zip_longest

from textual import on
from textual.content import Content
from textual.message import Message
from textual.widgets import OptionList
from textual.widgets.option_list import Option

from screens.actions import bindings
from screens.dispatch import Performer, tell
from screens.widgets.labels import plain, prose, verdict_badge
from workbench.base.verdicts import Evidence, Verdict

_LABEL_WIDTH = 14


class DiagnosisView(OptionList, Performer):
    """Call `show(verdict)`. Choosing evidence that points somewhere posts `EvidenceChosen`."""

    SCOPE = "diagnosis"
    HELP = (
        "Why the last run ended as it did, and what to do next. Evidence with an arrow leads somewhere: "
        "Enter opens the script at that line, or the logs at that moment."
    )
    BINDINGS = bindings(SCOPE)
    DEFAULT_CSS = """
    DiagnosisView, DiagnosisView:focus {
        height: 1fr;
        max-height: 100%;
        padding: 0 1 !important;
        background: transparent;
        background-tint: transparent;
    }
    DiagnosisView > .option-list--option-highlighted { background: transparent; text-style: none; }
    DiagnosisView:focus > .option-list--option-highlighted {
        background: $panel;
        color: $foreground;
        text-style: none;
    }
    """

    class EvidenceChosen(Message):
        def __init__(self, evidence: Evidence) -> None:
            super().__init__()
            self.evidence = evidence

    def __init__(self) -> None:
        super().__init__(markup=False, compact=True)
        self.verdict: Verdict | None = None
        self._evidence: list[Evidence | None] = []

    def show(self, verdict: Verdict | None) -> None:
        if verdict is not self.verdict:
            self.verdict, self.highlighted = verdict, None
            self._lay_out()

    def on_resize(self) -> None:
        self._lay_out()

    def _lay_out(self) -> None:
        place, width = self.highlighted or 0, max(self.size.width - 2, 30)
        rows = (
            _rows(self.verdict, width) if self.verdict else [(plain("No verdict yet.", "$text-muted"), None)]
        )
        self._evidence = [evidence for _, evidence in rows]
        self.set_options(Option(content) for content, _ in rows)
        self.highlighted = place

    def action_cursor_down(self) -> None:
        self._move(1)

    def action_cursor_up(self) -> None:
        self._move(-1)

    def _move(self, step: int) -> None:
        self.highlighted = max(0, min((self.highlighted or 0) + step, self.option_count - 1))

    @on(OptionList.OptionSelected)
    def _follow(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        # On the summary, Enter goes to the first evidence that leads anywhere.
        choices = [chosen] if (chosen := self._evidence[event.option_index]) else self._evidence
        if evidence := next((item for item in choices if item and _destination(item)), None):
            self.post_message(self.EvidenceChosen(evidence))

    def can_copy_diagnosis(self) -> bool:
        return self.verdict is not None

    def do_copy_diagnosis(self) -> None:
        assert self.verdict is not None
        self.app.copy_to_clipboard("".join(f"{row.plain}\n" for row, _ in _rows(self.verdict, 10_000)))
        tell(self, "Copied the diagnosis.")


def _rows(verdict: Verdict, width: int) -> list[tuple[Content, Evidence | None]]:
    """Each line of evidence is a row of its own, so that a long trace scrolls in a low pane."""
    heading = verdict_badge(verdict) + plain(f"  {verdict.cause or ''}", "bold")
    summary = [heading, *prose(verdict.message).wrap(width)]
    if verdict.next_step:
        summary += _beside([plain("Next: ", "bold $text-primary")], [prose(verdict.next_step)], width)
    for warning in verdict.warnings:
        summary += _beside([plain("▲ ", "$text-warning")], [prose(warning, "$text-warning")], width)
    rows: list[tuple[Content, Evidence | None]] = [(line, None) for line in summary]
    # One column for all the text, so that expected and found can be compared by eye.
    column = min(max((len(item.label) for item in verdict.evidence), default=0), _LABEL_WIDTH) + 2
    for item in verdict.evidence:
        label, *more = plain(item.label, "$text-accent").wrap(column - 2) or [Content()]
        link = [plain(f"→ {place}", "$text-primary")] if (place := _destination(item)) else []
        lines = plain(item.text).split("\n", allow_blank=True)
        if link and len(lines) == 1 and column + lines[0].cell_length + 2 + link[0].cell_length <= width:
            lines, link = [lines[0] + "  " + link[0]], []
        margin = [part.pad_right(column - part.cell_length) for part in (label, *more)]
        rows += [(line, item) for line in _beside(margin, lines + link, width)]
    return rows


def _beside(margin: list[Content], lines: list[Content], width: int) -> list[Content]:
    """Wraps the lines to the right of the margin's."""
    indent = margin[0].cell_length
    wrapped = [part for line in lines for part in line.wrap(width - indent) or [line]]
    pairs = zip_longest(margin, wrapped)
    return [(left or Content(" " * indent)) + (right or Content()) for left, right in pairs]


def _destination(evidence: Evidence) -> str:
    if evidence.path:
        return f"{evidence.path}:{evidence.line}" if evidence.line else evidence.path
    return "logs" if evidence.source or evidence.time else ""
