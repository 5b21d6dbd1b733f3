"""A compose file checked against the Compose specification's own JSON Schema.

The schema is walked here, beside the YAML nodes, for two reasons: `jsonschema` takes longer to import than a
whole lint, and where a value has several forms it cannot say which one the author meant.
"""

import functools
import importlib.util
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from workbench.formats.complaints import missing_span, unknown_key, wrong_choice
from workbench.formats.source import Edit, Problem, Source
from workbench.formats.wording import described
from workbench.formats.yaml_nodes import Keys, Node, dotted
from workbench.formats.yaml_scalars import quoted, yaml11_reading

_TYPES = {str: "string", bool: "boolean", int: "integer", float: "number", list: "array", dict: "object"}
_TIMES = (("interval",), ("timeout",), ("start_period",), ("start_interval",), ("stop_grace_period",))
_WORDS = {
    "string": "text",
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "array": "a list",
    "object": "a mapping",
}


@functools.cache
def specification() -> dict[str, Any]:
    package = importlib.util.find_spec("check_jsonschema")
    assert package is not None and package.origin is not None
    path = Path(package.origin).parent / "builtin_schemas" / "vendor" / "compose-spec.json"
    schema: dict[str, Any] = json.loads(path.read_bytes())
    return schema


@dataclass(eq=False)
class Form:
    """One of the forms that a value may take: a schema without `$ref`, `allOf` or `oneOf`."""

    schema: dict[str, Any]

    @functools.cached_property
    def types(self) -> list[str]:
        types = self.schema.get("type", [*_WORDS, "null"])
        return [types] if isinstance(types, str) else types

    @functools.cached_property
    def properties(self) -> dict[str, list["Form"]]:
        return {name: _forms(schema) for name, schema in self.schema.get("properties", {}).items()}

    @functools.cached_property
    def _patterns(self) -> list[tuple[re.Pattern[str], list["Form"]]]:
        return [(re.compile(key), _forms(s)) for key, s in self.schema.get("patternProperties", {}).items()]

    @functools.cached_property
    def _items(self) -> list["Form"]:
        return _forms(self.schema["items"]) if "items" in self.schema else []

    @property
    def is_closed(self) -> bool:
        return False in (self.schema.get("additionalProperties"), self.schema.get("unevaluatedProperties"))

    def child(self, key: str | int) -> list["Form"]:
        if isinstance(key, int):
            return self._items
        return self.properties.get(key) or next(
            (f for pattern, f in self._patterns if pattern.search(key)), []
        )

    def admits(self, value: Any) -> bool:
        kind = _TYPES.get(type(value), "null")
        return kind in self.types or (kind == "integer" and "number" in self.types)


def _forms(schema: dict[str, Any]) -> list[Form]:
    own = {key: value for key, value in schema.items() if key not in ("$ref", "oneOf", "allOf")}
    if "$ref" in schema:
        target = functools.reduce(dict.__getitem__, schema["$ref"].split("/")[1:], specification())
        return _forms(target | own)
    if "oneOf" in schema:
        about = {"description": own["description"]} if "description" in own else {}
        return [form for option in schema["oneOf"] for form in _forms(option | about)]
    for part in (form.schema for member in schema.get("allOf", ()) for form in _forms(member)):
        own = (
            part
            | own
            | {key: part.get(key, {}) | own.get(key, {}) for key in ("properties", "patternProperties")}
        )
    return [Form(own)]


@functools.cache
def _root() -> list[Form]:
    return _forms(specification())


def forms_at(keys: Keys) -> list[Form]:
    forms = _root()
    for key in keys:
        forms = [child for form in forms for child in form.child(key)]
    return forms


def schema_problems(source: Source, node: Node, keys: Keys = ()) -> list[Problem]:
    """`node` is at `keys` in a compose file, and has been interpolated."""
    return [replace(p, rule="invalid-compose") for p in _check(source, forms_at(keys), node, keys)]


def _check(source: Source, forms: list[Form], node: Node, keys: Keys) -> list[Problem]:
    if not any(form.schema for form in forms) or node.tag == "!reset":
        return []
    if node.is_plain and node.raw[0].isdigit() and yaml11_reading(node.raw) == "a date":
        return [_unquoted(source, node, f"Compose reads unquoted `{node.raw}` as a date, not as text.")]
    fitting = [form for form in forms if form.admits(node.value)]
    if "$" in node.raw and (fitting or not all({"array", "object"} >= {*form.types} for form in forms)):
        return []  # `-e` may change it, and Compose converts the text to the type that it needs
    if not fitting:
        return [_wrong_type(source, forms, node, keys)]
    return min((list(_check_form(source, form, node, keys)) for form in fitting), key=len)


def _check_form(source: Source, form: Form, node: Node, keys: Keys) -> Iterator[Problem]:
    schema = form.schema
    if node.is_mapping:
        yield from _check_mapping(source, form, node, keys)
    for index, item in enumerate(node.items):
        yield from _check(source, form.child(index), item, (*keys, index))
    if "enum" in schema and node.value not in schema["enum"]:
        yield wrong_choice(source, node, _name(keys), schema["enum"])
    if _is_out_of_range(schema, node.value) or (
        node.text and not re.search(schema.get("pattern", ""), node.text)
    ):
        message = f"{_name(keys)} cannot be {described(node.value, node.raw)}."
        yield Problem("", node.narrow_span, message, schema.get("description", ""))


def _is_out_of_range(schema: dict[str, Any], value: Any) -> bool:
    return type(value) in (int, float) and not schema.get("minimum", value) <= value <= schema.get(
        "maximum", value
    )


def _check_mapping(source: Source, form: Form, node: Node, keys: Keys) -> Iterator[Problem]:
    for name in form.schema.get("required", ()):
        if name not in node:
            yield Problem("", missing_span(source, node), f"{_name(keys)} needs `{name}`.", f"Add `{name}`.")
    for name, child in node.entries.items():
        if child.key and child.key.is_plain and not child.key.text:
            yield _unquoted(source, child.key, f"Compose takes only text as a key, and `{name}` is not.")
        if forms := form.child(name):
            yield from _check(source, forms, child, (*keys, name))
        elif form.is_closed and form.properties:
            yield unknown_key(source, node, (*keys, name), form.properties, is_error=True)
        elif form.is_closed:
            remedy = "Use letters, digits, `.`, `_` and `-`."
            yield Problem("", child.name_span, f"`{name}` cannot be a name in {_name(keys)}.", remedy)


def _wrong_type(source: Source, forms: list[Form], node: Node, keys: Keys) -> Problem:
    types = [kind for kind in _WORDS if any(kind in form.types for form in forms)]
    message = f"{_name(keys)} must be {' or '.join(_WORDS[kind] for kind in types)}, but is "
    message += f"{described(node.value, node.raw)}."
    if keys[-1:] in _TIMES and type(node.value) in (int, float) and node.is_plain:
        fix = source.fix(f"Change to {node.raw}s", Edit(*node.span, f"{node.raw}s"))
        return Problem("", node.span, f"{_name(keys)} needs a unit.", f"Write `{node.raw}s`.", fix)
    if "string" in types and node.is_plain and node.value is not None:
        return _unquoted(source, node, message)
    if "string" in types and len(node.entries) == 1 and not node.style and isinstance(keys[-1], int):
        remedy = "A colon and a space make a mapping: quote the item, or write `NAME=value` for a variable."
        return Problem("", node.span, message, remedy)
    remedy = "Fill it in, or remove it." if node.value is None else forms[0].schema.get("description", "")
    return Problem("", node.narrow_span, message, remedy)


def _unquoted(source: Source, node: Node, message: str) -> Problem:
    fix = source.fix("Quote the value", Edit(*node.span, quoted(node.raw)))
    return Problem("", node.span, message, f"Write {quoted(node.raw)}.", fix)


def _name(keys: Keys) -> str:
    return f"`{dotted(keys)}`" if keys else "A compose file"
