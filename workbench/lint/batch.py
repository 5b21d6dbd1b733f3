"""Linting, or fixing, many tasks: one that goes wrong never stops the rest."""

import os
import signal
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from workbench.base.errors import UserError
from workbench.formats.discovery import Entry, discover, enclosing_entry
from workbench.lint.diagnostic import Diagnostic
from workbench.lint.linter import lint_entry, settings_for
from workbench.lint.registry import find_rule, task_rules

_WORTH_A_PROCESS = 60  # entries


@dataclass
class Outcome:
    entry: Entry
    diagnostics: list[Diagnostic] = field(default_factory=list)
    fixed: int = 0
    faults: list[str] = field(default_factory=list)  # what kept the work from being done as asked


def entries_at(paths: Sequence[Path]) -> list[Entry]:
    """Each task and pack once. A path that has none is a mistake, or CI would pass on an empty folder."""
    entries: dict[Entry, None] = {}
    for path in paths:
        if not path.exists():
            raise UserError(f"{path} does not exist. Name a task, a pack, or a folder of them.")
        found = discover(path) or [entry for entry in (enclosing_entry(path.resolve()),) if entry]
        if not found:
            raise UserError(
                f"{path} has no task.yaml and no pack in it. Start a task with `workbench new NAME`."
            )
        entries.update(dict.fromkeys(found))
    return list(entries)


def lint_all(entries: Sequence[Entry], *, fix: bool = False) -> Iterator[Outcome]:
    work = partial(_lint_one, fix=fix)
    workers = min(os.cpu_count() or 1, 8, len(entries) // _WORTH_A_PROCESS)
    if workers < 2:
        yield from map(work, entries)
        return
    from concurrent.futures import ProcessPoolExecutor

    yield work(entries[0])  # here, so that forked workers start with everything loaded
    pool = ProcessPoolExecutor(workers, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    try:
        yield from pool.map(work, entries[1:], chunksize=20)
    finally:
        pool.shutdown(cancel_futures=True)


def _lint_one(entry: Entry, *, fix: bool) -> Outcome:
    outcome = Outcome(entry)
    try:
        outcome.faults += _settings_faults(entry.path)
        if fix:
            _fix(outcome)
        outcome.diagnostics = lint_entry(entry)
    except Exception as error:
        if os.environ.get("WORKBENCH_DEBUG"):
            raise
        outcome.faults.append(
            f"{entry.path}: a bug in the linter: {error!r}. Set WORKBENCH_DEBUG=1 to see where."
        )
    return outcome


def _settings_faults(folder: Path) -> list[str]:
    try:
        settings = settings_for(folder)
    except UserError as error:
        return [str(error)]
    faults = []
    for name in set(settings.lint.ignore if settings else ()) - task_rules().keys():
        try:
            find_rule(name)
        except UserError as error:
            faults.append(f"workbench.toml, under [lint] ignore: {error}")
    return faults


def _fix(outcome: Outcome) -> None:
    from workbench.base.files import write_atomically
    from workbench.lint.fixes import fix_entry

    fixed = fix_entry(outcome.entry)
    for path, content in fixed.files.items():
        try:
            write_atomically(path, content.encode())
            outcome.fixed += sum(found.fix is not None and found.fix.path == path for found in fixed.applied)
        except OSError as error:
            outcome.faults.append(f"{path} could not be fixed: {error.strerror}.")
