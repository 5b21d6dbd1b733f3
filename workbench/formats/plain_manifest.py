"""Recognises an everyday, valid manifest without pydantic, whose import is half of a short lint.

It never rejects: whatever it does not recognise goes to `TaskManifest`, which has the last word.
"""

import re
from collections.abc import Callable
from typing import Any, get_args

from workbench.formats.flags import parse_hash
from workbench.formats.methods import Method

NAME_PATTERN = "^[a-z0-9][a-z0-9-]*$"
VERSION_PATTERN = r"^[0-9]+\.[0-9]+\.[0-9]+$"
DIFFICULTIES = ("easy", "medium", "hard")

Test = Callable[[Any], bool]


def _text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _matching(pattern: str) -> Test:
    return lambda value: _text(value) and bool(re.fullmatch(pattern, value))


def _seconds(value: Any) -> bool:
    return type(value) is int and value > 0


def _hash(value: Any) -> bool:
    try:
        return _text(value) and bool(parse_hash(value))
    except ValueError:
        return False


def _list_of(test: Test) -> Test:
    return lambda value: isinstance(value, list) and all(map(test, value))


def _ports(value: Any) -> bool:
    numbers = _list_of(lambda port: type(port) is int and 1 <= port <= 65535)
    return isinstance(value, dict) and all(map(numbers, value.values()))


def _mapping(required: dict[str, Test], **optional: Test) -> Test:
    tests = required | optional
    return lambda value: (
        isinstance(value, dict)
        and required.keys() <= value.keys() <= tests.keys()
        and all(tests[key](item) for key, item in value.items())
    )


_hook = _mapping({"script": _text}, timeout=_seconds)
_verification = _mapping(
    {},
    method=lambda value: value in get_args(Method),
    where=lambda value: value in ("environment", "agent"),
    path=_text,
    value=_text,
    hash=_hash,
    script=_text,
    timeout=_seconds,
    judge=_mapping({"model": _text}, rubric=_text, kind=lambda value: value == "trajectory"),
)
is_plainly_valid = _mapping(
    {
        "name": _matching(NAME_PATTERN),
        "version": _matching(VERSION_PATTERN),
        "instruction": _text,
        "verification": _verification,
    },
    ports=_ports,
    provision=_hook,
    teardown=_hook,
    solution=_mapping({"script": _text}),
    max_agent_timeout_sec=_seconds,
    tags=_list_of(_text),
    **dict.fromkeys(("description", "difficulty", "author", "source", "license", "repository"), _text),
)
