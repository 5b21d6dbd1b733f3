"""The scripts that a task runs."""

import ast
import posixpath
import re
import warnings
from collections.abc import Iterator

from workbench.formats.compose.mounts import parse_mount
from workbench.formats.paths import is_file, joined
from workbench.formats.source import Fix, Source, Span
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.images import copied_sources
from workbench.lint.rule import Finding, rule
from workbench.lint.shell import shell_fault

_AGENT_SIDE = "verification:\n  script: verify.sh\n  where: agent"


@rule(
    Severity.ERROR,
    bad={"solution.sh": b"cd /tmp\r\necho 42 > answer.txt\r\n"},
    good={"solution.sh": "cd /tmp\necho 42 > answer.txt"},
    fixable=True,
)
def crlf_script(task: TaskContext) -> Iterator[Finding]:
    """A script has Windows line ends.

    Linux takes the carriage return as part of each line's last word, so commands are not found and files get
    the wrong names. For a shell script that a service starts with, this is a warning, since the image may
    convert it. `*.sh text eol=lf` in `.gitattributes` keeps Git from bringing them back.
    """
    own = [
        script.source for script in task.scripts.values() if script.source and "\0" not in script.source.text
    ]
    for source in (*own, *_service_scripts(task)):
        ends = source.saved.line_ends
        kind = "\r\n" if "\n" in ends else next(iter(ends), "")  # a lone \r among \n is data
        if kind in ends:
            yield Finding(
                source,
                source.line_span(ends.index(kind) + 1),
                f"The script has {'Windows (CRLF)' if len(kind) == 2 else 'old Mac (CR)'} line ends.",
                "Save it with LF line ends.",
                Fix("Use LF line ends", source.path, to_lf=True),
                None if source in own else Severity.WARNING,
            )


def _service_scripts(task: TaskContext) -> Iterator[Source]:
    """The task's `.sh` files that a service's command or its Dockerfile runs."""
    for name, service in task.services.items():
        build = task.builds.get(name)
        commands = [part.text for key in ("command", "entrypoint") for part in service.get(key).members()]
        commands += (
            step.arguments
            for step in (build.steps if build else ())
            if step.keyword in ("RUN", "CMD", "ENTRYPOINT")
        )
        text = " ".join(commands)
        names = set(re.findall(r"(?<![\w.-])[\w.-]+\.sh\b", text))
        if not names or re.search(r"dos2unix|\\r", text):
            continue
        places = [joined(build.context, word) for _, word in copied_sources(build)] if build else []
        places += (
            joined(entry.file.base, parse_mount(entry.node.value).source)
            for entry in service.members("volumes")
        )
        paths = {place if place.name == name else place / name for place in places for name in names}
        yield from (source for path in sorted(paths) if (source := task.read(path)))


@rule(
    Severity.ERROR,
    bad={"solution.sh": "if [ -d /tmp ]; then\n  echo 42 > /tmp/answer.txt"},
    good={"solution.sh": "if [ -d /tmp ]; then\n  echo 42 > /tmp/answer.txt\nfi"},
)
def shell_syntax(task: TaskContext) -> Iterator[Finding]:
    """Bash cannot parse a script.

    Your own bash reads it with `-n`, which runs nothing. A script runs under bash whatever it is called,
    unless a shebang names another interpreter.
    """
    for script in task.scripts.values():
        source = script.source
        if source is None or not script.is_shell or not (fault := shell_fault(source.text)):
            continue
        line = source.line_span(min(fault.line, source.text.rstrip().count("\n") + 1))
        token = re.compile(rf"(?<!\w){re.escape(fault.token)}|{re.escape(fault.token)}").search(
            source.text, *line
        )
        span, remedy = Span(*token.span()) if token and fault.token else line, fault.help
        if script.path.suffix == ".py":
            remedy = "It is run by bash. Start it with `#!/usr/bin/env python3`."
        yield Finding(
            source, span, fault.message, remedy, severity=None if fault.is_fatal else Severity.WARNING
        )


@rule(
    Severity.WARNING,
    bad={"solution.sh": "#!/usr/bin/env python3\nprint 42"},
    good={"solution.sh": "#!/usr/bin/env python3\nprint(42)"},
)
def python_syntax(task: TaskContext) -> Iterator[Finding]:
    """A Python script does not parse.

    It is a warning because the sandbox's Python may be newer than the one that runs the workbench.
    """
    for script in task.scripts.values():
        source = script.source
        if source is None or not re.fullmatch(r"python(3[.\d]*)?", script.interpreter):
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                ast.parse(source.text)
        except SyntaxError as error:
            line = source.line_span(error.lineno or 1)
            span = Span(source.offset(error.lineno or 1, error.offset or 1), line.end)
            yield Finding(
                source, span, f"Python cannot parse this: {error.msg}.", "Check this line and the one above."
            )
        except (ValueError, RecursionError, MemoryError):
            continue


@rule(
    Severity.WARNING,
    bad={"task.yaml": _AGENT_SIDE, "verify.sh": "cmp expected.txt /tmp/answer.txt", "expected.txt": "42"},
    good={"task.yaml": _AGENT_SIDE, "verify.sh": '[ "$(cat /tmp/answer.txt)" = 42 ]'},
)
def verifier_needs_sibling(task: TaskContext) -> Iterator[Finding]:
    """A verifier with `where: agent` uses another file of the task.

    Only the script itself is copied to the agent's sandbox.
    """
    script = task.scripts.get("verification")
    if not script or not script.source or task.root["verification"]["where"].text != "agent":
        return
    source = script.source
    beside = r"""dirname [^)\n]{1,30}\)"?/|\$\{?(?:SCRIPT_DIR|HERE)\}?"?/|(?<![\w/])/(?:home/user/)?task/"""
    changes_folder = re.search(r"\bcd\b|chdir", source.text)
    pattern = rf"({beside}|(?<![^\s<])(?:\./)?)(?P<name>[\w-][\w./-]*\.\w+)(?![\w/])"
    for found in re.finditer(pattern, source.text):
        name, line = found["name"], source.text[source.line_at(found.start()).start : found.start()]
        may_be_the_agents = found[1] in ("", "./") and (
            changes_folder
            or re.search(r"\b(echo|print)", line)
            or any(posixpath.basename(name) in node.text for node in task.instructions)
        )
        path = joined(script.path.parent, name)
        if not may_be_the_agents and "#" not in line and path != script.path and is_file(path):
            message = f"`{name}` will not be in the agent's sandbox."
            remedy = "Put what it holds into the verifier, or use `where: environment`."
            yield Finding(source, Span(*found.span("name")), message, remedy)
