"""Which files a candidate's patch may touch."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase, translate

from workbench.formats.packs.patches import NonCanonicalPatchError, split_patch

_SENSITIVE_ROOTS = {".github", ".gitlab", "ci", "pytest"}
_SENSITIVE_FOLDERS = {"test", "tests", "__pycache__"}
_SENSITIVE_NAMES = """
    conftest.py setup.py setup.cfg pyproject.toml tox.ini pipfile requirements.txt requirements-dev.txt
    requirements-test.txt package.json package-lock.json pnpm-lock.yaml cargo.toml go.mod go.sum pytest.*
    noxfile.* *.lock *.sh *.bash *.zsh sitecustomize.py usercustomize.py *.pth
"""
_SENSITIVE_NAME = re.compile("|".join(map(translate, _SENSITIVE_NAMES.split())))
# `python -m pytest` looks in the repository first, for modules and for plugins.
_RUNNER_MODULES = {"_pytest", "pluggy", "iniconfig", "py", "packaging", "pygments", *sys.stdlib_module_names}
_AT_THE_TOP = re.compile(
    r"(\w+)(?:/__init__)?\.(?:py|pyc|(?:[\w-]+\.)?so)|.*-info/entry_points\.txt|\.pytest\.\w+"
)


@dataclass(frozen=True)
class ScreenedPatch:
    """What is left of a patch to apply. With a `failure_reason`, nothing may be applied."""

    text: str = ""
    paths: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    denied: dict[str, str] = field(default_factory=dict)
    failure_reason: str | None = None
    message: str = ""


@dataclass(frozen=True)
class PatchPolicy:
    allow_paths: Sequence[str] = ()
    allow_sensitive_paths: Sequence[str] = ()
    patch_preserved_paths: Sequence[str] = ()

    def screen(self, patch: str) -> ScreenedPatch:
        if not patch.strip():
            return ScreenedPatch(failure_reason="empty_candidate_patch", message="The patch is empty.")
        try:
            files = split_patch(patch)
        except NonCanonicalPatchError as error:
            message = f"The patch is not in git's format: {error}."
            return ScreenedPatch(failure_reason="noncanonical_candidate_patch", message=message)
        everything = {path for file in files for path in file.paths}
        kept = [
            file for file in files if not any(_matches(p, self.patch_preserved_paths) for p in file.paths)
        ]
        paths = tuple(sorted({path for file in kept for path in file.paths}))
        dropped = tuple(sorted(everything.difference(paths)))
        new = {path for file in kept if file.is_new for path in file.paths}
        denied = {path: why for path in paths if (why := self._objection(path, is_new=path in new))}
        denied |= {path: why for path in sorted(everything) if (why := _never_allowed(path))}
        if denied:
            path, why = next(iter(denied.items()))
            message = f"The patch may not change {path}: it {why}."
            return ScreenedPatch("", paths, dropped, denied, "candidate_patch_policy_violation", message)
        if not kept:
            message = "The patch changes only files that patch_preserved_paths keeps as they are."
            return ScreenedPatch("", paths, dropped, {}, "empty_filtered_candidate_patch", message)
        return ScreenedPatch("".join(file.text for file in kept), paths, dropped)

    def _objection(self, path: str, *, is_new: bool) -> str | None:
        if self.allow_paths and not _matches(path, self.allow_paths):
            return "matches nothing in allow_paths"
        if _matches(path, self.allow_sensitive_paths):
            return None
        if is_sensitive(path):
            return "is a test, build or CI file, and is not in allow_sensitive_paths"
        if is_new and _reaches_the_runner(path):
            return "would be loaded by Python's test runners, and is not in allow_sensitive_paths"
        return None


def is_sensitive(path: str) -> bool:
    parts = _parts(path.lower())
    return bool(parts) and (
        parts[0] in _SENSITIVE_ROOTS
        or not _SENSITIVE_FOLDERS.isdisjoint(parts)
        or bool(_SENSITIVE_NAME.match(parts[-1]))
    )


def _reaches_the_runner(path: str) -> bool:
    match = _AT_THE_TOP.fullmatch("/".join(_parts(path)))
    return match is not None and match[1] in (None, *_RUNNER_MODULES)


def _never_allowed(path: str) -> str | None:
    parts = _parts(path)
    if not parts or path.startswith("/") or ".." in parts:
        return "is outside the repository"
    return "is reserved for the evaluation" if parts[0].lower() == "securebench" else None


def _matches(path: str, patterns: Sequence[str]) -> bool:
    path = "/".join(_parts(path))
    return any(
        fnmatchcase(path, pattern) or path == pattern or path.startswith(f"{pattern}/")
        for pattern in ("/".join(_parts(pattern)) for pattern in patterns)
    )


def _parts(path: str) -> list[str]:
    return [part for part in path.split("/") if part not in ("", ".")]
