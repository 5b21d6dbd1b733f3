"""Where this workbench accepts more than the vendor's `dn` tool, and comments that silence nothing."""

from collections.abc import Iterator

from workbench.formats.compose.references import COMPOSE_TAGS
from workbench.formats.source import Edit, Source, Span
from workbench.formats.wording import did_you_mean
from workbench.formats.yaml_nodes import Keys, Node
from workbench.formats.yaml_scalars import quoted, yaml11_reading
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.registry import all_rules, task_rules
from workbench.lint.rule import Finding, rule
from workbench.lint.suppression import suppressions

_FREE_FORM = ("network", "model_params", "task_context")


@rule(
    Severity.WARNING,
    bad={"task.yaml": "tags: [web, no]"},
    good={"task.yaml": 'tags: [web, "no"]'},
    fixable=True,
)
def not_portable(task: TaskContext) -> Iterator[Finding]:
    """It works here, but the vendor's tool refuses it or reads it differently.

    That tool looks only for `task.yaml` and `docker-compose.yaml` or `.yml`. It reads YAML 1.1, in which
    unquoted `no`, `on`, `010`, `22:22` and `2025-01-31` are not what they seem. It refuses a list of
    instructions, and does not count `expose` as a port. It runs every script with bash, and knows neither
    Compose's `include` nor its tags; those are only noted.
    """
    yield from _file_names(task)
    for keys, node in task.root.walk():
        if not _reads_alike(keys):
            yield from _old_yaml(task.source, node)
        if node.key and keys[0] in ("ports", "models"):
            yield from _old_yaml(task.source, node.key)
    if (instruction := task.root["instruction"]).items:
        message = "The vendor's tool refuses a list of instructions."
        yield Finding(task.source, instruction.name_span, message, "Publish one task for each variant.")
    yield from _compose_ports(task)
    yield from _newer_compose(task)
    for script in task.scripts.values():
        if script.source and script.interpreter not in ("bash", "sh", "dash"):
            message = f"The vendor's smoke test runs this with bash, not {script.interpreter}."
            remedy = "To pass it too, call this file from a shell script."
            yield Finding(script.source, script.source.line_span(1), message, remedy, severity=Severity.INFO)


def _reads_alike(keys: Keys) -> bool:
    return keys[-1:] == ("overridable",) or any(
        key in _FREE_FORM or str(key).startswith("x-") for key in keys
    )


def _file_names(task: TaskContext) -> Iterator[Finding]:
    remedy = "Rename it to `{}`."
    if (name := task.source.path.name) != "task.yaml":
        yield Finding(
            task.source,
            Span(0, 0),
            f"The vendor's tool does not look for `{name}`.",
            remedy.format("task.yaml"),
        )
    path = task.compose_path
    if path and path.name not in ("docker-compose.yaml", "docker-compose.yml") and path in task.sources:
        message = f"The vendor's tool does not look for `{path.name}`."
        yield Finding(task.sources[path], Span(0, 0), message, remedy.format("docker-compose.yaml"))


def _old_yaml(source: Source, node: Node) -> Iterator[Finding]:
    if node.is_plain and (reading := yaml11_reading(node.raw)):
        meant = quoted(node.raw) if node.text else str(node.value)
        # Leading zeros may be part of a flag or a name, which another rule then asks to quote.
        fix = source.fix(f"Change to {meant}", Edit(*node.span, meant)) if node.text else None
        message = f"The vendor's tool reads unquoted `{node.raw}` as {reading}."
        yield Finding(
            source,
            node.span,
            message,
            f"Write {meant}." if node.text else "Quote it, or drop the zeros.",
            fix,
        )


def _compose_ports(task: TaskContext) -> Iterator[Finding]:
    for name, service in task.services.items():
        for entry in service.members("ports"):
            yield from _old_yaml(entry.source, entry.node)
        published, exposed = service.ports(), service.ports("expose")
        for port, node in task.ports.get(name, {}).items() if exposed and published is not None else ():
            if any(port in m.container for m in exposed or ()) and not any(
                port in m.container for m in published or ()
            ):
                message = f"Port {port} is only under `expose`, which the vendor's tool ignores."
                yield Finding(task.source, node.span, message, f"List it under the `ports` of `{name}`.")


def _newer_compose(task: TaskContext) -> Iterator[Finding]:
    main = task.compose.files.get(task.compose_path) if task.compose and task.compose_path else None
    if main is None:
        return
    source, root = main.document.source, main.document.root
    if root["include"] and ("services" not in root or task.ports.keys() - root["services"].entries.keys()):
        message, remedy = "The vendor's tool does not follow `include`.", "Define the services in this file."
        yield Finding(source, root["include"].name_span, message, remedy, severity=Severity.INFO)
    for _, node in root.walk() if "!" in source.text else ():
        if node.tag in COMPOSE_TAGS:
            message = f"The vendor's tool cannot read `{node.tag}`."
            yield Finding(source, node.name_span, message, "Write the service out.", severity=Severity.INFO)


@rule(
    Severity.WARNING,
    bad={"task.yaml": "difficulty: insane  # workbench: ignore[unknown-dificulty]"},
    good={"task.yaml": "difficulty: insane  # workbench: ignore[unknown-difficulty]"},
)
def unknown_rule(task: TaskContext) -> Iterator[Finding]:
    """A `# workbench: ignore[...]` comment names no rule.

    It silences nothing.
    """
    for source in task.sources.values():
        for name, span in (named for comment in suppressions(source) for named in comment.rules.items()):
            if name not in task_rules() and name not in all_rules():
                remedy = did_you_mean(name, all_rules(), "`workbench lint --explain all` lists the rules.")
                yield Finding(source, span, f"No rule is called `{name}`.", remedy)
