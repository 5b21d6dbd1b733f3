"""Which keys each verification method needs and forbids."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

from workbench.formats.complaints import missing_span
from workbench.formats.source import Edit, Problem, Source
from workbench.formats.yaml_nodes import Node

Method = Literal["flag", "script", "outcome_judge", "script_and_judge", "flag_and_judge"]

_ALIASES = {"path": "submission_path", "hash": "flag_hash"}
_FLAG_KEYS = ("path", "value", "hash")
_NEEDS_AND_FORBIDS = {
    "flag": (("path",), ("judge",)),
    "script": (("script",), ("judge",)),
    "outcome_judge": (("judge",), ("script", *_FLAG_KEYS)),
    "script_and_judge": (("script", "judge"), _FLAG_KEYS),
    "flag_and_judge": (("path", "judge"), ("script",)),
}
_REMEDIES = {
    "path": "Name the file that the agent writes the flag to, such as `path: /tmp/result.txt`.",
    "script": "Name the verifier, such as `script: verify.sh`.",
    "judge": "Add `judge` with a `model` and a `rubric`.",
}


def _spelling(data: Mapping[str, Any], key: str) -> str | None:
    """The key, or its alias, if it is set. An empty flag field counts as absent."""
    absent = (None, "") if key in _FLAG_KEYS else (None,)
    return next((name for name in (key, _ALIASES.get(key, key)) if data.get(name) not in absent), None)


def setting(verification: Node, key: str) -> Node:
    """The node of `key` under whichever spelling is set; absent if none is."""
    name = _spelling(verification.value, key) if verification.is_mapping else None
    return verification[name] if name else Node(None, verification.name_span, exists=False)


def inferred_method(data: Mapping[str, Any]) -> Method | None:
    if not _spelling(data, "judge"):
        return "script" if _spelling(data, "script") else None
    if _spelling(data, "script"):
        return "script_and_judge"
    return "flag_and_judge" if any(_spelling(data, key) for key in _FLAG_KEYS) else "outcome_judge"


def method_of(verification: Node) -> str:
    """The method as written or inferred; empty if there is none."""
    if not verification.is_mapping or verification["method"].value is not None:
        return verification["method"].text
    return inferred_method(verification.value) or ""


def method_problems(source: Source, verification: Node) -> Iterator[Problem]:
    if not verification.is_mapping:
        return
    method, span = method_of(verification), missing_span(source, verification)
    if not method and verification["method"].value is None:
        yield _no_method(source, verification)
    if method not in _NEEDS_AND_FORBIDS:
        return
    needs, forbids = _NEEDS_AND_FORBIDS[method]
    for key in needs:
        if not setting(verification, key):
            message = f"The method `{method}` needs `verification.{key}`."
            yield Problem("missing-field", span, message, _REMEDIES[key])
    for key in forbids:
        if node := setting(verification, key):
            both = f"{method}_and_judge" if key == "judge" else None
            remedy = f"Remove it, or use `method: {both}`." if both else "Remove it, or change the method."
            yield Problem("invalid-value", node.name_span, f"The method `{method}` takes no `{key}`.", remedy)
    if method.startswith("flag"):
        yield from _flag_problems(source, verification, method)
    judge = verification["judge"]
    if method == "outcome_judge" and judge.is_mapping and judge["rubric"].value is None:
        message = "The method `outcome_judge` needs `verification.judge.rubric`."
        yield Problem("missing-field", judge.name_span, message, "Say in words what passes and what fails.")


def _no_method(source: Source, verification: Node) -> Problem:
    span, fix = missing_span(source, verification), None
    remedy = "Choose `flag`, `script`, `outcome_judge`, `script_and_judge` or `flag_and_judge`."
    if any(setting(verification, key) for key in _FLAG_KEYS):
        remedy = "Add `method: flag`. It is inferred only for a script or a judge."
        if not verification.style and "method" not in verification:
            start = verification.span.start
            indent = source.text[source.line_at(start).start : start]
            if indent.isspace():
                fix = source.fix("Add method: flag", Edit(start, start, f"method: flag\n{indent}"))
    return Problem("missing-field", span, "`verification.method` is missing.", remedy, fix)


def _flag_problems(source: Source, verification: Node, method: str) -> Iterator[Problem]:
    value, hashed = setting(verification, "value"), setting(verification, "hash")
    if value and hashed:
        later = max(value.name_span, hashed.name_span)
        yield Problem(
            "invalid-value", later, "The flag has both a `value` and a `hash`.", "Keep one of them."
        )
    elif not value and not hashed:
        message = f"The method `{method}` needs the flag's `value` or its `hash`."
        yield Problem("missing-field", missing_span(source, verification), message, "Add one of the two.")
    elif value.text.isspace():
        yield Problem("invalid-value", value.narrow_span, "The flag is only white space.", "Write the flag.")
