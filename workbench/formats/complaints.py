"""Problems that every format words alike, whether a model or a schema finds them."""

from collections.abc import Iterable

from workbench.formats.source import Edit, Fix, Problem, Source, Span
from workbench.formats.wording import described, did_you_mean, listed, surely_meant
from workbench.formats.yaml_nodes import Keys, Node, dotted
from workbench.formats.yaml_scalars import as_yaml


def unknown_key(source: Source, parent: Node, keys: Keys, known: Iterable[str], *, is_error: bool) -> Problem:
    name, unused = str(keys[-1]), [key for key in known if key not in parent]
    span = parent[name].name_span
    place = f"of `{dotted(keys[:-1])}`" if keys[:-1] else "at the top level"
    remedy = did_you_mean(name, unused, f"Remove it, or use {listed(unused)}." if unused else "Remove it.")
    meant = surely_meant(name, unused)
    fix = source.fix(f"Rename to {meant}", Edit(*span, meant)) if meant else None
    return Problem("unknown-key", span, f"`{name}` is not a key {place}.", remedy, fix, is_error)


def missing_span(source: Source, parent: Node) -> Span:
    """Where to report a key that `parent` lacks: at the parent's own key, or else at its first."""
    first = min((child.name_span for child in parent.entries.values()), default=parent.span)
    return parent.key.span if parent.key else max(first, Span(parent.span.start, parent.span.start))


def wrong_choice(source: Source, node: Node, name: str, choices: list[str]) -> Problem:
    message = f"{name} must be {listed(choices)}, but is {described(node.value, node.raw)}."
    fix: Fix | None = None
    if meant := surely_meant(node.text, choices):
        fix = source.fix(f"Change to {meant}", Edit(*node.span, as_yaml(meant)))
    return Problem("invalid-value", node.narrow_span, message, did_you_mean(node.text, choices), fix)
