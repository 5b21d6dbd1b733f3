"""Whether a path that a task names stays inside the task."""

import os
from pathlib import Path


def is_inside(folder: Path, path: str | Path, base: Path | None = None) -> bool:
    """`path` is relative to `base`, or else to `folder`. Symlinks count as what they point at."""
    written = str(path)
    if written.startswith("~") or "\0" in written:
        return False
    whole = os.path.join(base or folder, written)  # noqa: PTH118 (Path would drop each `.`, and is slower)
    if ".." not in whole and _has_no_links(str(folder), os.path.normpath(whole)):
        return True  # as most paths are, and far cheaper than resolving them
    try:
        root = os.path.realpath(folder).rstrip("/") + "/"
        # Some readers remove `link/..` before they look at the disk, and some after.
        return all(
            (os.path.realpath(form) + "/").startswith(root) for form in {whole, os.path.normpath(whole)}
        )
    except (OSError, ValueError):
        return False


def _has_no_links(folder: str, path: str) -> bool:
    """Whether `path` is written as `folder` or below it, with no symlink in between."""
    while path.startswith(f"{folder}/") and not os.path.islink(path):  # noqa: PTH114
        path = path.rpartition("/")[0]
    return path == folder


def joined(base: Path, path: str) -> Path:
    return Path(os.path.normpath(base / path))


def is_file(path: str | Path) -> bool:
    """Unlike `Path.is_file`, false also for a name that is too long or unreadable."""
    return os.path.isfile(path)  # noqa: PTH113


def is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112


def shown(path: Path, folder: Path) -> str:
    """A path as short as it can be said from `folder`."""
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)
