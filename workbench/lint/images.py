"""What a build copies into its image."""

import fnmatch
import posixpath
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from os.path import lexists
from pathlib import Path

from workbench.formats.build_context import ignore_test
from workbench.formats.compose.builds import Build
from workbench.formats.compose.references import is_remote
from workbench.formats.dockerfile import Instruction
from workbench.formats.paths import is_file
from workbench.formats.source import Buffers

_MAX_PLACES = 20  # copies between stages can double them at every step

Copy = tuple[Instruction, str]  # a step, and one of its sources as it is written


def copied_sources(build: Build) -> Iterator[Copy]:
    """Each path or pattern that the image takes from the context."""
    for step in build.steps:
        if "from" not in step.flags:
            yield from ((step, word) for word in _sources(step))


def _sources(step: Instruction) -> list[str]:
    if step.keyword not in ("COPY", "ADD") or step.heredoc:
        return []
    return [word for word in step.words[:-1] if word and not is_remote(word) and "<<" not in word]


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


def copying_step(build: Build, path: Path, buffers: Buffers) -> Copy | None:
    """The step that takes one of the task's files from the context, if the file ends up in the image."""
    if build.target is None or not path.is_relative_to(build.context):
        return None
    relative = str(path.relative_to(build.context))
    held: dict[str, _Contents] = {}  # by each stage's name and by its number
    for number, stage in enumerate(build.stages):
        parent = held.get(stage.base.lower(), _Contents())
        contents = _Contents(parent.workdir, dict(parent.places))
        for step in stage.instructions:
            contents.follow(step, relative, held)
        held[stage.name or str(number)] = held[str(number)] = contents
        if stage is build.target:
            break
    found = next(iter(contents.places.values()), None)
    return None if found is None or ignore_test(build.context, build.dockerfile, buffers)(relative) else found


@dataclass
class _Contents:
    """Where one file is in a stage, each place with the step that first brought it in."""

    workdir: str = "/"
    places: dict[str, Copy] = field(default_factory=dict)

    def follow(self, step: Instruction, in_context: str, stages: Mapping[str, "_Contents"]) -> None:
        if step.keyword == "WORKDIR":
            self.workdir = posixpath.join(self.workdir, step.arguments.strip("\"' "))
        elif step.keyword == "RUN" and self.places:
            self._remove(f"{step.arguments}\n{step.heredoc}")
        for word in _sources(step):
            origins: Mapping[str, Copy] = {in_context: (step, word)}
            if "from" in step.flags:
                origins = stages.get(step.flags["from"].lower(), _Contents()).places
            excluded = re.findall(r"--exclude=(?:\S*/)?([^\s/]+)", step.arguments)
            for place, first in list(origins.items())[:_MAX_PLACES]:
                rest, name = _below(word, place), posixpath.basename(place)
                if rest is not None and not any(fnmatch.fnmatchcase(name, each) for each in excluded):
                    self.places[posixpath.join(self.workdir, step.words[-1], rest or name)] = first

    def _remove(self, commands: str) -> None:
        for word in " ".join(re.findall(r"\brm ([^&;|\n]*)", re.sub("[\"']", "", commands))).split():
            # A `cd` or the base image may have changed the folder, so the file's name alone counts too.
            by_name = "" if word.endswith("*") else posixpath.basename(word)
            for place in list(self.places):
                is_named = fnmatch.fnmatchcase(posixpath.basename(place), by_name)
                if is_named or _below(posixpath.join(self.workdir, word), place) is not None:
                    del self.places[place]


def _below(pattern: str, path: str) -> str | None:
    """What is left of `path` under `pattern`; None if that matches neither it nor a folder above it."""
    wanted, parts = ([part for part in _in_context(each).split("/") if part] for each in (pattern, path))
    is_match = len(wanted) <= len(parts) and all(map(fnmatch.fnmatchcase, parts, wanted))
    return "/".join(parts[len(wanted) :]) if is_match else None
