"""Works out how little of a proof has to be repeated after files changed."""

from collections.abc import Collection
from enum import IntEnum
from pathlib import Path

from workbench.engine.task_files import solution_path
from workbench.formats.task import Task

_DESCRIPTIVE = {"version", "description", "difficulty", "tags", "author", "source", "license", "repository"}


class Need(IntEnum):
    NOTHING = 0
    VERIFY = 1
    SOLVE = 2
    EVERYTHING = 3


def need_after(changed: Collection[Path], before: Task, after: Task) -> Need:
    need = max((_need(path, before, after) for path in changed), default=Need.NOTHING)
    verification = after.manifest.verification
    # What the old solution did to the services would count for the new one.
    if need is Need.SOLVE and verification.uses_script and verification.where == "environment":
        return Need.EVERYTHING
    return need


def _need(path: Path, before: Task, after: Task) -> Need:
    verifier, solution = after.manifest.verification.script, solution_path(after)
    path = path.resolve()
    if path == after.manifest_path.resolve():
        old, new = (task.manifest.model_dump(exclude=_DESCRIPTIVE) for task in (before, after))
        differing = {key for key in new if old[key] != new[key]}
        return Need.EVERYTHING if differing - {"verification"} else Need.VERIFY if differing else Need.NOTHING
    if verifier and path == (after.folder / verifier).resolve():
        return Need.VERIFY
    if solution and path == solution.resolve():
        return Need.SOLVE
    is_readme = path.parent == after.folder.resolve() and path.name.lower().startswith("readme")
    return Need.NOTHING if is_readme else Need.EVERYTHING
