"""Diagnostics for other programs: JSON, SARIF and GitHub's annotations."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from workbench.base.text import printable
from workbench.formats.paths import shown
from workbench.lint.diagnostic import Diagnostic, Severity
from workbench.lint.explain import as_markdown
from workbench.lint.registry import all_rules

_SARIF_LEVELS = {Severity.ERROR: "error", Severity.WARNING: "warning", Severity.INFO: "note"}
_GITHUB_LEVELS = _SARIF_LEVELS | {Severity.INFO: "notice"}


def as_json(diagnostics: Sequence[Diagnostic], here: Path) -> str:
    fields = ("line", "column", "end_line", "end_column", "severity", "rule", "message", "help")
    rows = [
        {
            "path": shown(found.path, here),
            **{name: getattr(found, name) for name in fields},
            "fixable": bool(found.fix),
        }
        for found in diagnostics
    ]
    return json.dumps({"diagnostics": rows}, indent=2)


def as_sarif(diagnostics: Sequence[Diagnostic], here: Path) -> str:
    from importlib.metadata import version

    rules = [
        {
            "id": rule.name,
            "shortDescription": {"text": rule.summary},
            "fullDescription": {"text": " ".join(rule.details.split())},
            "help": {"text": rule.details, "markdown": as_markdown(rule)},
            "defaultConfiguration": {"level": _SARIF_LEVELS[rule.severity]},
        }
        for rule in all_rules().values()
    ]
    run = {
        "tool": {"driver": {"name": "workbench", "version": version("task-workbench"), "rules": rules}},
        "columnKind": "unicodeCodePoints",
        "results": [_sarif_result(found, here) for found in diagnostics],
    }
    return json.dumps(
        {"$schema": "https://json.schemastore.org/sarif-2.1.0.json", "version": "2.1.0", "runs": [run]},
        indent=2,
    )


def _sarif_result(found: Diagnostic, here: Path) -> dict[str, Any]:
    uri = (
        quote(os.fsencode(shown(found.path, here)))
        if found.path.is_relative_to(here)
        else found.path.as_uri()
    )
    region = {
        "startLine": found.line,
        "startColumn": found.column,
        "endLine": found.end_line,
        "endColumn": found.end_column,
    }
    return {
        "ruleId": found.rule,
        "level": _SARIF_LEVELS[found.severity],
        "message": {"text": f"{found.message} {found.help}".strip()},
        "locations": [{"physicalLocation": {"artifactLocation": {"uri": uri}, "region": region}}],
    }


def as_github(diagnostics: Sequence[Diagnostic], here: Path) -> str:
    root = Path(os.environ.get("GITHUB_WORKSPACE") or here)
    return "\n".join(_annotation(found, root) for found in diagnostics)


def _annotation(found: Diagnostic, root: Path) -> str:
    file = _escaped(shown(found.path, root)).replace(":", "%3A").replace(",", "%2C")
    place = f"file={file},line={found.line},endLine={found.end_line}"
    if found.line == found.end_line:  # GitHub takes columns only within one line
        place += f",col={found.column},endColumn={found.end_column}"
    message = _escaped(f"{found.message}\n{found.help}".strip())
    return f"::{_GITHUB_LEVELS[found.severity]} {place},title={found.rule}::{message}"


def _escaped(text: str) -> str:
    return printable(text).replace("%", "%25").replace("\n", "%0A")
