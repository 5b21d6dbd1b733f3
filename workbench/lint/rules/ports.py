"""The manifest's `ports` against the compose file."""

from collections.abc import Iterator

from workbench.formats.compose.ports import PortMapping
from workbench.formats.compose.service import Service
from workbench.formats.source import Edit, Fix
from workbench.formats.wording import closest, did_you_mean, listed
from workbench.formats.yaml_edits import add
from workbench.formats.yaml_nodes import Node
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Finding, rule

_DECLARED = "ports:\n  web: [8000]"


def _publishing(ports: str) -> str:
    return f"services:\n  web:\n    image: nginx\n    ports: [{ports}]"


@rule(
    Severity.ERROR,
    bad={"task.yaml": _DECLARED, "docker-compose.yaml": None},
    good={"task.yaml": _DECLARED, "docker-compose.yaml": _publishing('"8000"')},
)
def missing_compose(task: TaskContext) -> Iterator[Finding]:
    """The task declares `ports` but has no compose file.

    The services behind the ports are defined in `docker-compose.yaml`, beside `task.yaml`.
    """
    if task.ports and task.compose_path is None:
        near = closest("docker-compose.yaml", (path.name for path in task.folder.glob("*.*")), cutoff=0.6)
        remedy = f"Rename `{near}` to that." if near else "Write one, or remove `ports`."
        message = "`ports` needs a `docker-compose.yaml` beside the manifest."
        yield Finding(task.source, task.root["ports"].name_span, message, remedy)


@rule(
    Severity.ERROR,
    bad={"task.yaml": "ports:\n  www: [8000]", "docker-compose.yaml": _publishing('"8000"')},
    good={"task.yaml": _DECLARED, "docker-compose.yaml": _publishing('"8000"')},
)
def unknown_service(task: TaskContext) -> Iterator[Finding]:
    """`ports` names a service that the compose file does not start.

    The name is the key under `services`, not the `container_name` or the `hostname`.
    """
    project = task.compose
    if (
        not project
        or not project.is_complete
        or not project.whole_files[0].document.root["services"].is_mapping
    ):
        return
    for name, node in task.root["ports"].entries.items():
        service = project.services.get(name)
        if service is None:
            aliased = [
                k
                for k, s in task.services.items()
                if name in (s.get("container_name").text, s.get("hostname").text)
            ]
            choices = f"It has {listed(project.services, 'and')}." if project.services else "Define it there."
            remedy = (
                f"Use the service's own name, `{aliased[0]}`."
                if aliased
                else did_you_mean(name, project.services, choices)
            )
            yield Finding(task.source, node.name_span, f"The compose file has no service `{name}`.", remedy)
        elif not project.is_active(service):
            message = f"`{name}` is not started, because it has `profiles`."
            yield Finding(
                task.source, node.name_span, message, "Remove them, or set COMPOSE_PROFILES in `.env`."
            )


@rule(
    Severity.ERROR,
    bad={"task.yaml": _DECLARED, "docker-compose.yaml": _publishing('"8000:80"')},
    good={"task.yaml": "ports:\n  web: [80]", "docker-compose.yaml": _publishing('"8000:80"')},
    fixable=True,
)
def port_not_exposed(task: TaskContext) -> Iterator[Finding]:
    """A declared port is not among the service's container ports.

    In `8000:80` the container's port is 80, and that is the one to declare. Ranges, variables and the long
    form all count, and so does `expose`. Only TCP is routed.
    """
    for name, declared in task.ports.items():
        service = task.services.get(name)
        mappings = _offered(task, service) if service else None
        if service is None or mappings is None:
            continue
        for port, node in declared.items():
            protocols = {mapping.protocol for mapping in mappings if port in mapping.container}
            if protocols and "tcp" not in protocols:
                message = f"`{name}` offers port {port} only over {min(protocols).upper()}."
                yield Finding(task.source, node.span, message, "The agent can reach TCP ports only.")
            elif not protocols:
                remedy, fix = _remedy(task, service, mappings, port, node)
                yield Finding(task.source, node.span, f"`{name}` does not publish port {port}.", remedy, fix)


def _offered(task: TaskContext, service: Service) -> list[PortMapping] | None:
    """None where it cannot be told. A service in another's network is reached through that one's ports."""
    mode = service.get("network_mode").text
    owner = task.services.get(mode.removeprefix("service:")) if mode.startswith("service:") else service
    if owner is None or mode == "host" or mode.startswith("container:"):
        return None
    lists = [each.ports(key) for each in (owner, service) for key in ("ports", "expose")]
    return None if None in lists else [mapping for mappings in lists for mapping in mappings or ()]


def _remedy(
    task: TaskContext, service: Service, mappings: list[PortMapping], port: int, node: Node
) -> tuple[str, Fix | None]:
    declared = task.ports[service.name]
    for mapping in (mapping for mapping in mappings if port in mapping.host):
        inner = mapping.container[min(mapping.host.index(port), len(mapping.container) - 1)]
        is_safe = inner not in declared and f"_{port}" not in task.source.text
        fix = task.source.fix(f"Change to {inner}", Edit(*node.span, str(inner))) if is_safe else None
        return f"{port} is the host's side. Declare the container's port, {inner}.", fix
    spare = {
        mapping.container[0]: None
        for mapping in mappings
        if not any(p in mapping.container for p in declared)
    }
    if spare:  # more likely a slip in one of the two files than a port left out
        return f"It publishes {listed(spare, 'and')}. Declare that, or add {port} to its `ports`.", None
    definition = service.definition
    edits = (
        add(definition.source, definition.node, {"ports": [str(port)]})
        if not service.get("network_mode")
        else []
    )
    fix = definition.source.fix(f"Publish port {port}", *edits) if edits else None
    return f'Add "{port}" to its `ports` in {definition.source.path.name}.', fix
