"""How a task's services start, and what they can reach."""

import re
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from workbench.formats.compose.project import Project
from workbench.formats.compose.service import ComposeFile, Service
from workbench.formats.host_access import host_access, outside_references
from workbench.formats.source import Source, Span
from workbench.formats.wording import did_you_mean
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Finding, rule

_SERVER = re.compile(
    r"(?<!//)serve|listen|daemon|nginx|unicorn|uvicorn|httpd|apache|sshd|socat|inetd|supervisord|php-fpm"
    r"|flask run|\bn(c|cat) -\w*l|\b(npm|yarn) start|\bapp\.(py|js)\b"
    r"|\b(mysqld|mariadbd|mongod|memcached)\b|^postgres\b|^--",  # options alone go to the image's own server
    re.I,
)
_JOB_NAME = re.compile(r"migrat|seed|init|setup", re.I)
_JOB_COMMAND = re.compile(rf"\b(echo|true|cp|chown|chmod|curl|sleep|tail)\b|{_JOB_NAME.pattern}", re.I)


def _services(*lines: str) -> dict[str, str]:
    return {"docker-compose.yaml": "\n".join(["services:", "  web:", "    image: nginx", *lines])}


@rule(
    Severity.ERROR,
    bad=_services("    depends_on: [database]", "  db:", "    image: postgres"),
    good=_services("    depends_on: [db]", "  db:", "    image: postgres"),
)
def unknown_dependency(task: TaskContext) -> Iterator[Finding]:
    """A service depends on one that is not started.

    Besides `depends_on`, this covers `links`, `volumes_from` and `network_mode: service:...`.
    """
    project = task.compose
    for service in task.services.values() if project and project.is_complete else ():
        for needed in service.dependencies():
            other = project.services.get(needed.name) if project else None
            if needed.name in task.services or needed.setting.is_unset or (other and not needed.is_required):
                continue
            node = needed.setting.node
            span = node.span if node.text else node.name_span
            if other is None:
                remedy = did_you_mean(
                    needed.name, task.services.keys() - {service.name}, "Define it, or remove this."
                )
                yield Finding(needed.setting.source, span, f"There is no service `{needed.name}`.", remedy)
            elif other.definition.node.is_mapping:
                message = f"`{needed.name}` is not started, because it has `profiles`."
                yield Finding(
                    needed.setting.source, span, message, "Remove them, or set `required: false` here."
                )


@rule(
    Severity.ERROR,
    bad=_services("    depends_on: [db]", "  db:", "    image: postgres", "    depends_on: [web]"),
    good=_services("    depends_on: [db]", "  db:", "    image: postgres"),
)
def dependency_cycle(task: TaskContext) -> Iterator[Finding]:
    """Services wait for one another in a circle.

    None of them can be the first to start.
    """
    graph = {name: {needed.name: needed for needed in s.dependencies()} for name, s in task.services.items()}
    while any(graph.values()):
        try:
            TopologicalSorter(graph).prepare()
            return
        except CycleError as error:
            cycle = error.args[1][::-1]
        for name, needed in pairwise(cycle):
            setting = graph[name].pop(needed).setting
            message = f"The services wait for one another: {' -> '.join(cycle[:10])}."
            span = setting.node.span if setting.text else setting.node.name_span
            yield Finding(setting.source, span, message, "Remove one of these dependencies.")


@rule(
    Severity.WARNING,
    bad=_services(),
    good=_services("    healthcheck:", "      test: [CMD, curl, -fs, http://localhost/]"),
)
def missing_healthcheck(task: TaskContext) -> Iterator[Finding]:
    """A long-running service has no healthcheck.

    It counts as ready before it can answer, so the task fails now and then, most often on a busy machine. A
    `HEALTHCHECK` in the Dockerfile counts. A job that finishes needs none: that is a service with no ports
    that others wait for with `service_completed_successfully`, that has `restart: "no"`, or whose name or
    command is a job's and not a server's.
    """
    conditions: dict[str, set[str]] = {}
    for needed in (needed for service in task.services.values() for needed in service.dependencies()):
        conditions.setdefault(needed.name, set()).add(needed.condition)
    for name, service in task.services.items():
        waits = conditions.get(name, set())
        if _may_have_healthcheck(task, service) or _is_a_job(task, service, waits):
            continue
        remedy = "Add a `healthcheck` whose `test` passes once it can answer."
        if "service_healthy" in waits:
            remedy = "Another service waits for it to be healthy, which fails unless its image has a check."
        yield Finding(
            service.definition.source,
            service.definition.node.name_span,
            f"`{name}` has no healthcheck.",
            remedy,
        )


def _may_have_healthcheck(task: TaskContext, service: Service) -> bool:
    test = service.get("healthcheck", "test").node
    if str(service.get("healthcheck", "disable").node.value).lower() == "true" or test[0].text == "NONE":
        return False
    if test.value or not service.is_complete or service.get("provider"):
        return True
    build = task.builds.get(service.name)
    if build is None or build.target is None:
        return bool(service.get("build"))  # its Dockerfile could not be read
    checks = [step.arguments.strip().upper() for step in build.steps if step.keyword == "HEALTHCHECK"]
    return bool(checks) and checks[-1] != "NONE"


def _is_a_job(task: TaskContext, service: Service, waits: set[str]) -> bool:
    if "service_completed_successfully" in waits:
        return True
    steps = task.builds[service.name].steps if service.name in task.builds else []
    offers_ports = (
        service.get("ports") or service.get("expose") or any(step.keyword == "EXPOSE" for step in steps)
    )
    restart = service.get("restart").text
    if (
        offers_ports
        or service.name in task.ports
        or "service_healthy" in waits
        or restart in ("always", "unless-stopped")
    ):
        return False
    command = " ".join(
        part.node.raw for key in ("entrypoint", "command") for part in service.get(key).members()
    )
    command = command or " ".join(step.arguments for step in steps if step.keyword in ("CMD", "ENTRYPOINT"))
    if restart == "no":
        return True
    if _SERVER.search(command):
        return False
    return bool(_JOB_NAME.search(service.name) or (command and (not waits or _JOB_COMMAND.search(command))))


@rule(
    Severity.WARNING,
    bad=_services("  client:", "    image: curlimages/curl"),
    good=_services("  visitor:", "    image: curlimages/curl"),
)
def reserved_service(task: TaskContext) -> Iterator[Finding]:
    """A service is called `client`.

    The format reserves that name. The agent has a sandbox of its own and needs no service.
    """
    if service := task.compose.services.get("client") if task.compose else None:
        definition = service.definition
        remedy = "Rename it, or remove it if it was meant for the agent."
        yield Finding(definition.source, definition.node.name_span, "The name `client` is reserved.", remedy)


@rule(
    Severity.WARNING,
    bad=_services("    volumes: [/var/run/docker.sock:/var/run/docker.sock]"),
    good=_services("    volumes: [./site:/usr/share/nginx/html]"),
)
def unsafe_compose(task: TaskContext) -> Iterator[Finding]:
    """The compose file reaches the machine that it runs on.

    That is: privileges, host namespaces, devices, dangerous capabilities, the Docker socket, networks and
    volumes of the host, and any mount, build or file outside the task. A run stops and asks for `--trust`,
    because the task may be a stranger's. Silencing this rule does not change that.
    """
    project, remedy = task.compose, "Remove it, or run the task with `--trust`."
    if project is None or task.compose_path is None:
        return
    for file in project.files.values():
        for access in host_access(_in_use(project, file), task.folder, file.base):
            span = file.document.root.nearest(access.keys).narrow_span
            yield Finding(file.document.source, span, f"{access.reason}.", remedy)
    main = project.files.get(task.compose_path)
    parsed = main.document if main else None
    for access in outside_references(
        task.compose_path, task.folder, task.compose_variables, task.buffers, parsed
    )[0]:
        file_found = project.files.get(access.path or task.compose_path) or main
        if not access.is_unchecked:
            source = file_found.document.source if file_found else Source.of("", task.compose_path)
            span = (
                file_found.document.root.nearest(access.keys).narrow_span
                if file_found and access.keys
                else Span(0, 0)
            )
            yield Finding(source, span, f"{access.reason}.", remedy)


def _in_use(project: Project, file: ComposeFile) -> dict[str, Any]:
    """The file's data, without the services that no run starts."""
    root = file.document.root
    if not root.is_mapping:
        return {}
    used = {layer.node for s in project.services.values() if project.is_active(s) for layer in s.layers}
    services = {name: node.value for name, node in root["services"].entries.items() if node in used}
    others: dict[str, Any] = root.value if file in project.whole_files else {}
    return others | {"services": services}
