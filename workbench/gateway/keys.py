"""API keys: from the environment, then from `.env`.

A `.env` may be a stranger's. So nothing in it is expanded or exported, and it supplies keys only: where a
key is sent is for the user's own environment and settings to say.
"""

import io
import os
import re
from functools import cached_property
from pathlib import Path

from workbench.base.decoding import decode
from workbench.base.errors import UserError
from workbench.base.folders import config_folder

PROVIDER_KEYS = {"openai": ("OPENAI_API_KEY", "CODEX_API_KEY"), "anthropic": ("ANTHROPIC_API_KEY",)}
_LARGEST_FILE = 1 << 20


def is_secret(key: str) -> bool:
    """Local servers take placeholders such as "none" or "ollama", and masking those would garble the logs."""
    return len(key) >= 8


class Keys:
    def __init__(self, env_file: Path | None = None) -> None:
        own = config_folder() / ".env"
        self._paths = (env_file, own) if env_file else (own, Path(".env"))
        self._asked = {name for names in PROVIDER_KEYS.values() for name in names}

    def get(self, name: str) -> str | None:
        """The key in the variable `name`. An empty variable counts as unset."""
        self._asked.add(name)
        key = next(iter(self._values(name)), None)
        if key and not re.fullmatch(r"[!-~]+", key):
            place = self.file_setting(name) or "the environment"
            raise UserError(f"{name} in {place} holds a space or a character that no key has. Set it again.")
        return key

    def file_setting(self, name: str) -> Path | None:
        """The file that gives `name` its value, unless the environment does."""
        if os.environ.get(name, "").strip():
            return None
        return next((path for path, values in self._files.items() if values.get(name)), None)

    def known_values(self) -> set[str]:
        """Every key that is, or might be, in use, for masking."""
        return {value for name in self._asked for value in self._values(name) if is_secret(value)}

    def _values(self, name: str) -> list[str]:
        found = (source.get(name, "").strip() for source in (os.environ, *self._files.values()))
        return [value for value in found if value]

    @cached_property
    def _files(self) -> dict[Path, dict[str, str]]:
        # A folder called .env is somebody's virtual environment.
        return {path.absolute(): _read(path) for path in self._paths if path.is_file()}


def _read(path: Path) -> dict[str, str]:
    from dotenv.parser import parse_stream

    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}. Make the file readable, or remove it.") from None
    text = decode(data).text
    return {line.key: line.value for line in parse_stream(io.StringIO(text)) if line.key and line.value}
