"""Asks before a task may reach the host."""

from textual.content import Content

from screens.dialogs.choice import Choice
from screens.widgets.labels import plain, prose
from workbench.base.verdicts import Verdict


def trust_question(task: str, verdict: Verdict) -> Choice:
    findings = [
        plain("▲ ", "$text-warning") + plain(f"{item.label}: ", "bold") + prose(item.text)
        for item in verdict.evidence
    ]
    warning = plain("\nTrusting it lifts these checks for this task until you quit.")
    text = Content("\n").join([prose(f"{verdict.message}\n"), *findings, warning])
    return Choice(f"Trust {task}?", text, {"refuse": "Do not run it", "trust": "Trust this task and run it"})
