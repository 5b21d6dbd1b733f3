"""Files that a task names, and how they are saved."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from workbench.formats.compose.project import included_paths
from workbench.formats.compose.service import Setting
from workbench.formats.paths import is_file, is_folder, shown
from workbench.formats.source import Fix, Span
from workbench.formats.wording import did_you_mean
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.encoding import encoding_problems
from workbench.lint.images import missing_sources
from workbench.lint.rule import Finding, rule

_SOLUTION = {"task.yaml": "solution:\n  script: solution.sh"}
_ENV_FILE = "services:\n  web:\n    image: nginx\n    env_file: web.env"


@rule(Severity.ERROR, bad={"task.yaml": "solution:\n  script: solve.sh"}, good=_SOLUTION)
def missing_script(task: TaskContext) -> Iterator[Finding]:
    """A `script` is not a file of the task.

    It is a path from the task's folder, not a command. Capitals count, even on a Mac, because the script
    runs on Linux.
    """
    for script in task.scripts.values():
        written = script.node.text
        if not script.is_inside or (is_file(script.path) and _is_spelt_as_stored(script.path)):
            continue
        if is_folder(script.path):
            message, remedy = f"`{written}` is a folder.", "Name the script inside it."
        elif re.search(r"\s", written) and _is_command(task, written):
            message, remedy = (
                "`script` is a file's path, not a command.",
                "Put the command in a file, and name that.",
            )
        elif "\\" in written:
            message, remedy = f"`{written}` does not exist.", "Write the path with `/`."
        else:
            message, remedy = f"`{written}` does not exist.", _nearest_file(task, script.path)
        yield Finding(task.source, script.node.narrow_span, message, remedy)


def _is_spelt_as_stored(path: Path) -> bool:
    return not path.name.isascii() or path.name in _names_in(path.parent)


def _is_command(task: TaskContext, written: str) -> bool:
    return (
        "\n" in written
        or "." not in written.split()[0]
        or any(is_file(task.folder / w) for w in written.split())
    )


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (several times as fast)
    except (OSError, ValueError):
        return []


def _nearest_file(task: TaskContext, path: Path) -> str:
    names = _names_in(task.folder)
    below = (task.folder / name / path.name for name in names[:100])
    if moved := next(
        (other for other in (task.folder / path.name, *below) if other != path and is_file(other)), None
    ):
        return f"Did you mean `{shown(moved, task.folder)}`?"
    siblings = [shown(path.parent / name, task.folder) for name in _names_in(path.parent)]
    return did_you_mean(shown(path, task.folder), siblings, "Create it, or correct the path.")


@rule(Severity.ERROR, bad={"task.yaml": "solution:\n  script: ../common/solution.sh"}, good=_SOLUTION)
def path_outside_task(task: TaskContext) -> Iterator[Finding]:
    """A path leads out of the task's or the pack's folder.

    Only that folder is copied for a run or published. An absolute path, `..` and a symlink can all lead out.
    """
    for script in task.scripts.values():
        if not script.is_inside:
            written = script.node.text
            how = "is absolute" if written.startswith("/") else "leads outside the task"
            remedy = "Keep the script in the task's folder, and give its path from there."
            yield Finding(task.source, script.node.narrow_span, f"`{written}` {how}.", remedy)


@rule(
    Severity.ERROR,
    bad={"docker-compose.yaml": _ENV_FILE, "web.env": None},
    good={"docker-compose.yaml": _ENV_FILE, "web.env": "DEBUG=1"},
)
def missing_file(task: TaskContext) -> Iterator[Finding]:
    """A file that is needed does not exist or cannot be read.

    For a task that is an env file, a secret, a compose file that is included or extended, or what a
    Dockerfile copies, which `.dockerignore` can hide. For a pack it is a row's asset, or a file that the
    tester names.
    """
    for reference in _compose_references(task):
        path = task.compose.path_of(reference) if task.compose else None
        if path and not is_file(path) and not is_folder(path):
            message = f"`{reference.text}` does not exist."
            yield Finding(reference.source, reference.node.narrow_span, message, _nearest_file(task, path))
    for build in task.builds.values():
        for step, word, is_ignored in missing_sources(build, task.buffers):
            assert build.source is not None
            if is_ignored:
                message, remedy = (
                    f"`.dockerignore` keeps `{word}` out of the build.",
                    "Remove its pattern there.",
                )
            else:
                message = f"`{word}` is not in the build's context, `{shown(build.context, task.folder)}`."
                remedy = did_you_mean(
                    word, _names_in(build.context), "Paths start at the context and cannot leave it."
                )
            yield Finding(build.source, build.span_of(step, word), message, remedy)


def _compose_references(task: TaskContext) -> Iterator[Setting]:
    project = task.compose
    if project is None:
        return
    for file in project.whole_files:
        for entry in Setting(file, file.document.root["include"]).members():
            yield from included_paths(entry)
    for service in task.services.values():
        yield from (layer["extends"]["file"] for layer in service.layers)
        for entry in (*service.members("env_file"), *service.members("label_file")):
            if not entry["required"] or str(entry["required"].node.value).lower() == "true":
                yield entry["path"] or entry
        for section in ("secrets", "configs"):
            used = (entry.text or entry["source"].text for entry in service.members(section))
            yield from (found["file"] for name in used if (found := project.resources(section).get(name)))


@rule(
    Severity.WARNING,
    bad={"task.yaml": "description: Café menu".encode("cp1252")},
    good={"task.yaml": "description: Café menu"},
    fixable=True,
)
def text_encoding(task: TaskContext) -> Iterator[Finding]:
    """The file is not saved as UTF-8.

    UTF-16 and Windows-1252 are read here, but other tools refuse them, and a code page can only be guessed.
    A byte-order mark is harmless in YAML. In a script, it spoils the first line.
    """
    scripts = {script.path for script in task.scripts.values()}
    for source in task.sources.values():
        if "\0" in source.text:
            continue
        for problem in encoding_problems(source):
            # A script's odd bytes may be a payload, which converting would change.
            fix = None if source.saved.is_guess and source.path in scripts else problem.fix
            yield Finding(source, problem.span, problem.message, problem.help, fix)
        if source.path in scripts and source.saved.bom and source.saved.encoding == "utf-8":
            message = "The script starts with a byte-order mark, which becomes part of its first line."
            fix = Fix("Remove the byte-order mark", source.path, to_utf8=True)
            yield Finding(
                source, Span(0, source.line_span(1).end), message, "Save it as UTF-8 without one.", fix
            )
