"""The kinds of value that tester files, manifests and rows share."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, model_validator

from workbench.formats.wording import described


class Open(BaseModel):
    """Converts nothing, takes null for absent, and ignores unknown keys."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, data: Any) -> Any:
        if isinstance(data, dict) and None in data.values():
            return {key: value for key, value in data.items() if value is not None}
        return data


class Closed(Open):
    model_config = ConfigDict(extra="forbid")


def _filled(text: str) -> str:
    if not text or text.isspace():
        raise ValueError("must not be empty")
    return text


def _word(text: str) -> str:
    if "\0" in text:
        raise ValueError("must not hold a NUL character")
    return text


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _answer(value: Any) -> Any:
    if _is_text(value) or type(value) is int or (type(value) is float and math.isfinite(value)):
        return value
    raise ValueError(f"must be text or a number, but is {described(value)}")


def _text_or_object(value: Any) -> Any:
    if _is_text(value) or isinstance(value, dict):
        return value
    raise ValueError(f"must be text or an object, but is {described(value)}")


def _command(value: Any) -> Any:
    words = value if isinstance(value, list) else [value]
    if not words or not all(_is_text(word) and "\0" not in word for word in words):
        raise ValueError(
            "must be a line for the shell, or a list of words; put each word of a list in quotes"
        )
    return value


def command_argv(command: str | list[str]) -> list[str]:
    return ["sh", "-lc", command] if isinstance(command, str) else command


Text = Annotated[str, AfterValidator(_filled)]
Word = Annotated[Text, AfterValidator(_word)]  # text that becomes a path or an argument
Seconds = Annotated[float, Field(gt=0, le=1e9, allow_inf_nan=False)]
Answer = Annotated[str | int | float, PlainValidator(_answer, json_schema_input_type=str | float)]
Context = Annotated[Any, PlainValidator(_text_or_object, json_schema_input_type=str | dict[str, Any])]
Command = Annotated[str | list[str], PlainValidator(_command, json_schema_input_type=str | list[str])]
