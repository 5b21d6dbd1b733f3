"""What a build copies into its image."""

import fnmatch
import posixpath
import re
from collections.abc import Iterator
from os.path import lexists
from pathlib import Path

from workbench.formats.build_context import ignore_test
from workbench.formats.compose.builds import Build
from workbench.formats.compose.references import is_remote
from workbench.formats.dockerfile import Instruction
from workbench.formats.paths import is_file
from workbench.formats.source import Buffers


def copied_sources(build: Build) -> Iterator[tuple[Instruction, str]]:
    """Each path or pattern that the image takes from the context, as it is written."""
    for step in build.steps:
        if step.keyword in ("COPY", "ADD") and "from" not in step.flags:
            yield from (
                (step, word) for word in step.words[:-1] if word and not is_remote(word) and "<<" not in word
            )


def _in_context(word: str) -> str:
    return posixpath.normpath(f"/{word}").lstrip("/")


def missing_sources(build: Build, buffers: Buffers) -> Iterator[tuple[Instruction, str, bool]]:
    """Plain paths that the build will not find, each with whether `.dockerignore` is the reason."""
    for step, word in copied_sources(build):
        has_spaces = not step.arguments.rstrip().endswith("]") and re.search("[\"'\\\\]", step.arguments)
        if re.search(r"[*?\[$\\\0]", word) or has_spaces:
            continue
        path = _in_context(word)
        if not lexists(build.context / path):
            yield step, word, False
        elif is_file(build.context / path) and ignore_test(build.context, build.dockerfile, buffers)(path):
            yield step, word, True


def copying_step(build: Build, path: Path, buffers: Buffers) -> tuple[Instruction, str] | None:
    """The step that leaves one of the task's files in the image, if any does."""
    if not path.is_relative_to(build.context):
        return None
    relative = path.relative_to(build.context)
    for step, word in copied_sources(build):
        pattern = Path(_in_context(word)).parts
        is_copied = len(pattern) <= len(relative.parts) and all(
            map(fnmatch.fnmatchcase, relative.parts, pattern)
        )
        excluded = re.findall(r"--exclude=(\S+)", step.arguments)
        later = (
            other.arguments + other.heredoc
            for other in build.steps
            if other.keyword == "RUN" and other.span > step.span
        )
        excluded += (
            word for command in later for rm in re.findall(r"\brm [^&;|\n]*", command) for word in rm.split()
        )
        is_dropped = any(
            fnmatch.fnmatchcase(path.name, posixpath.basename(name.strip("\"'"))) for name in excluded
        )
        if (
            is_copied
            and not is_dropped
            and not ignore_test(build.context, build.dockerfile, buffers)(str(relative))
        ):
            return step, word
    return None
