"""Checked types for the fields of `task.yaml`. Each complaint continues a sentence about the field."""

import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from workbench.formats.egress import parse_target
from workbench.formats.flags import parse_hash
from workbench.formats.plain_manifest import NAME_PATTERN, VERSION_PATTERN
from workbench.formats.wording import described

MAX_ENTRIES = 50
_VERSION_COMPLAINT = "must be three numbers with dots between them; write it like `1.0.0`"


def _matching(pattern: str, complaint: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(complaint)
        return text

    return AfterValidator(check)


def _parsed_by(parse: Callable[[str], object]) -> AfterValidator:
    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a whole number, but is {described(value)}")
    return value


def _not_a_number(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError(_VERSION_COMPLAINT)
    return value


def _distinct(entries: Any) -> Any:
    entries = list(dict.fromkeys(entries)) if isinstance(entries, list) else entries
    if isinstance(entries, list | dict) and len(entries) > MAX_ENTRIES:
        raise ValueError(f"has {len(entries)} entries, and the format allows {MAX_ENTRIES}")
    return entries


FewAndDistinct = AfterValidator(_distinct)
EmptyIsAbsent = BeforeValidator(lambda value: None if value == "" else value)

Text = Annotated[str, _matching(r"(?s)\s*\S.*", "must not be empty")]
Stringified = Annotated[str, BeforeValidator(str, json_schema_input_type=str | float | bool)]
Seconds = Annotated[int, Field(gt=0), BeforeValidator(_not_boolean)]
Steps = Annotated[int, Field(ge=1, le=500), BeforeValidator(_not_boolean)]
Port = Annotated[int, Field(ge=1, le=65535), BeforeValidator(_not_boolean)]
Name = Annotated[
    str,
    _matching(NAME_PATTERN, "must be lower-case letters, digits and hyphens, and not start with a hyphen"),
    Field(json_schema_extra={"pattern": NAME_PATTERN}),
]
Version = Annotated[
    str,
    BeforeValidator(_not_a_number),
    _matching(VERSION_PATTERN, _VERSION_COMPLAINT),
    Field(json_schema_extra={"pattern": VERSION_PATTERN}),
]
Role = Annotated[str, _matching("[a-z0-9][a-z0-9_]*", "must be named in lower-case letters, digits and `_`")]
ModelId = Annotated[
    str,
    AfterValidator(str.strip),
    _matching(r"\S+", "must be a model's id, with no spaces; write it like `provider/model`"),
]
Hash = Annotated[str, _parsed_by(parse_hash)]
EgressTarget = Annotated[str, _parsed_by(parse_target)]
