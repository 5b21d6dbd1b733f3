"""Small changes to YAML text that leave its comments and layout alone."""

import re
from typing import Any

from workbench.formats.source import Edit, Source
from workbench.formats.yaml_nodes import Document, Node
from workbench.formats.yaml_scalars import as_yaml, quoted

_PROPERTIES = re.compile(r"(?:[&!]\S* *(?:#.*)?\n\s*)?")
_INDENT = "  "


def add(source: Source, node: Node, addition: dict[str, Any] | list[Any]) -> list[Edit]:
    """Edits that merge `addition` into a collection; none if an anchor shares it with other places."""
    if node.style == "*":
        return []
    if node.value is None:
        return _fill(source, node, addition)
    if isinstance(addition, list):
        return [_append(source, node, addition)] if node.is_list else []
    if not node.is_mapping:
        return []
    new = {key: value for key, value in addition.items() if key not in node}
    edits = []
    for key in (key for key in addition if key in node):
        is_own = node.span.start <= node[key].name_span.start < node.span.end
        if not is_own or not (inner := add(source, node[key], addition[key])):
            return []
        edits += inner
    return [*edits, _append(source, node, new)] if new else edits


def replace_in_text(document: Document, node: Node, start: int, end: int, text: str) -> Edit | None:
    """An edit that replaces `node.text[start:end]`, and quotes the value if the new text needs that."""
    source, span = document.source, document.span_in(node, start, end)
    if source.slice(span) != node.text[start:end]:
        return None
    before = source.text[source.line_at(node.span.start).start : node.span.start]
    if node.is_plain and "{" in text and (start == 0 or "{" in before or "[" in before):
        return Edit(*node.span, quoted(node.text[:start] + text + node.text[end:]))
    return Edit(*span, text)


def _append(source: Source, node: Node, addition: dict[str, Any] | list[Any]) -> Edit:
    if node.style:
        written = _inline(addition)[1:-1]
        last = max((child.span.end for child in (*node.items, *node.entries.values())), default=None)
        if last is None or last < node.span.start:
            at = source.text.index(node.style, node.span.start) + 1
            return Edit(at, at, written + (", " if node.value else ""))
        return Edit(last, last, f", {written}")
    properties = _PROPERTIES.match(source.text, node.span.start)
    indent = " " * (source.position(properties.end() if properties else node.span.start)[1] - 1)
    return _lines_after(source, node.span.end, _block(addition, indent))


def _fill(source: Source, node: Node, addition: dict[str, Any] | list[Any]) -> list[Edit]:
    """Gives a value to a key that has none."""
    if node.key is None or node.raw:
        return []
    indent = source.text[source.line_at(node.key.span.start).start : node.key.span.start]
    return [] if indent.strip() else [_lines_after(source, node.span.end, _block(addition, indent + _INDENT))]


def _lines_after(source: Source, offset: int, lines: list[str]) -> Edit:
    end = source.line_at(offset).end
    return Edit(end, end, "".join(f"\n{line}" for line in lines))


def _block(value: dict[str, Any] | list[Any], indent: str) -> list[str]:
    if isinstance(value, list):
        return [f"{indent}- {_inline(item)}" for item in value]
    lines = []
    for key, item in value.items():
        is_short = not isinstance(item, dict | list) or all(isinstance(part, int) for part in item)
        if is_short:
            lines.append(f"{indent}{as_yaml(key)}: {_inline(item)}")
        else:
            lines += [f"{indent}{as_yaml(key)}:", *_block(item, indent + _INDENT)]
    return lines


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return as_yaml(value) if isinstance(value, str) else str(value)
