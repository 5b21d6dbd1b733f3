"""Loading a task from its folder."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from workbench.base.errors import UserError
from workbench.formats.discovery import find_compose, find_manifest
from workbench.formats.manifest import TaskManifest, Verification
from workbench.formats.methods import method_problems
from workbench.formats.model_fields import shape_of
from workbench.formats.source import NO_BUFFERS, Buffers, Edit, Problem
from workbench.formats.validation import refusal, validate
from workbench.formats.yaml_loader import load_yaml
from workbench.formats.yaml_nodes import Document
from workbench.formats.yaml_scalars import quoted

__all__ = ["Task", "TaskManifest", "load_task", "read_manifest"]

_RETIRED = {"category": "It is retired; use `tags`.", "author_email": "It is retired; use `author.email`."}
_SHORT_VERSION = re.compile(r"v?([0-9]+(\.[0-9]+){0,2})")


@dataclass(frozen=True)
class Task:
    folder: Path
    manifest_path: Path
    manifest: TaskManifest
    compose_path: Path | None


def load_task(path: Path, buffers: Buffers = NO_BUFFERS) -> Task:
    """The task in the folder `path`, or whose manifest it is. A `UserError` lists the manifest's errors."""
    if not path.exists():
        raise UserError(f"{path} does not exist. Name a task's folder or its task.yaml.")
    folder = Path(os.path.abspath(path if path.is_dir() else path.parent))  # noqa: PTH100 (keeps symlinks)
    manifest_path = find_manifest(folder)
    if manifest_path is None or not (path.is_dir() or path.name == manifest_path.name):
        raise UserError(f"{path} is not a task. Name a folder that holds a task.yaml.")
    document = load_yaml(manifest_path, buffers)
    manifest, problems = read_manifest(document)
    if manifest is None:
        raise refusal(document.source, problems)
    return Task(folder, manifest_path, manifest, find_compose(folder))


def read_manifest(document: Document) -> tuple[TaskManifest | None, list[Problem]]:
    """The manifest unless it has an error, and every problem that the file shows by itself."""
    problems = list(document.problems)
    if not document.root:
        return None, problems
    if document.root.value is None:
        remedy = "A task needs `name`, `version`, `instruction` and `verification`."
        return None, [Problem("missing-field", document.root.span, "The manifest is empty.", remedy)]
    manifest, found = validate(TaskManifest, document)
    problems += (_with_advice(document, problem) for problem in found if not _is_extension(document, problem))
    problems += method_problems(document.source, document.root["verification"])
    problems += _repeated_variants(document)
    return None if any(problem.is_error for problem in problems) else manifest, problems


def _is_extension(document: Document, problem: Problem) -> bool:
    """As in a compose file, a top-level `x-` key is the author's own, usually to hold an anchor."""
    name = document.source.slice(problem.span)
    return name.startswith("x-") and name in document.root and document.root[name].name_span == problem.span


def _with_advice(document: Document, problem: Problem) -> Problem:
    """Says more about the keys and values that authors most often get wrong."""
    root, source = document.root, document.source
    if problem.rule == "unknown-key":
        if problem.span == root["egress"]["deny"].name_span and root["egress"]["deny"]:
            remedy = "Remove it: whatever is not allowed is denied."
            return Problem("invalid-value", problem.span, "`egress` has no `deny` list.", remedy)
        name = source.slice(problem.span)
        if name.startswith("\xa0"):
            return replace(problem, help="It is indented with no-break spaces. Type ordinary ones.")
        if name in root and root[name].name_span == problem.span:
            is_misplaced = name in shape_of(Verification).fields
            remedy = "Indent it under `verification`." if is_misplaced else _RETIRED.get(name, problem.help)
            return replace(problem, help=remedy)
    elif problem.span == root["version"].span and (short := _SHORT_VERSION.fullmatch(root["version"].raw)):
        full = ".".join([*short[1].split("."), "0", "0"][:3])
        return replace(problem, fix=source.fix(f"Change to {full}", Edit(*problem.span, quoted(full))))
    return problem


def _repeated_variants(document: Document) -> Iterator[Problem]:
    seen = set()
    for node in (variant["id"] for variant in document.root["instruction"].items):
        if node.raw and node.raw in seen:
            message = f"Another variant already has the id `{node.raw}`."
            yield Problem("duplicate-id", node.span, message, "Give each variant its own id.")
        seen.add(node.raw)
