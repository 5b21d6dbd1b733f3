"""What a service's `build` points at."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from workbench.formats.compose.project import Project
from workbench.formats.compose.service import Service, Setting
from workbench.formats.dockerfile import Instruction, Stage, parse_dockerfile, stages
from workbench.formats.paths import is_file, is_inside, joined
from workbench.formats.source import Source, Span, read_source


@dataclass
class Build:
    service: Service
    setting: Setting  # the narrowest one that names the Dockerfile
    context: Path
    dockerfile: str  # relative to the context
    source: Source | None  # None if the Dockerfile cannot be read
    inline: Setting

    @property
    def path(self) -> Path:
        return joined(self.context, self.dockerfile)

    @cached_property
    def instructions(self) -> list[Instruction]:
        return parse_dockerfile(self.inline.text or (self.source.text if self.source else ""))

    @cached_property
    def stages(self) -> list[Stage]:
        return stages(self.instructions)

    @cached_property
    def target(self) -> Stage | None:
        """The stage that becomes the image."""
        wanted = self.service.get("build", "target").text.lower()
        return next((stage for stage in reversed(self.stages) if wanted in ("", stage.name)), None)

    @cached_property
    def steps(self) -> list[Instruction]:
        """The instructions that shape the image."""
        return self.target.inherited() if self.target else []

    def span_of(self, step: Instruction, word: str = "") -> Span:
        """Where a step, or one word of it, is written in `source`."""
        assert self.source is not None
        whole = self.inline.node.span if self.inline else step.span
        start = self.source.text.find(step.keyword, *whole) if self.inline else whole.start
        skipped = start + len(step.keyword) if word.upper() != step.keyword else start
        found = self.source.text.find(word, skipped, whole.end) if word and start >= 0 else -1
        if found >= 0:
            return Span(found, found + len(word))
        return self.inline.node.name_span if self.inline else Span(start, self.source.line_at(start).end)


def build_of(project: Project, service: Service) -> Build | None:
    """None if the service has no build, or one that is outside the task or waits for a variable."""
    builds = [build for build in service.every("build") if build.text or build.node.is_mapping]
    if not builds or not service.is_complete:
        return None
    named = [
        place for build in builds if (place := build["context"] if build.node.is_mapping else build).text
    ]
    context = project.path_of(named[0]) if named else builds[0].file.base
    dockerfile, inline = service.get("build", "dockerfile"), service.get("build", "dockerfile_inline")
    name = dockerfile.text or "Dockerfile"
    if context is None or dockerfile.is_unset or any(build["context"].is_unset for build in builds):
        return None
    if not dockerfile and not is_file(context / name) and is_file(context / "dockerfile"):
        name = "dockerfile"  # Docker falls back to this spelling
    if not is_inside(project.folder, name, context):
        return None
    build = Build(service, dockerfile or [*named, *builds][0], context, name, None, inline)
    try:
        build.source = inline.source if inline else read_source(build.path, project.buffers)
    except OSError:
        build.source = None
    return build
