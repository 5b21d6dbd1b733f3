"""The variables that a tester passes to its harness."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from workbench.formats.packs.env_file import read_env_file
from workbench.formats.packs.tester import Tester
from workbench.formats.source import Problem
from workbench.formats.validation import refusal
from workbench.gateway.keys import PROVIDER_KEYS

_SECRET_NAME = re.compile("KEY|TOKEN|SECRET|PASS|CREDENTIAL|AUTH", re.IGNORECASE)
_SHORTEST_SECRET = 8


def harness_variables(tester: Tester, env_file: Path | None) -> dict[str, str]:
    """From the environment, else from the env file. Raises `UserError`, naming each one that is not set."""
    harness, path = tester.valid.harness, env_file or Path(".env")
    known = (read_env_file(path) if env_file or (harness.env and path.is_file()) else {}) | dict(os.environ)
    # The worker adds a provider's key to each request, so that a vendor's agent never holds one.
    withheld = {name for names in PROVIDER_KEYS.values() for name in names if harness.type != "command"}
    unset = [
        Problem(
            "missing-field",
            node.span,
            f"{node.text} is not set, or is empty.",
            f"Export it, or put it in {path}.",
        )
        for node in tester.document.root["harness"]["env"].items
        if node.text not in withheld and not known.get(node.text)
    ]
    if unset:
        raise refusal(tester.document.source, unset)
    return {name: known[name] for name in harness.env if name not in withheld}


def secrets_among(variables: Mapping[str, str]) -> set[str]:
    return {
        value
        for name, value in variables.items()
        if _SECRET_NAME.search(name) and len(value) >= _SHORTEST_SECRET
    }
