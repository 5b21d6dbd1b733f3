"""The `[app]` settings, read without the validator, whose import takes as long as the first paint."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from workbench.base.folders import config_folder

_FILE_NAME = "workbench.toml"


@dataclass
class Preferences:
    theme: str | None = None
    keys: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)  # those that set any


def read_preferences(start: Path) -> Preferences:
    """Anything out of the ordinary is left to `load_settings`, which reads it or says what is wrong."""
    nearest = (path for folder in (start, *start.parents) if (path := folder / _FILE_NAME).is_file())
    files = [path for path in (config_folder() / _FILE_NAME, next(nearest, None)) if path and path.is_file()]
    found = Preferences()
    try:
        for path in files:
            if section := tomllib.loads(path.read_text("utf-8")).get("app"):
                found = Preferences(**{**vars(found), **section, "files": [*found.files, path]})
        if all(isinstance(text, str) for text in (found.theme or "", *found.keys.values())):
            return found
    except (OSError, ValueError, TypeError, AttributeError):
        pass
    from workbench.base.settings import load_settings

    settings = load_settings(start).app
    return Preferences(settings.theme, settings.keys, files)


def check_settings(start: Path) -> None:
    """Raises `UserError` if any setting is wrong."""
    from workbench.base.settings import load_settings

    load_settings(start)
