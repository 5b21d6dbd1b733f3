"""The keys and values that a kind of file allows at a place."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic.fields import FieldInfo

from workbench.formats.compose.schema import forms_at
from workbench.formats.discovery import MANIFEST_NAMES, Entry
from workbench.formats.model_fields import shape_of, spellings
from workbench.formats.schemas import model_for
from workbench.formats.yaml_nodes import Keys

FileKind = Literal["task", "compose", "pack", "tester"]
_FOREIGN = ("rubric", "network")  # read, but not worth offering
# The specification leaves these as free text.
_COMPOSE_WORDS = {
    "restart": ['"no"', "always", "on-failure", "unless-stopped"],
    "protocol": ["tcp", "udp"],
    "image": ["workbench-toolbox"],
}


@dataclass(frozen=True)
class Vocabulary:
    keys: dict[str, str]  # each with what it is for
    offered: list[str]  # the keys without their aliases
    values: list[str]


def kind_of(entry: Entry, path: Path, text: str) -> FileKind | None:
    name = path.name.lower()
    if not name.endswith((".yaml", ".yml")):
        return None
    if entry.kind == "pack":
        if name.startswith("manifest."):
            return "pack"
        return "tester" if "tester" in name or re.search(r"^(benchmark|harness):", text, re.M) else None
    if name in MANIFEST_NAMES and path.parent == entry.path:
        return "task"
    return "compose" if "compose" in name or re.search(r"^services:", text, re.M) else None


def vocabulary(kind: FileKind, keys: Keys) -> Vocabulary:
    return _from_schema(keys) if kind == "compose" else _from_model(kind, keys)


def _from_schema(keys: Keys) -> Vocabulary:
    forms = forms_at(keys)
    known = {
        name: kinds[0].schema.get("description", "")
        for form in forms
        for name, kinds in form.properties.items()
    }
    values = [str(value) for form in forms for value in form.schema.get("enum", ())]
    if any("boolean" in form.schema.get("type", ()) and "number" not in form.types for form in forms):
        values += ("true", "false")
    if keys[-2:] == ("test", 0):
        values += ("CMD", "CMD-SHELL")
    return Vocabulary(
        known, list(known), values + (_COMPOSE_WORDS.get(str(keys[-1]), []) if forms and keys else [])
    )


def _from_model(kind: FileKind, keys: Keys) -> Vocabulary:
    root = shape_of(model_for(kind))
    shape = root.at(keys)
    usual = [
        spellings(name, field)[0] for model in shape.models for name, field in model.model_fields.items()
    ]
    field = root.at(keys[:-1]).fields.get(str(keys[-1])) if keys else None
    return Vocabulary(
        {name: _about(known) for name, known in shape.fields.items()},
        [name for name in dict.fromkeys(usual) if keys or name not in _FOREIGN],
        list(dict.fromkeys([*shape.choices, *map(str, (field.examples if field else None) or ())])),
    )


def _about(field: FieldInfo) -> str:
    default = field.default
    note = "Required." if field.is_required() else ""
    if isinstance(default, int | str) and default not in ("", "flag"):  # a method is inferred, not defaulted
        note = f"Default: {str(default).lower() if isinstance(default, bool) else default}."
    return f"{field.description or ''} {note}".strip()
