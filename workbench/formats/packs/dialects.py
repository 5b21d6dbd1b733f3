"""Recognises files written for another version of the format, so that the message can name it."""

from collections.abc import Iterator

from workbench.formats.source import Problem
from workbench.formats.yaml_nodes import Keys, Node, dotted

RENAMED_FAMILY = "code_generation"
_EARLIER = "an earlier dialect of schema 0.2"
_LATER = "a later dialect of schema 0.2"
_IN_A_CONTAINER = "Remove it. There is no host mode: every harness runs in the row's image."
_TESTER_KEYS: dict[Keys, tuple[str, str]] = {
    ("harness", "mode"): (_EARLIER, _IN_A_CONTAINER),
    ("harness", "path"): (_EARLIER, "Give a `command` harness its program in `harness.config.command`."),
    ("harness", "allow_external_tools"): (_LATER, "Remove it, and list hosts in `allowed_domains`."),
    ("harness", "config", "allow_external_tools"): (
        _LATER,
        "Remove it, and list hosts in `allowed_domains`.",
    ),
    ("docker",): (_LATER, "Remove it. The workbench never evicts an image."),
    ("harness", "config", "reasoning_effort"): ("schema 1.0", "Remove it."),
}
_ROW_KEYS: dict[Keys, tuple[str, str]] = {
    ("eval", "checker", "command"): (
        _EARLIER,
        'Put the command in a file under the eval root, and write {"source": "script", "path": "..."}.',
    ),
}


def other_schema(root: Node) -> Problem | None:
    """A file of another schema version differs everywhere, so this is the one thing to say about it."""
    version = root["schema_version"]
    if not version or version.value is None or version.raw == "0.2" or version.is_list or version.is_mapping:
        return None
    message = f"This file is written for schema {version.raw}, and the workbench reads schema 0.2."
    remedy = 'Write `schema_version: "0.2"` if that was meant.'
    if version.raw in ("1.0", "2.0"):
        remedy = "Its packs (v2), candidates and results.jsonl differ from those of 0.2. Use a 0.2 file."
    return Problem("invalid-value", version.narrow_span, message, remedy)


def tester_dialect(root: Node) -> Iterator[Problem]:
    yield from _foreign_keys(root, _TESTER_KEYS)
    if (kind := root["harness"]["type"]).text == "submission":
        remedy = "Use a `command` harness that prints each stored answer."
        yield Problem("invalid-value", kind.span, f"The `submission` harness belongs to {_EARLIER}.", remedy)


def row_dialect(root: Node) -> Iterator[Problem]:
    yield from _foreign_keys(root, _ROW_KEYS)


def family_dialect(family: Node) -> Problem | None:
    if family.text != RENAMED_FAMILY:
        return None
    message = f"The family `{RENAMED_FAMILY}` belongs to {_EARLIER}."
    return Problem("invalid-value", family.span, message, "Write `code_completion`.")


def _foreign_keys(root: Node, known: dict[Keys, tuple[str, str]]) -> Iterator[Problem]:
    for keys, (dialect, remedy) in known.items():
        if node := root.at(keys):
            yield Problem("unknown-key", node.name_span, f"`{dotted(keys)}` belongs to {dialect}.", remedy)
