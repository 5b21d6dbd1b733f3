"""The images that a task builds."""

from collections.abc import Iterator
from pathlib import Path

from workbench.formats.compose.builds import Build
from workbench.formats.compose.mounts import parse_mount
from workbench.formats.dockerfile import KEYWORDS
from workbench.formats.paths import is_file, is_folder, joined, shown
from workbench.formats.wording import closest, did_you_mean, listed
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.images import copying_step
from workbench.lint.rule import Finding, rule


def _built(context: str, files: dict[str, str | None]) -> dict[str, str | None]:
    return {"docker-compose.yaml": f"services:\n  web:\n    build: {context}", **files}


@rule(
    Severity.ERROR,
    bad=_built("./web", {"web/Dockerfile": None}),
    good=_built("./web", {"web/Dockerfile": "FROM nginx"}),
)
def missing_dockerfile(task: TaskContext) -> Iterator[Finding]:
    """A service's build has no Dockerfile.

    `context` starts at the compose file's folder, and `dockerfile` starts at the context.
    """
    for build in task.builds.values():
        if build.source is not None or is_file(build.path):
            continue
        has_context = is_folder(build.context)
        missing, parent = (
            (build.path, build.context) if has_context else (build.context, build.context.parent)
        )
        near = closest(missing.name, (path.name for path in parent.glob("*")) if is_folder(parent) else ())
        remedy = (
            f"Did you mean `{shown(parent / near, task.folder)}`?"
            if near
            else "Create it, or correct the path."
        )
        if is_file(build.context):
            message, remedy = "A build's context must be a folder.", "Name the file under `dockerfile`."
        else:
            message = f"{'' if has_context else 'The folder '}`{shown(missing, task.folder)}` does not exist."
        yield Finding(build.setting.source, build.setting.node.narrow_span, message, remedy)


@rule(
    Severity.ERROR,
    bad=_built("./web", {"web/Dockerfile": "FROM nginx\nRUN apt-get update &&\n    apt-get install -y curl"}),
    good=_built(
        "./web", {"web/Dockerfile": "FROM nginx\nRUN apt-get update && \\\n    apt-get install -y curl"}
    ),
)
def invalid_dockerfile(task: TaskContext) -> Iterator[Finding]:
    """Docker would refuse the Dockerfile.

    It has a line that is no instruction, lacks its `FROM`, or lacks the stage that `target` names.
    """
    for build in task.builds.values():
        source = build.source
        if source is None or _has_own_syntax(source.text):
            continue
        for step in build.instructions:
            if step.keyword not in KEYWORDS:
                word = source.slice(step.span).split()[0] if not build.inline else step.keyword
                remedy = did_you_mean(
                    step.keyword, KEYWORDS, "If it continues the line above, end that with `\\`."
                )
                yield Finding(
                    source,
                    build.span_of(step, word),
                    f"`{word[:40]}` is not a Dockerfile instruction.",
                    remedy,
                )
            elif step.keyword in ("COPY", "ADD") and len(step.words) < 2:
                yield Finding(
                    source,
                    build.span_of(step),
                    f"`{step.keyword}` needs a source and a destination.",
                    "Add it.",
                )
        yield from _stage_findings(build)


def _has_own_syntax(text: str) -> bool:
    first = text.partition("\n")[0].replace(" ", "")
    return first.startswith("#syntax=") and "docker/dockerfile" not in first


def _stage_findings(build: Build) -> Iterator[Finding]:
    assert build.source is not None
    first = next((step for step in build.instructions if step.keyword != "ARG"), None)
    target = build.service.get("build", "target")
    if first is None or (first.keyword in KEYWORDS and (first.keyword != "FROM" or not first.words)):
        span = build.span_of(first) if first else build.source.line_span(1)
        yield Finding(
            build.source, span, "A Dockerfile must start with `FROM` and an image.", "Add that line."
        )
    elif build.stages and build.target is None and not target.is_unset:
        names = [stage.name for stage in build.stages if stage.name]
        remedy = did_you_mean(target.text, names, f"Name one with `FROM image AS {target.text}`.")
        yield Finding(
            target.source, target.node.narrow_span, f"The Dockerfile has no stage `{target.text}`.", remedy
        )


@rule(
    Severity.WARNING,
    bad=_built(".", {"Dockerfile": "FROM nginx\nCOPY . /usr/share/nginx/html"}),
    good=_built(
        ".",
        {"Dockerfile": "FROM nginx\nCOPY . /usr/share/nginx/html", ".dockerignore": "solution.sh\ntask.yaml"},
    ),
)
def answer_in_image(task: TaskContext) -> Iterator[Finding]:
    """A service gets the solution script, or a manifest that holds the flag.

    An agent that can read that service's files, as many challenges intend, finds the answer without solving
    the task. The rule follows `COPY` and `ADD` into the final stage, `.dockerignore`, and bind mounts.
    """
    answers = [script.path for script in (task.scripts.get("solution"),) if script and script.source]
    if task.flag("value"):
        answers.append(task.source.path)

    def names(paths: list[Path]) -> str:
        return listed((shown(path, task.folder) for path in paths), "and")

    for build in task.builds.values():
        steps = {path: found for path in answers if (found := copying_step(build, path, task.buffers))}
        for step, word in dict.fromkeys(steps.values()) if build.source else ():
            assert build.source is not None
            message = f"This copies {names([p for p in steps if steps[p] == (step, word)])} into the image."
            remedy = "Copy only what the service needs, or list the rest in `.dockerignore`."
            yield Finding(build.source, build.span_of(step, word), message, remedy)
    for service in task.services.values():
        for entry in service.members("volumes"):
            mount = parse_mount(entry.node.value)
            mounted = joined(entry.file.base, mount.source)
            shared = [path for path in answers if path.is_relative_to(mounted)]
            if mount.kind == "bind" and shared and mounted.is_relative_to(task.folder):
                message = f"This mounts {names(shared)} in `{service.name}`."
                yield Finding(
                    entry.source, entry.node.narrow_span, message, "Mount only what the service needs."
                )
