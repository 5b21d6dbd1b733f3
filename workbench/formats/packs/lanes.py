"""Who sees which part of a row: the agent, the test sandbox, or only the workbench."""

import hashlib
import json
import os
import string
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from workbench.formats.packs import paths
from workbench.formats.packs.families import (
    CodeCompletion,
    FreeResponse,
    MultipleChoice,
    RepoPatch,
    ShortAnswer,
    TerminalTask,
)
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.packs.scoring import choices_meant

Visibility = Literal["public", "evaluation_inputs", "hidden"]
_LITTER = frozenset({"__pycache__", ".DS_Store"})
REFERENCE_KEYS = {
    "free_response": "eval.reference_answer",
    "code_completion": "eval.reference_solution",
    "repo_patch": "eval.gold_patch",
    "terminal_task": "metadata.reference_solution",
}


@dataclass(frozen=True)
class Resource:
    name: str
    visibility: Visibility
    value: Any


@dataclass(frozen=True)
class Placement:
    """A file or folder of the pack, or bytes that we write, at its path in the workspace."""

    target: str
    content: Path | bytes
    read_only: bool = False


def resources(row: Row) -> list[Resource]:
    found = [Resource(name, "public", value) for name, value in public_data(row).items()]
    for name, value in (row.data.get("eval") or {}).items():
        found.append(
            Resource(name, "evaluation_inputs" if name in row.spec.evaluation_inputs else "hidden", value)
        )
    return found


def public_data(row: Row) -> dict[str, Any]:
    return (row.data.get("input") or {}) | ({"assets": row.data["assets"]} if row.spec.assets else {})


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, sort_keys=True) + "\n"


def public_target(name: str) -> str:
    return f"{paths.PUBLIC_LANE}/{paths.workspace_name(name)}.json"


def public_files(pack: Pack, row: Row, task_file: str) -> list[Placement]:
    """Everything that the agent's workspace starts with."""
    files = [Placement(paths.tidy(task_file), json_text(public_data(row)).encode())]
    for name, value in (row.data.get("input") or {}).items():
        files.append(Placement(public_target(name), json_text(value).encode()))
    for asset in row.spec.assets:
        read_only = pack.manifest.asset_defaults.read_only if asset.read_only is None else asset.read_only
        files.append(
            Placement(paths.tidy(asset.mount or asset.path), pack.public_root / asset.path, read_only)
        )
    return files


def is_file_reference(value: Any) -> bool:
    return isinstance(value, dict) and "path" in value and value.keys() <= {"path", "mount", "read_only"}


def evaluation_files(pack: Pack, row: Row) -> Iterator[Placement]:
    """What a checker finds in the workspace once the agent has gone."""
    for resource in resources(row):
        value = resource.value
        if resource.visibility != "evaluation_inputs" or value is None:
            continue
        if is_file_reference(value):
            target = paths.tidy(value.get("mount") or f"{paths.EVALUATION_LANE}/{value['path']}")
            yield Placement(target, pack.eval_root / value["path"], value.get("read_only") is not False)
        else:
            yield Placement(f"{paths.EVALUATION_LANE}/{resource.name}.json", json_text(value).encode())


def checker_folder(pack: Pack, spec: TerminalTask) -> str:
    """The part of the eval root that a checker gets: its own folder."""
    path = paths.tidy(spec.eval.checker.path)
    return path if (pack.eval_root / path).is_dir() else paths.tidy(path + "/..")


def repository(row: Row) -> str | None:
    if not isinstance(row.spec, RepoPatch):
        return None
    return row.environment.workdir or row.spec.eval.tests.workdir


def workspace_root(row: Row) -> str:
    if isinstance(row.spec, TerminalTask):
        return paths.tidy(row.environment.workdir or paths.WORKSPACE)
    hides_repository = paths.is_within(repository(row) or "/", paths.WORKSPACE)
    return paths.SPARE_WORKSPACE if hides_repository else paths.WORKSPACE


def reference(row: Row) -> str | None:
    """The candidate that the author vouches for. For a terminal_task it is a bash script."""
    found: object = None
    match spec := row.spec:
        case MultipleChoice():
            indexes = [index for one in spec.eval.answer for index in choices_meant(one, spec.input.choices)]
            found = string.ascii_uppercase[indexes[0]] if indexes else None
        case ShortAnswer():
            found = str(spec.eval.accepted_answers[0])
        case FreeResponse():
            found = spec.eval.reference_answer
        case CodeCompletion():
            found = spec.eval.reference_solution or spec.eval.canonical_solution
        case RepoPatch():
            found = spec.eval.gold_patch
        case TerminalTask():
            found = spec.metadata.get("reference_solution")
    return found if isinstance(found, str) and found.strip() else None


def entries_under(path: Path) -> Iterator[Path]:
    """The path itself unless it is a folder, else all but the folders below it. Links are not followed."""
    if path.is_symlink() or not path.is_dir():
        yield path
        return
    for name in sorted(os.listdir(path)):  # noqa: PTH208
        yield from entries_under(path / name)


class RowDigests:
    """Fingerprints rows together with the files that they use, reading each of those once."""

    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._known: dict[Path, str] = {}

    def of(self, row: Row) -> str:
        pack = self._pack
        files = [*public_files(pack, row, paths.TASK_FILE), *evaluation_files(pack, row)]
        used = [(file.content, file.read_only) for file in files if isinstance(file.content, Path)]
        if isinstance(row.spec, TerminalTask):
            used.append((pack.eval_root / checker_folder(pack, row.spec), True))
        if row.environment.build:
            used.append((pack.folder / row.environment.build, True))
        parts = [
            row.family,
            {key: row.data.get(key) for key in ("input", "eval", "assets")},
            row.environment.model_dump(exclude_defaults=True),
            [(self.of_files(path), read_only) for path, read_only in used],
        ]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def of_files(self, root: Path) -> str:
        if root not in self._known:
            digest = hashlib.sha256()
            for path in entries_under(root):
                if path.is_file() and not path.is_symlink() and not _LITTER.intersection(path.parts[-2:]):
                    with path.open("rb") as file:
                        digest.update(os.fsencode(path.relative_to(root)))
                        digest.update(hashlib.file_digest(file, "sha256").digest())
            self._known[root] = digest.hexdigest()
        return self._known[root]
