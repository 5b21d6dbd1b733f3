"""A Dockerfile's instructions and stages, with their places."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from workbench.formats.compose.interpolation import interpolate
from workbench.formats.source import Span

KEYWORDS = (
    *("ADD", "ARG", "CMD", "COPY", "ENTRYPOINT", "ENV", "EXPOSE", "FROM", "HEALTHCHECK", "LABEL"),
    *("MAINTAINER", "ONBUILD", "RUN", "SHELL", "STOPSIGNAL", "USER", "VOLUME", "WORKDIR"),
)
_ESCAPE = re.compile(r"(?:#\s*\w+\s*=.*\n)*?#\s*escape\s*=\s*`", re.I)
# Quoted text is matched too, only to be passed over.
_HEREDOC = re.compile(
    r"""'[^']*'|"(?:\\.|[^"\\])*"|(?<!\S)\d*<<-?\s*(?:"([^"]+)"|'([^']+)'|\\?([A-Za-z_][\w.-]*))(?!\S)"""
)
_FLAGS = re.compile(r"(?:--\S+\s+)*")


@dataclass(frozen=True)
class Instruction:
    keyword: str  # in upper case
    arguments: str  # with continued lines joined
    span: Span
    heredoc: str = ""

    @property
    def flags(self) -> dict[str, str]:
        found = _FLAGS.match(self.arguments)
        return dict(flag[2:].partition("=")[::2] for flag in found.group().split()) if found else {}

    @property
    def words(self) -> list[str]:
        """The arguments after the flags, from either the JSON form or the plain one."""
        rest = _FLAGS.sub("", self.arguments, count=1)
        try:
            listed = json.loads(rest) if rest.startswith("[") else None
        except (ValueError, RecursionError):
            listed = None
        return [str(word) for word in listed] if listed else [word.strip("\"'") for word in rest.split()]


@dataclass
class Stage:
    base: str  # an image, or an earlier stage's name
    name: str
    parent: "Stage | None"
    instructions: list[Instruction] = field(default_factory=list)

    def inherited(self) -> list[Instruction]:
        """Its instructions, after those of the stages that it starts from."""
        stage: Stage | None = self
        found: list[Instruction] = []
        while stage:
            found[:0] = stage.instructions
            stage = stage.parent
        return found


def parse_dockerfile(text: str) -> list[Instruction]:
    escape = "`" if _ESCAPE.match(text) else "\\"
    lines = re.finditer(r"^.*$", text, re.M)
    instructions = []
    for first in lines:
        if _is_blank(first.group()):
            continue
        line, joined = first, ""
        while (part := line.group().rstrip()).endswith(escape):
            joined += part[:-1]
            following = next((later for later in lines if not _is_blank(later.group())), None)
            if following is None:
                break
            line = following
        else:
            joined += part
        keyword, arguments = [*joined.split(None, 1), "", ""][:2]
        takes_heredoc = keyword.upper() in ("RUN", "COPY", "ADD", "ONBUILD")
        heredoc = "\n".join(_heredoc_lines(arguments, lines)) if takes_heredoc else ""
        span = Span(first.end() - len(first.group().lstrip()), line.end())
        instructions.append(Instruction(keyword.upper(), arguments, span, heredoc))
    return instructions


def _is_blank(line: str) -> bool:
    return line.lstrip()[:1] in ("", "#")


def _heredoc_lines(arguments: str, lines: Iterator[re.Match[str]]) -> Iterator[str]:
    for marker in filter(None, map("".join, _HEREDOC.findall(arguments))):
        for line in lines:
            if line.group().strip() == marker:
                break
            yield line.group()


def stages(instructions: list[Instruction], build_args: Mapping[str, str] | None = None) -> list[Stage]:
    arguments = dict(build_args or {})
    found: list[Stage] = []
    named: dict[str, Stage] = {}
    for instruction in instructions:
        if instruction.keyword == "FROM" and (words := instruction.words):
            base = interpolate(words[0], arguments).text
            found.append(Stage(base, words[2].lower() if len(words) > 2 else "", named.get(base.lower())))
            if found[-1].name:
                named[found[-1].name] = found[-1]
        elif found:
            found[-1].instructions.append(instruction)
        elif instruction.keyword == "ARG":
            for name, _, default in (word.partition("=") for word in instruction.arguments.split()):
                arguments.setdefault(name, interpolate(default.strip("\"'"), arguments).text)
    return found


def base_images(text: str, build_args: Mapping[str, str] | None = None) -> list[str]:
    """The images that a build takes from outside itself, in `FROM` and `COPY --from`, each once."""
    found = stages(parse_dockerfile(text.removeprefix("\ufeff")), build_args)
    own = {stage.name for stage in found} | {str(number) for number in range(len(found))}
    copied = [
        step.flags.get("from", "") for stage in found for step in stage.instructions if step.keyword == "COPY"
    ]
    images = [stage.base for stage in found if not stage.parent] + [
        name for name in copied if name.lower() not in own
    ]
    return [image for image in dict.fromkeys(images) if image not in ("", "scratch") and "$" not in image]
