"""The files that a build can see."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from workbench.formats.paths import is_file
from workbench.formats.source import NO_BUFFERS, Buffers, read_source


def context_files(context: Path, dockerfile: str | Path = "Dockerfile") -> list[str]:
    """Sorted relative paths of the files, links and empty folders that `.dockerignore` leaves in."""
    patterns = _patterns(context, dockerfile, NO_BUFFERS)
    is_ignored = _matcher(patterns)
    can_skip_folders = not any(pattern.startswith("!") for pattern in patterns)
    kept = []
    for parent, folders, files in os.walk(context):
        here = Path(parent).relative_to(context)
        links = [name for name in folders if Path(parent, name).is_symlink()]
        paths = [str(here / name) for name in files + links] if files or folders else [str(here)]
        kept += [path for path in paths if path != "." and not is_ignored(path)]
        if can_skip_folders:
            folders[:] = [name for name in folders if not is_ignored(str(here / name))]
    return sorted(kept)


def ignore_test(
    context: Path, dockerfile: str | Path, buffers: Buffers = NO_BUFFERS
) -> Callable[[str], bool]:
    """Tells whether a path, relative to the context, is kept out of the build."""
    return _matcher(_patterns(context, dockerfile, buffers))


def _patterns(context: Path, dockerfile: str | Path, buffers: Buffers) -> list[str]:
    for path in (context / f"{dockerfile}.dockerignore", context / ".dockerignore"):
        if is_file(path):
            with suppress(OSError):  # then the build fails, and says why
                lines = read_source(path, buffers).text.split("\n")
                return [line.strip() for line in lines if line.strip() and not line.startswith("#")]
    return []


def _matcher(patterns: list[str]) -> Callable[[str], bool]:
    if not patterns:
        return lambda path: False
    from docker.utils.build import Pattern
    from docker.utils.fnmatch import translate

    rules = []
    for pattern in map(Pattern, patterns):
        with suppress(re.error):  # the build reports a malformed pattern
            rules.append((re.compile(translate(pattern.cleaned_pattern)), pattern.exclusion))

    def is_ignored(path: str) -> bool:
        # The SDK's own matcher folds case and overlooks `**/folder`, so it disagrees with the engine.
        lineage = [path, *map(str, Path(path).parents[:-1])]
        for expression, is_exception in reversed(rules):
            if any(map(expression.match, lineage)):
                return not is_exception
        return False

    return is_ignored
