"""JSON Schemas of the formats, for other editors."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from workbench.formats.compose.schema import specification
from workbench.formats.manifest import TaskManifest
from workbench.formats.model_fields import spellings


def model_for(kind: str) -> type[BaseModel]:
    if kind == "task":
        return TaskManifest
    from workbench.formats.packs.schemas import SCHEMAS

    return SCHEMAS[kind]


def json_schema(kind: str) -> dict[str, Any]:
    if kind == "compose":
        return specification()
    return {
        "$schema": _ForEditors.schema_dialect,
        **model_for(kind).model_json_schema(schema_generator=_ForEditors),
    }


class _ForEditors(GenerateJsonSchema):
    """Lists aliases as keys and closes each mapping, so that an editor marks a misspelt key."""

    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        described = super().model_schema(schema)
        if properties := described.get("properties"):
            for name, field in schema["cls"].model_fields.items():
                usual, *aliases = spellings(name, field)
                properties.update((alias, properties[usual]) for alias in aliases)
            described.setdefault("additionalProperties", False)
        if schema["cls"] is TaskManifest:
            described["patternProperties"] = {"^x-": {}}
        return described
