"""Checks that a row's files exist inside the pack, and have a place of their own in the workspace."""

import functools
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from workbench.formats.packs import paths
from workbench.formats.packs.families import TerminalTask
from workbench.formats.packs.lanes import entries_under, is_file_reference, public_target, resources
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.paths import is_file, is_folder, is_inside
from workbench.formats.source import MAX_FILE_BYTES
from workbench.formats.wording import did_you_mean
from workbench.formats.yaml_nodes import Keys, dotted
from workbench.lint.packs.faults import Fault

_ELSEWHERE = "Choose another path."


def unsafe_path(keys: Keys, path: str) -> Fault | None:
    if not (complaint := paths.why_unsafe(path)):
        return None
    rule = "path-outside-task" if paths.escapes(path) else "invalid-value"
    return Fault(rule, keys, f"`{dotted(keys)}` {complaint}.", "Write it like `data/input.csv`.")


def bad_target(keys: Keys, target: str, taken: dict[str, str]) -> Fault | None:
    """`taken` says, for each path that the workspace already has, what is there."""
    if fault := unsafe_path(keys, target):
        return fault
    as_folder = f"{paths.tidy(target)}/"
    for reserved in paths.RESERVED:
        if as_folder.startswith(f"{reserved}/"):
            message = f"`{target}` is reserved: `{reserved}` is kept for the evaluation."
            return Fault("path-collision", keys, message, _ELSEWHERE)
    return _collision(keys, target, taken)


def _collision(keys: Keys, target: str, taken: dict[str, str]) -> Fault | None:
    for other, what in taken.items():
        if paths.overlap(target, other):
            return Fault("path-collision", keys, f"`{target}` collides with {what} at `{other}`.", _ELSEWHERE)
    return None


def input_targets(names: Iterable[str]) -> dict[str, str]:
    return {public_target(name): f"the copy of `input.{name}`" for name in names}


class Places:
    """Looks at each file of the pack once, however many rows use it."""

    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._objection = functools.cache(self._look_at)
        self._checker_fault = functools.cache(self._look_at_checker)
        self._holds = functools.cache(self._is_in_pack)

    def root_faults(self) -> Iterator[Fault]:
        for name, root in self._pack.manifest.asset_roots:
            keys = ("asset_roots", name)
            if fault := unsafe_path(keys, root):
                yield fault
            elif not self._is_in_pack(self._pack.folder / root):
                message = f"`{root}` is a link that leads out of the pack."
                yield Fault("path-outside-task", keys, message, "Copy its files into the pack.")

    def faults(self, row: Row) -> Iterator[Fault]:
        hidden: list[str] = []
        if isinstance(row.spec, TerminalTask):
            checker = row.spec.eval.checker
            yield from filter(None, [self._checker_fault(checker.source, checker.path)])
            hidden.append(f"{self._pack.eval_root}/{checker.path}")
            if any(map(is_file_reference, row.data["eval"].values())):
                yield from self._references(row, hidden)
        if row.spec.assets:
            yield from self._assets(row, hidden)

    def source_fault(self, keys: Keys, root: Path, path: str) -> Fault | None:
        if fault := unsafe_path(keys, path):
            return fault
        objection = self._objection(root, path)
        return Fault(objection[0], keys, *objection[1:]) if objection else None

    def _assets(self, row: Row, hidden: list[str]) -> Iterator[Fault]:
        taken, root = input_targets(row.data.get("input") or ()), self._pack.public_root
        for index, asset in enumerate(row.spec.assets):
            keys: Keys = ("assets", index, "path")
            if fault := self.source_fault(keys, root, asset.path):
                yield fault
                continue
            source = f"{root}/{asset.path}"
            holds_eval_root = paths.is_within(str(self._pack.eval_root), source)
            if holds_eval_root or any(paths.overlap(source, path) for path in hidden):
                message = f"`{asset.path}` would hand the agent files that must stay hidden."
                yield Fault("path-collision", keys, message, "Keep the public and the eval root apart.")
            target = asset.path if asset.mount is None else asset.mount
            if fault := bad_target(
                keys if asset.mount is None else ("assets", index, "mount"), target, taken
            ):
                yield fault
            else:
                taken[paths.tidy(target)] = "another asset"

    def _look_at_checker(self, source: str, written: str) -> Fault | None:
        keys, path = ("eval", "checker", "path"), f"{self._pack.eval_root}/{paths.tidy(written)}"
        if fault := self.source_fault(keys, self._pack.eval_root, written):
            return fault
        if source == "script" and not is_file(path):
            return Fault("invalid-value", keys, f"`{written}` is a folder.", "Name the script in it.")
        if source == "script" and _has_crlf(path):
            message = f"`{written}` has Windows line ends, which bash reads as part of each command."
            return Fault("crlf-script", keys, message, "Save it with LF line ends.")
        if source == "pytest" and not path.endswith(".py") and is_file(path):
            remedy = 'Write "source": "script" to run it with bash.'
            return Fault("invalid-value", keys, f"`{written}` is not a Python file.", remedy)
        return None

    def _references(self, row: Row, hidden: list[str]) -> Iterator[Fault]:
        values = [resource for resource in resources(row) if resource.visibility != "public"]
        taken = {
            f"{paths.EVALUATION_LANE}/{resource.name}.json": f"the copy of `eval.{resource.name}`"
            for resource in values
            if not is_file_reference(resource.value)
        }
        for resource in values:
            if is_file_reference(resource.value):
                lane = paths.HIDDEN_LANE if resource.visibility == "hidden" else paths.EVALUATION_LANE
                if fault := self._reference(("eval", resource.name), resource.value, lane, taken):
                    yield fault
                else:
                    hidden.append(f"{self._pack.eval_root}/{resource.value['path']}")

    def _reference(self, keys: Keys, value: dict[str, Any], lane: str, taken: dict[str, str]) -> Fault | None:
        for key, kind, what in (
            ("path", str, "text"),
            ("mount", str | None, "text"),
            ("read_only", bool | None, "true or false"),
        ):
            if not isinstance(value.get(key), kind):
                message = f"`{dotted((*keys, key))}` must be {what}."
                return Fault("invalid-value", (*keys, key), message, "It names a file under the eval root.")
        if fault := self.source_fault((*keys, "path"), self._pack.eval_root, value["path"]):
            return fault
        keys = (*keys, "mount" if value.get("mount") else "path")
        target = value.get("mount") or f"{lane}/{value['path']}"
        if fault := unsafe_path(keys, target):
            return fault
        if not paths.tidy(target).startswith(f"{lane}/"):
            return Fault("invalid-value", keys, f"`{target}` leaves its lane.", f"Start it with `{lane}/`.")
        fault = _collision(keys, target, taken)
        taken[paths.tidy(target)] = f"`{dotted(keys[:-1])}`"
        return fault

    def _is_in_pack(self, path: Path) -> bool:
        return is_inside(self._pack.folder, path.absolute())

    def _look_at(self, root: Path, relative: str) -> tuple[str, str, str] | None:
        if _is_plain_file(root, relative) and self._holds(root):
            return None
        path = root / relative
        shown = os.path.relpath(path, self._pack.folder)
        try:
            path.lstat()
            links = [part for part in (path, *path.parents) if root in part.parents and part.is_symlink()]
            odd = links or [one for one in entries_under(path) if one.is_symlink() or not one.is_file()]
        except (OSError, UnicodeError) as error:
            names = [sibling.name for sibling in path.parent.glob("*")] if is_folder(path.parent) else []
            remedy = did_you_mean(path.name, names, f"The path counts from `{root.name}/`.")
            is_absent = isinstance(error, FileNotFoundError | NotADirectoryError | UnicodeError)
            return "missing-file", f"`{shown}` {'does not exist' if is_absent else 'cannot be read'}.", remedy
        if odd:
            message = f"`{os.path.relpath(odd[0], self._pack.folder)}` is a link or a special file."
            return "path-outside-task", message, "Put a plain copy in its place."
        return (
            None
            if self._is_in_pack(path)
            else ("path-outside-task", f"`{shown}` is outside the pack.", _ELSEWHERE)
        )


def _is_plain_file(root: Path, relative: str) -> bool:
    """With no link on the way. Most paths are, and pathlib would take ten times as long to say so."""
    path = str(root)
    try:
        for part in relative.split("/"):
            if stat.S_ISLNK(mode := os.lstat(path := f"{path}/{part}").st_mode):
                return False
    except (OSError, UnicodeError):
        return False
    return stat.S_ISREG(mode)


def _has_crlf(script: str) -> bool:
    try:
        with open(script, "rb") as file:  # noqa: PTH123
            return b"\r\n" in file.read(min(os.fstat(file.fileno()).st_size, MAX_FILE_BYTES))
    except OSError:
        return False
