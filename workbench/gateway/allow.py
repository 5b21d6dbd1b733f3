"""Adds a host to a manifest's `egress.allow`, leaving every other character as the author wrote it."""

from workbench.base.errors import UserError
from workbench.formats.source import Edit, Source, apply_edits
from workbench.formats.yaml_loader import parse_yaml
from workbench.formats.yaml_nodes import Node
from workbench.formats.yaml_scalars import as_yaml


def allow_in_manifest(text: str, target: str) -> str:
    source = Source.of(text)
    root = parse_yaml(source).root
    egress, allowed = root["egress"].value or {}, root["egress"]["allow"].value or []
    if root.is_mapping and isinstance(egress, dict) and isinstance(allowed, list):
        if target in allowed:
            return text
        changed = apply_edits(text, [_edit(source, root, as_yaml(target))])
        # Aliases, tags and odd layouts can defeat the edit, so check what it did.
        result = parse_yaml(Source.of(changed))
        expected = root.value | {"egress": egress | {"allow": [*allowed, target]}}
        if result.root.value == expected and not result.problems:
            return changed
    raise UserError(f"task.yaml cannot be changed safely as it stands. Add {target} to egress.allow by hand.")


def _edit(source: Source, root: Node, entry: str) -> Edit:
    egress, allow = root["egress"], root["egress"]["allow"]

    def indent(offset: int) -> str:
        line = source.slice(source.line_at(offset))
        return line[: len(line) - len(line.lstrip(" "))]

    def below(offset: int, lines: str) -> Edit:
        end = source.line_at(offset).end
        return Edit(end, end, f"\n{lines}")

    if allow.items:
        end = allow.items[-1].span.end
        return Edit(end, end, f", {entry}") if allow.style else below(end, f"{indent(end)}- {entry}")
    if allow and (allow.style or allow.raw):
        return Edit(*allow.span, f"[{entry}]")
    if allow:
        return below(allow.span.end, f"{indent(allow.name_span.start)}  - {entry}")
    if egress and (egress.style or egress.raw):
        return Edit(*egress.span, f"{{allow: [{entry}]}}")
    margin = indent(root.span.start)
    block = f"{margin}  allow:\n{margin}    - {entry}"
    return below(egress.span.end, block) if egress else below(root.span.end, f"{margin}egress:\n{block}")
