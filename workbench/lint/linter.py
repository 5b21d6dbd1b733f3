"""Lints one task or pack."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from workbench.base.errors import UserError
from workbench.base.folders import config_folder
from workbench.formats.discovery import Entry
from workbench.formats.methods import method_problems
from workbench.formats.paths import is_file
from workbench.formats.plain_manifest import is_plainly_valid
from workbench.formats.source import NO_BUFFERS, Buffers, Problem, Source, read_source
from workbench.formats.yaml_nodes import Document
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Diagnostic
from workbench.lint.registry import task_rules
from workbench.lint.rule import from_problems
from workbench.lint.suppression import Suppression, suppressions

if TYPE_CHECKING:
    from workbench.base.settings import Settings


def lint_entry(
    entry: Entry, buffers: Buffers = NO_BUFFERS, settings: "Settings | None" = None
) -> list[Diagnostic]:
    """Every problem, in order of file and place. No fault of the files raises."""
    if entry.kind == "pack":
        from workbench.lint.packs.linter import lint_pack

        found, sources = list(lint_pack(entry.path, buffers)), {}
    else:
        task = TaskContext(entry.path, buffers)
        found, sources = _task_diagnostics(task), task.sources
    if not found:
        return []
    ignored = _ignored_rules(entry.path, settings)
    comments = {path: _comments(path, sources.get(path), buffers) for path in {d.path for d in found}}
    kept = (d for d in found if d.rule not in ignored and not any(c.covers(d) for c in comments[d.path]))
    return _in_order(kept, first=next(iter(sources), None))


def _task_diagnostics(task: TaskContext) -> list[Diagnostic]:
    found = from_problems(task.source, _manifest_problems(task.manifest))
    for file in task.compose.files.values() if task.compose else ():
        found += from_problems(file.document.source, file.document.problems)
    for rule in task_rules().values():
        found += rule.run(task)
    # What does not work here is not worth calling unportable as well.
    errors = {(d.path, d.line, d.column) for d in found if d.is_error}
    return [d for d in found if d.rule != "not-portable" or (d.path, d.line, d.column) not in errors]


def _manifest_problems(document: Document) -> list[Problem]:
    if not document.root:
        return list(document.problems)
    if is_plainly_valid(document.root.value):
        return [*document.problems, *method_problems(document.source, document.root["verification"])]
    from workbench.formats.task import read_manifest

    return read_manifest(document)[1]


def settings_for(folder: Path) -> "Settings | None":
    """None where there is no settings file: their models are slow to import."""
    if not any(is_file(f"{place}/workbench.toml") for place in (config_folder(), folder, *folder.parents)):
        return None
    from workbench.base.settings import load_settings

    return load_settings(folder)


def _ignored_rules(folder: Path, settings: "Settings | None") -> tuple[str, ...]:
    with suppress(UserError):  # whoever started the command reports a broken settings file
        settings = settings or settings_for(folder)
    return settings.lint.ignore if settings else ()


def _comments(path: Path, source: Source | None, buffers: Buffers) -> list[Suppression]:
    with suppress(OSError):
        return list(suppressions(source or read_source(path, buffers)))
    return []


def _in_order(diagnostics: Iterable[Diagnostic], first: Path | None) -> list[Diagnostic]:
    """An anchor that several services use would otherwise be reported once for each."""
    distinct = {(d.path != first, d.path, d.line, d.column, d.rule, d.message): d for d in diagnostics}
    return [distinct[key] for key in sorted(distinct)]
