"""A verdict: its cause, one sentence, the next step, and evidence that leads to a line or a moment."""

from textual import on
from textual.content import Content
from textual.message import Message
from textual.widgets import OptionList
from textual.widgets.option_list import Option

from screens.actions import bindings
from screens.dispatch import Performer, tell
from screens.widgets.labels import plain, verdict_badge
from workbench.base.verdicts import Evidence, Verdict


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
        padding: 0;
        background: transparent;
        background-tint: transparent;
        & > .option-list--option { padding: 0 1; }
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
        super().__init__(plain("No verdict yet.", "$text-muted"), markup=False, compact=True)
        self.verdict: Verdict | None = None
        self._evidence: list[Evidence | None] = [None]

    def show(self, verdict: Verdict | None) -> None:
        if verdict is self.verdict:
            return
        self.verdict = verdict
        rows = _rows(verdict) if verdict else [(plain("No verdict yet.", "$text-muted"), None)]
        self._evidence = [evidence for _, evidence in rows]
        self.set_options(Option(content) for content, _ in rows)
        self.highlighted = 0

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
        choices = self._evidence if event.option_index == 0 else [self._evidence[event.option_index]]
        if evidence := next((item for item in choices if item and _destination(item)), None):
            self.post_message(self.EvidenceChosen(evidence))

    def can_copy_diagnosis(self) -> bool:
        return self.verdict is not None

    def do_copy_diagnosis(self) -> None:
        self.app.copy_to_clipboard("".join(f"{option.prompt}\n" for option in self.options))
        tell(self, "Copied the diagnosis.")


def _rows(verdict: Verdict) -> list[tuple[Content, Evidence | None]]:
    """Each line of evidence is a row of its own, so that a long trace scrolls in a low pane."""
    heading = verdict_badge(verdict) + plain(f"  {verdict.cause or ''}", "bold")
    rows: list[tuple[Content, Evidence | None]] = [(heading + plain(f"\n{verdict.message}"), None)]
    if verdict.next_step:
        rows.append((plain("Next: ", "bold $text-primary") + plain(verdict.next_step), None))
    rows += [(plain(f"▲ {warning}", "$text-warning"), None) for warning in verdict.warnings]
    brief = [item.label for item in verdict.evidence if _is_brief(item)]
    width = max(map(len, brief), default=0)
    for item in verdict.evidence:
        link = plain(f"  → {place}", "$text-primary") if (place := _destination(item)) else Content()
        if _is_brief(item):  # aligned, so that expected and found can be compared by eye
            rows.append((plain(f"{item.label:<{width}}  ", "$text-accent") + plain(item.text) + link, item))
            continue
        rows.append((plain(item.label, "$text-accent") + link, item))
        rows += [(plain("│ ", "$text-muted") + plain(line), item) for line in item.text.split("\n")]
    return rows


def _is_brief(evidence: Evidence) -> bool:
    return "\n" not in evidence.text and len(evidence.label) <= 20


def _destination(evidence: Evidence) -> str:
    if evidence.path:
        return f"{evidence.path}:{evidence.line}" if evidence.line else evidence.path
    return "logs" if evidence.source or evidence.time else ""
