"""Text for widgets. Whatever comes from a task goes through `plain`, so that it is never read as markup."""

import re
from collections.abc import Sequence

from textual.content import Content
from textual.style import Style
from textual.widget import Widget

from workbench.base.text import printable
from workbench.base.verdicts import Status, Verdict

SEVERITIES = {"error": ("✗", "error"), "warning": ("▲", "warning"), "info": ("•", "primary")}
_STATUSES = {
    Status.PASSED: ("✓", "success"),
    Status.FAILED: ("✗", "error"),
    Status.TIMED_OUT: ("✗", "error"),
    Status.INFRA_ERROR: ("!", "warning"),
    Status.CANCELLED: ("-", "muted"),
}


def plain(text: str, style: str = "") -> Content:
    return Content.styled(printable(text).expandtabs(4), style)


def prose(text: str, style: str = "") -> Content:
    """One of our own sentences, in which `backticks` set off a name."""
    parts = re.split("`([^`]+)`", text)
    return Content.assemble(
        *(plain(part, "$text-secondary" if index % 2 else style) for index, part in enumerate(parts))
    )


def clickable(content: Content, action: str) -> Content:
    return content.stylize(Style.from_meta({"@click": action}))


def set_title(pane: Widget, title: Content) -> None:
    """Setting a border's label repaints all that is inside it, so it is done only when the label differs."""
    if title.markup != (pane.border_title or ""):
        pane.border_title = title


def set_subtitle(pane: Widget, subtitle: Content) -> None:
    if subtitle.markup != (pane.border_subtitle or ""):
        pane.border_subtitle = subtitle or None


def verdict_mark(verdict: Verdict) -> tuple[str, str]:
    """A sign and a colour role."""
    return _STATUSES[verdict.status]


def verdict_badge(verdict: Verdict) -> Content:
    sign, role = verdict_mark(verdict)
    return plain(f"{sign} {verdict.status.replace('_', ' ').upper()}", f"bold $text-{role}")


def tab_line(labels: Sequence[Content], chosen: int, width: int, action: str) -> Content:
    """As many tabs around the chosen one as fit. A click calls `action` with the tab's index."""
    first, last = 0, len(labels)
    while last - first > 1 and sum(label.cell_length + 2 for label in labels[first:last]) > width - 4:
        if chosen - first > last - 1 - chosen:
            first += 1
        else:
            last -= 1
    parts = [clickable(plain("« ", "$text-muted"), f"{action}({first - 1})")] if first else []
    for index in range(first, last):
        if index == chosen:
            parts.append(Content.assemble("[", labels[index], "]").stylize_before("bold $text-primary"))
        else:
            tab = Content.assemble(" ", labels[index], " ").stylize_before("not bold $text-muted")
            parts.append(clickable(tab, f"{action}({index})"))
    if last < len(labels):
        parts.append(clickable(plain(" »", "$text-muted"), f"{action}({last})"))
    return Content.assemble(*parts)
