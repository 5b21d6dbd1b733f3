"""Loading a task from its folder."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from workbench.base.errors import UserError
from workbench.formats.discovery import find_compose, find_manifest
from workbench.formats.manifest import TaskManifest
from workbench.formats.methods import method_problems
from workbench.formats.source import NO_BUFFERS, Buffers, Problem
from workbench.formats.validation import refusal, validate
from workbench.formats.yaml_loader import load_yaml
from workbench.formats.yaml_nodes import Document

__all__ = ["Task", "TaskManifest", "load_task", "read_manifest"]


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
    problems += found
    problems += method_problems(document.source, document.root["verification"])
    problems += _repeated_variants(document)
    return None if any(problem.is_error for problem in problems) else manifest, problems


def _repeated_variants(document: Document) -> Iterator[Problem]:
    seen = set()
    for node in (variant["id"] for variant in document.root["instruction"].items):
        if node.raw and node.raw in seen:
            message = f"Another variant already has the id `{node.raw}`."
            yield Problem("duplicate-id", node.span, message, "Give each variant its own id.")
        seen.add(node.raw)
