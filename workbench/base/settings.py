"""`workbench.toml`: the project's file beside the tasks, over the user's own."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from workbench.base.access import AccessSettings, Section
from workbench.base.decoding import decode
from workbench.base.errors import UserError
from workbench.base.folders import config_folder

FILE_NAME = "workbench.toml"


class LintSettings(Section):
    ignore: tuple[str, ...] = ()


class RunSettings(Section):
    jobs: int | None = Field(None, ge=1)
    agent_image: str | None = None


class HistorySettings(Section):
    keep: int = Field(200, ge=1)


class AppSettings(Section):
    theme: str | None = None
    keys: dict[str, str] = {}


class Settings(AccessSettings):
    lint: LintSettings = LintSettings()
    run: RunSettings = RunSettings()
    history: HistorySettings = HistorySettings()
    app: AppSettings = AppSettings()


# A task folder may be a stranger's: it may not grant itself anything, nor have the user's history pruned.
USER_ONLY = frozenset({*AccessSettings.model_fields, "history"})


def user_settings_path() -> Path:
    return config_folder() / FILE_NAME


def project_settings_path(start: Path) -> Path | None:
    """The nearest `workbench.toml` in or above `start`."""
    start = start.absolute()
    found = next((path for folder in (start, *start.parents) if (path := folder / FILE_NAME).is_file()), None)
    return None if found is None or found.resolve() == user_settings_path().resolve() else found


def load_settings(start: Path | None = None) -> Settings:
    """The settings in force for the task or folder at `start`. Raises `UserError` on a bad file."""
    values = _read(user_settings_path())
    if start and (project := project_settings_path(start)):
        for section, entries in _read(project, ignoring=USER_ONLY).items():
            values[section] = values.get(section, {}) | entries
    return Settings.model_validate(values)


def ignored_project_settings(start: Path) -> str | None:
    """A sentence about what the project's file sets in vain, if anything."""
    project = project_settings_path(start)
    if project and (names := sorted(USER_ONLY & _parse(project)[1].keys())):
        return f"{project} sets {', '.join(names)}, which only {user_settings_path()} may set."
    return None


def _read(path: Path, ignoring: frozenset[str] = frozenset()) -> dict[str, Any]:
    text, values = _parse(path)
    values = {key: value for key, value in values.items() if key not in ignoring}
    try:
        Settings.model_validate(values)
    except ValidationError as error:
        raise UserError("\n".join(_explain(path, text, dict(found)) for found in error.errors())) from None
    return values


def _parse(path: Path) -> tuple[str, dict[str, Any]]:
    try:
        text = decode(path.read_bytes()).text
        return text, tomllib.loads(text)
    except (FileNotFoundError, NotADirectoryError):
        return "", {}
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}. Make the file readable, or remove it.") from None
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path}: {error}. Correct the TOML there; text values need quotes.") from None


def _explain(path: Path, text: str, error: dict[str, Any]) -> str:
    keys = [part for part in error["loc"] if isinstance(part, str)]
    place = f"{path}:{_line_of(text, keys)}: {'.'.join(keys)}"
    if error["type"] != "extra_forbidden":
        reason = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
        return f"{place} {reason.replace('valid tuple', 'list').replace('Field required', 'is missing')}."
    schema = Settings.model_json_schema()
    known = [name for model in (schema, *schema["$defs"].values()) for name in model.get("properties", ())]
    close = difflib.get_close_matches(keys[-1], set(known) - {keys[-1]}, n=1)
    return f"{place} is not a setting. " + (f"Did you mean {close[0]}?" if close else "Move or remove it.")


def _line_of(text: str, keys: list[str]) -> int:
    """TOML's parser keeps no positions, so follow the keys through the text."""
    offset = 0
    for key in keys:
        if match := re.compile(rf"^[^#\n]*?(?<![\w-])({re.escape(key)})(?![\w-])", re.M).search(
            text, text.rfind("\n", 0, offset) + 1
        ):
            offset = match.start(1)
    return text.count("\n", 0, offset) + 1
