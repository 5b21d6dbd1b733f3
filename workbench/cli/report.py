"""A verdict for people and for programs."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from workbench.base.text import printable
from workbench.base.verdicts import Status, Verdict

_LOOKS = {
    Status.PASSED: ("✓", "green"),
    Status.FAILED: ("✗", "red"),
    Status.TIMED_OUT: ("✗", "red"),
    Status.INFRA_ERROR: ("!", "yellow"),
    Status.CANCELLED: ("-", "default"),
}
# JSON leaves these unescaped, and a terminal would act on them.
_CONTROLS = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def console(*, stderr: bool = False) -> Console:
    """Never reads text as markup, and wraps lines only for a terminal."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = 100_000
    return made


def print_json(data: object) -> None:
    line = json.dumps(data, ensure_ascii=False)
    print(_CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", line), flush=True)


def verdict_fields(verdict: Verdict, run_dir: Path | None) -> dict[str, Any]:
    return {
        "cause": verdict.cause,
        "message": verdict.message,
        "evidence": [asdict(item) for item in verdict.evidence],
        "next_step": verdict.next_step,
        "warnings": list(verdict.warnings),
        "run_dir": str(run_dir) if run_dir else None,
    }


def badge(verdict: Verdict, word: str | None = None) -> Text:
    mark, colour = _LOOKS[verdict.status]
    return Text(f"{mark} {word or verdict.status.value}", style=f"bold {colour}")


def diagnosis(name: str, verdict: Verdict, word: str | None = None) -> RenderableType:
    heading = Text.assemble(badge(verdict, word), "  ", (printable(name), "bold"))
    if verdict.cause:
        heading.append(f"  {verdict.cause}", style="dim")
    parts: list[RenderableType] = [heading, _indented(Text(printable(verdict.message)), 2)]
    for item in verdict.evidence:
        label, text = Text(f"{printable(item.label)}:", style="cyan"), Text(printable(item.text))
        if "\n" in item.text:
            parts += [_indented(label, 2), _indented(text, 4)]
        else:
            parts.append(_indented(Text.assemble(label, " ", text), 2))
    notes = [("Warning:", "yellow", warning) for warning in verdict.warnings]
    notes += [("Next:", "bold", verdict.next_step)] if verdict.next_step else []
    parts += [
        _indented(Text.assemble((label, style), " ", printable(text)), 2) for label, style, text in notes
    ]
    return Group(*parts)


def _indented(text: Text, columns: int) -> RenderableType:
    return Group(*(Padding(line, (0, 0, 0, columns), expand=False) for line in text.split(allow_blank=True)))
