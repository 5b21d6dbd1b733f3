"""What Compose itself would refuse."""

import re
from collections.abc import Iterator

from workbench.formats.compose.mounts import parse_mount
from workbench.formats.compose.ports import parse_port
from workbench.formats.compose.project import Project
from workbench.formats.compose.schema import schema_problems
from workbench.formats.compose.service import ComposeFile, Service, Setting
from workbench.formats.source import Problem
from workbench.formats.validation import missing_span
from workbench.formats.wording import described, did_you_mean
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Finding, rule

_DURATION = re.compile(r"0|[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h|d|w))+")
_SIZE = re.compile(r"(?i)-1|[0-9]+(\.[0-9]+)? ?[kmgtp]?i?b?")
_DURATIONS = (
    *(("healthcheck", key) for key in ("interval", "timeout", "start_period", "start_interval")),
    ("stop_grace_period",),
)
_SIZES = (
    ("mem_limit",),
    ("mem_reservation",),
    ("memswap_limit",),
    ("shm_size",),
    ("deploy", "resources", "limits", "memory"),
)
_FORMS = (
    *((keys, _DURATION, "a length of time", "Write it like `5s` or `1m30s`.") for keys in _DURATIONS),
    *((keys, _SIZE, "an amount of memory", "Write it like `512m` or `2g`.") for keys in _SIZES),
    (
        ("restart",),
        re.compile(r"no|always|unless-stopped|on-failure(:\d+)?"),
        "a restart policy",
        "Use `no`, `always`, `on-failure` or `unless-stopped`.",
    ),
)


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
    containers: dict[str, str] = {}
    for name, service in task.services.items():
        yield from _service_findings(service)
        yield from _undefined_resources(project, service)
        if (container := service.get("container_name")).text and containers.setdefault(
            container.text, name
        ) != name:
            yield _at(
                container, f"`{containers[container.text]}` has the same `container_name`.", "Remove it."
            )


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


def _service_findings(service: Service) -> Iterator[Finding]:
    if service.is_complete and not any(service.get(key) for key in ("image", "build", "provider")):
        message = f"`{service.name}` has neither an `image` nor a `build`."
        yield Finding(
            service.definition.source, service.definition.node.name_span, message, "Add one of them."
        )
    if service.get("network_mode").text and (networks := service.get("networks")).node.value:
        yield _at(networks, "A service cannot have both `network_mode` and `networks`.", "Keep one of them.")
    if (inline := service.get("build", "dockerfile_inline")) and service.get("build", "dockerfile"):
        yield _at(
            inline, "A build cannot have both `dockerfile` and `dockerfile_inline`.", "Keep one of them."
        )
    test = service.get("healthcheck", "test")
    if (first := test.node[0]).text and first.text not in ("CMD", "CMD-SHELL", "NONE"):
        remedy = "Start it with `CMD` for a program, or `CMD-SHELL` for a shell command."
        yield Finding(
            test.source, first.span, f"A healthcheck's list cannot start with `{first.text}`.", remedy
        )
    yield from _malformed_values(service)
    yield from _malformed_ports(service)


def _malformed_values(service: Service) -> Iterator[Finding]:
    for keys, pattern, kind, remedy in _FORMS:
        setting = service.get(*keys)
        node = setting.node
        if node.text and not pattern.fullmatch(node.text) and not setting.is_unset:
            yield _at(setting, f"{described(node.text)} is not {kind}.", remedy)


def _malformed_ports(service: Service) -> Iterator[Finding]:
    for entry in (
        entry for setting in service.every("ports") if setting.node.is_list for entry in setting.members()
    ):
        node = entry.node
        if entry.is_unset or not (node.raw or "target" in node) or isinstance(node.value, bool | None):
            continue
        try:
            parse_port(node.value)
        except ValueError as error:
            yield _at(
                entry, f"This port {error}.", 'Write "8080", or "80:8080" with the container\'s port last.'
            )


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
