"""Reads what a provision script printed."""

import json
from typing import Any

from workbench.base.text import last_lines
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.formats.wording import described
from workbench.sandbox.scripts import ScriptRun

LARGEST_OUTPUT = 1 << 20


def provisioned_values(run: ScriptRun) -> dict[str, Any]:
    name, result = run.script.name, run.result
    if not result.ok:
        ending = (
            f"was still running after {run.timeout:g} s"
            if result.timed_out
            else f"exited with status {result.exit_code}"
        )
        remedy = "Mend the script at that line" + (
            ", or raise provision.timeout." if result.timed_out else "."
        )
        raise RunError(Cause.PROVISION_FAILED, f"{name} {ending}.", *run.evidence(), next_step=remedy)
    text = result.stdout.decode("utf-8-sig", "replace").strip()
    if result.truncated:
        problem = "printed more than 1 MiB"
    else:
        try:
            values = json.loads(text or "{}")
        except (ValueError, RecursionError):
            problem = "printed something other than one JSON object"
        else:
            if isinstance(values, dict):
                return values
            problem = f"printed {described(values)}, not a JSON object"
    lines = text.split("\n")
    shown = last_lines("\n".join(lines if len(lines) <= 15 else [*lines[:7], "…", *lines[-7:]]))
    raise RunError(
        Cause.PROVISION_BAD_OUTPUT,
        f"{name} {problem}.",
        Evidence("Its standard output", shown, source=run.source, time=run.ended),
        next_step="Print exactly one JSON object, and send everything else to standard error with >&2.",
    )
