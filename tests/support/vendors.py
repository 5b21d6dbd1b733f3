"""The vendors' real CLIs, from the development dependencies, so that no test has to download them."""

import importlib.util
import json
import sys
from pathlib import Path

import pytest

_PACKAGES = {"codex": ("codex_cli_bin", ""), "claude_code": ("claude_agent_sdk", "_bundled")}


def use_installed_cli(name, workbench_home):
    """Names the installed CLI as the local copy in the user's settings."""
    package, inside = _PACKAGES[name]
    spec = importlib.util.find_spec(package)
    if spec is None or sys.platform != "linux":
        pytest.skip(f"NEEDS THE REAL CLI: {package} is not installed for Linux")
    with (workbench_home / "workbench.toml").open("a") as settings:
        settings.write(
            f"[agents.{name}]\nlocal_copy = {json.dumps(str(Path(spec.origin).parent / inside))}\n"
        )
