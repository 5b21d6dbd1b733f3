"""Where the user's own files live. `WORKBENCH_HOME` moves them all."""

import os
from pathlib import Path

import platformdirs

_APP = "task-workbench"


def config_folder() -> Path:
    return _home() or platformdirs.user_config_path(_APP)


def state_folder() -> Path:
    return _home() or platformdirs.user_state_path(_APP)


def cache_folder() -> Path:
    return home / "cache" if (home := _home()) else platformdirs.user_cache_path(_APP)


def samples_folder() -> Path:
    """The sample tasks: inside the package when installed from a wheel, else in the checkout."""
    package = Path(__file__).resolve().parent.parent
    shipped = package / "_samples"
    return shipped if shipped.is_dir() else package.parent / "sample_tasks"


def _home() -> Path | None:
    home = os.environ.get("WORKBENCH_HOME")
    return Path(home).expanduser().absolute() if home else None
