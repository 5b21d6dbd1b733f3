"""The file of `KEY=VALUE` lines that supplies a harness's variables. Nothing in it is expanded."""

import re
from pathlib import Path

from workbench.base.errors import UserError
from workbench.formats.source import read_source

_ASSIGNMENT = re.compile(r"(?:export\s+)?([A-Za-z_][\w.-]*)\s*=\s*([^\0]*)")


def read_env_file(path: Path) -> dict[str, str]:
    try:
        lines = read_source(path).text.split("\n")
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}. Give --env-file a file of KEY=VALUE lines.") from None
    values = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        if not (match := _ASSIGNMENT.fullmatch(line)):
            # The line is not quoted, since it may hold a key.
            raise UserError(f"{path}:{number}: this line is not KEY=VALUE. Correct it, or start it with #.")
        name, value = match.groups()
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        values[name] = value[1:-1] if is_quoted else value
    return values
