"""A document checked against a pydantic model, with each complaint placed and put in the author's words.

A validator's own `ValueError("must be ...; remedy")` continues a sentence that starts with the field's name.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from workbench.base.errors import UserError
from workbench.formats.complaints import missing_span, unknown_key, wrong_choice
from workbench.formats.model_fields import Shape, shape_of
from workbench.formats.source import Edit, Problem, Source
from workbench.formats.wording import described
from workbench.formats.yaml_nodes import Document, Keys, Node, dotted
from workbench.formats.yaml_scalars import plain_value, quoted

__all__ = ["missing_span", "refusal", "validate"]

Model = TypeVar("Model", bound=BaseModel)

_KINDS = {
    "string": "text",
    "int": "a whole number",
    "float": "a number",
    "finite": "a number",
    "bool": "true or false",
    **dict.fromkeys(("list", "tuple", "set", "frozen"), "a list"),
    **dict.fromkeys(("dict", "model", "mapping"), "a mapping of keys to values"),
}
_BOUNDS = {
    "greater_than": "must be more than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be at most {le}",
    "too_long": "may have at most {max_length} entries",
    "too_short": "needs {min_length} or more entries",
    "string_too_short": "must not be empty",
    "string_too_long": "may have at most {max_length} characters",
    "string_pattern_mismatch": "must match {pattern}",
    "string_unicode": "holds a broken character",
}


def validate(
    model: type[Model], document: Document, node: Node | None = None, context: Any = None
) -> tuple[Model | None, list[Problem]]:
    """Check `node` (the root by default). An unknown key is an error only where its model forbids extras."""
    node = document.root if node is None else node
    problems = list(unknown_keys(shape_of(model), document.source, node))
    try:
        return model.model_validate(node.value, context=context), problems
    except ValidationError as error:
        reported = {problem.span for problem in problems}
        found = _explain_errors(model, error, document, node)
        return None, problems + [p for p in found if p.rule != "unknown-key" or p.span not in reported]


def _explain_errors(
    model: type[BaseModel], error: ValidationError, document: Document, root: Node
) -> list[Problem]:
    """One problem for each faulty place, even where every member of a union complains."""
    placed = [(_keys_of(details, root), details) for details in error.errors(include_url=False)]
    parents = {keys[:depth] for keys, _ in placed for depth in range(len(keys))}
    problems: dict[Keys, Problem] = {}
    for keys, details in placed:
        is_wrong_member = details["type"].endswith("_type") and keys in parents
        if keys not in problems and not is_wrong_member:
            problems[keys] = _explain(shape_of(model), document.source, root, keys, details)
    return list(problems.values())


def refusal(source: Source, problems: Iterable[Problem]) -> UserError:
    """The errors among `problems`, for a command that cannot go on."""
    lines = [
        "{}:{}:{}: {} {}".format(source.path, *source.position(p.span.start), p.message, p.help).rstrip()
        for p in sorted(problems, key=lambda problem: problem.span)
        if p.is_error
    ]
    return UserError("\n".join(lines))


def unknown_keys(shape: Shape, source: Source, node: Node, keys: Keys = ()) -> Iterator[Problem]:
    if not shape.options:
        return
    for index, item in enumerate(node.items):
        yield from unknown_keys(shape.child(index), source, item, (*keys, index))
    for name, child in node.entries.items():
        if shape.has_fixed_keys and name not in shape.fields:
            yield unknown_key(source, node, (*keys, name), shape.fields, is_error=shape.forbids_unknown_keys)
        else:
            yield from unknown_keys(shape.child(name), source, child, (*keys, name))


def _keys_of(details: ErrorDetails, root: Node) -> Keys:
    """The error's location without the names that pydantic gives to the members of a union."""
    keys: list[str | int] = []
    location = details["loc"]
    for depth, part in enumerate(location, 1):
        if root.at((*keys, part)) or (details["type"] == "missing" and depth == len(location)):
            keys.append(part)
    return tuple(keys)


def _explain(shape: Shape, source: Source, root: Node, keys: Keys, details: ErrorDetails) -> Problem:
    kind, node, parent = details["type"], root.at(keys), root.at(keys[:-1])
    name = f"`{dotted(keys)}`" if keys else "The top level"
    field = shape.at(keys[:-1]).fields.get(str(keys[-1])) if keys else None
    about = (field.description if field else None) or ""
    if kind == "missing":
        return Problem("missing-field", missing_span(source, parent), f"{name} is missing.", about)
    if kind == "extra_forbidden":
        return unknown_key(source, parent, keys, (), is_error=True)
    span = node.name_span if details["loc"][-1:] == ("[key]",) else node.narrow_span
    if kind in ("literal_error", "enum"):
        choices = shape.at(keys).choices or re.findall("'(.*?)'", details["ctx"]["expected"])
        return wrong_choice(source, node, name, choices)
    complaint, _, remedy = _complaint(details, node).partition("; ")
    if kind == "string_type" and node.is_plain and node.value is not None:
        fix = source.fix("Quote the value", Edit(*node.span, quoted(node.raw)))
        return Problem("invalid-value", span, f"{name} {complaint}.", f"Write {quoted(node.raw)}.", fix)
    remedy = remedy and remedy[0].upper() + remedy[1:] + ("" if remedy[-1] in ".?" else ".")
    remedy = remedy or _the_way_to_write(shape.at(keys), node, kind) or about
    return Problem("invalid-value", span, f"{name} {complaint.rstrip('.')}.", remedy)


def _the_way_to_write(shape: Shape, node: Node, kind: str) -> str:
    """For one value that stands where a list or a mapping belongs."""
    if node.value is None or not node.raw or len(node.raw) > 40 or "\n" in node.raw:
        return ""
    required = [name for name, field in shape.fields.items() if field.is_required()]
    if kind == "model_type" and len(required) == 1:
        return f"Write `{required[0]}: {node.raw}` on the next line, indented."
    return f"Write `[{node.raw}]`." if kind in ("list_type", "tuple_type") else ""


def _complaint(details: ErrorDetails, node: Node) -> str:
    kind, context = details["type"], details.get("ctx", {})
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if kind in _BOUNDS:
        return _BOUNDS[kind].format(**context)
    if kind in ("int_type", "float_type", "bool_type") and node.text and plain_value(node.text) != node.text:
        wanted = _KINDS[kind.removesuffix("_type")]
        return f"must be {wanted}, but is the text {quoted(node.text)}; remove the quotes"
    if expected := _KINDS.get(kind.split("_")[0]):
        return f"must be {expected}, but is {described(node.value, node.raw).replace('; ', ', ')}"
    if kind == "union_tag_invalid":
        return f"has {context['discriminator']} set to none of {context['expected_tags']}".replace("'", "`")
    if kind == "union_tag_not_found":
        return f"needs {context['discriminator']}".replace("'", "`")
    return f"cannot be {described(node.value, node.raw)}"
