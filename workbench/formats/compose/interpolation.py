"""Compose's `${VARIABLE}` syntax, and the `.env` file that feeds it."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

_TOKEN = re.compile(
    r"\$(?:\$|(?P<bare>[A-Za-z_]\w*)|\{(?:(?P<name>[A-Za-z_]\w*)(?P<operator>:?[-+?]|\}))?)", re.A
)
_MAX_NESTING = 20
_MAX_LENGTH = 1 << 20


@dataclass
class Interpolated:
    text: str = ""
    unset: list[str] = field(default_factory=list)  # names that had neither a value nor a default
    is_malformed: bool = False


def interpolate(text: str, variables: Mapping[str, str]) -> Interpolated:
    result = Interpolated()
    result.text = _expand(text, variables, result, 0)
    return result


def _expand(text: str, variables: Mapping[str, str], result: Interpolated, depth: int) -> str:
    expanded, done = "", 0
    while token := _TOKEN.search(text, done):
        expanded += text[done : token.start()]
        name, operator, done = token["bare"] or token["name"], token["operator"] or "}", token.end()
        end = done if operator == "}" else _closing_brace(text, done)
        if token.group() == "$$":
            expanded += "$"
        elif not name or end < 0 or depth > _MAX_NESTING or len(expanded) > _MAX_LENGTH:
            result.is_malformed = True
            return text
        elif operator == "}":
            expanded += _value(name, variables, result)
        else:
            is_set = bool(variables.get(name)) if operator[0] == ":" else name in variables
            if operator[-1] == ("+" if is_set else "-"):
                expanded += _expand(text[done:end], variables, result, depth + 1)
            elif operator[-1] != "+":
                expanded += _value(name, variables, result)
            done = end + 1
    return expanded + text[done:]


def _value(name: str, variables: Mapping[str, str], result: Interpolated) -> str:
    if name not in variables:
        result.unset.append(name)
    return variables.get(name, "")


def _closing_brace(text: str, start: int) -> int:
    depth = 1
    for brace in re.finditer("[{}]", text[start:]):
        depth += 1 if brace.group() == "{" else -1
        if not depth:
            return start + brace.start()
    return text.rfind("}", start)


def read_env(text: str, known: Mapping[str, str]) -> dict[str, str]:
    """The variables of an env file. Its own `${...}` see `known` and earlier lines, never this process's."""
    from dotenv.parser import parse_stream

    values: dict[str, str] = {}
    for line in parse_stream(io.StringIO(text)):
        if line.key and line.value is not None:
            is_literal = "$" not in line.value or re.search(r"=\s*'", line.original.string)
            values[line.key] = line.value if is_literal else interpolate(line.value, {**values, **known}).text
        elif pair := re.fullmatch(r"\s*(\w+) *: +(.*?)\s*", line.original.string):
            values[pair[1]] = pair[2].strip("\"'")  # Compose also takes `NAME: value`
    return values
