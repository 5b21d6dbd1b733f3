"""What Compose itself would refuse."""

from collections.abc import Iterator

from workbench.formats.complaints import missing_span
from workbench.formats.compose.mounts import parse_mount
from workbench.formats.compose.project import Project
from workbench.formats.compose.schema import schema_problems
from workbench.formats.compose.service import ComposeFile, Service, Setting
from workbench.formats.compose.values import shell_operator, value_faults
from workbench.formats.source import Problem
from workbench.formats.wording import did_you_mean
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Finding, rule

_ORIGINS = {"file", "environment", "content", "external", "driver"}


@rule(
    Severity.ERROR,
    bad={"docker-compose.yaml": "services:\n  web:\n    image: nginx\n    enviroment: [DEBUG=1]"},
    good={"docker-compose.yaml": "services:\n  web:\n    image: nginx\n    environment: [DEBUG=1]"},
    fixable=True,
)
def invalid_compose(task: TaskContext) -> Iterator[Finding]:
    """Compose would refuse the file.

    It is checked against the Compose specification's schema, after anchors, `extends` and variables are
    resolved. Then come the checks that Compose makes afterwards: every service has an image or a build,
    ports and times are well formed, and each network, volume and secret that is used is defined.
    """
    project = task.compose
    if project is None:
        return
    for file in project.files.values():
        for problem in _file_problems(project, file):
            yield Finding(file.document.source, problem.span, problem.message, problem.help, problem.fix)
    for wanted, fault in project.broken_extends:
        yield _at(
            wanted,
            f"The service to extend, `{wanted.text}`, {fault}.",
            did_you_mean(wanted.text, project.services),
        )
    for section in ("secrets", "configs"):
        for name, found in project.resources(section).items():
            if found.node.is_mapping and not found.node.entries.keys() & _ORIGINS:
                yield _at(found, f"`{name}` does not say where its content is.", "Add `file`.")
    containers: dict[str, str] = {}
    for name, service in task.services.items():
        yield from _service_findings(service)
        yield from _undefined_resources(project, service)
        container = service.get("container_name")
        if container.text and (first := containers.setdefault(container.text, name)) != name:
            yield _at(container, f"`{first}` has the same `container_name`.", "Remove it.")


def _at(setting: Setting, message: str, remedy: str) -> Finding:
    return Finding(setting.source, setting.node.narrow_span, message, remedy)


def _file_problems(project: Project, file: ComposeFile) -> Iterator[Problem]:
    source, root = file.document.source, file.document.root
    if not root:
        return
    is_main = file is next(iter(project.files.values()))
    if is_main and (
        root.value is None or (root.is_mapping and not root.entries.keys() & {"services", "include"})
    ):
        remedy = "Put each service under `services:`, or delete the file if the task has none."
        yield Problem("", missing_span(source, root), "The compose file has no `services`.", remedy)
        if not root.is_mapping or any(child["image"] or child["build"] for child in root.entries.values()):
            return
    if file in project.whole_files or not root.is_mapping:
        yield from schema_problems(source, root) if root.value is not None else ()
    else:
        used = {layer.node for service in project.services.values() for layer in service.layers}
        for name, node in root["services"].entries.items():
            yield from schema_problems(source, node, ("services", name)) if node in used else ()
    for node in file.malformed:
        remedy = "Write `${NAME}` or `${NAME:-default}`. For a `$` that the container should see, write `$$`."
        yield Problem("", node.narrow_span, "Compose cannot read a `${...}` in this value.", remedy)


def _is_given(setting: Setting) -> bool:
    return bool(setting) and (setting.node.value != "" or setting.is_unset)


def _service_findings(service: Service) -> Iterator[Finding]:
    if service.is_complete and not any(_is_given(service.get(key)) for key in ("image", "build", "provider")):
        message = f"`{service.name}` has neither an `image` nor a `build`."
        yield Finding(
            service.definition.source, service.definition.node.name_span, message, "Add one of them."
        )
    yield from (_at(*fault) for fault in value_faults(service))


def _undefined_resources(project: Project, service: Service) -> Iterator[Finding]:
    used = [
        ("networks", name, entry)
        for each in service.every("networks")
        for name, entry in each.names()
        if name != "default"
    ]
    for entry in service.members("volumes"):
        mount = parse_mount(entry.node.value)
        if mount.kind == "volume" and mount.source and (entry.text or entry["source"]):
            used.append(("volumes", mount.source, entry))
    for keys in (("secrets",), ("configs",), ("build", "secrets")):
        used += ((keys[-1], entry.text or entry["source"].text, entry) for entry in service.members(*keys))
    for section, name, entry in used:
        defined = project.resources(section)
        if name and name not in defined and project.is_complete and not entry.is_unset:
            remedy = f"Define it under the top-level `{section}`."
            if section == "volumes":
                remedy = (
                    f"For a folder of the task, write `./{name}`. For a volume, define it under `volumes`."
                )
            message = f"The {section.removesuffix('s')} `{name}` is not defined."
            yield Finding(entry.source, entry.node.name_span, message, did_you_mean(name, defined, remedy))


@rule(
    Severity.WARNING,
    bad={"docker-compose.yaml": "services:\n  web:\n    image: nginx\n    command: seed && serve"},
    good={"docker-compose.yaml": "services:\n  web:\n    image: nginx\n    command: [sh, -c, seed && serve]"},
)
def command_needs_shell(task: TaskContext) -> Iterator[Finding]:
    """A service's command uses `&&`, `|`, `;` or `>`, and no shell reads it.

    Compose splits the text into words and runs the first. What follows the operator never runs.
    """
    for service in task.services.values():
        for command in (service.get("command"), service.get("entrypoint")):
            if operator := shell_operator(command.text):
                span = command.file.document.span_in(command.node, *operator.span())
                message = f"No shell reads this command, so `{operator.group()}` does not work."
                yield Finding(command.source, span, message, 'Write it as `[sh, -c, "..."]`.')
