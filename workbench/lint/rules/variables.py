"""Template variables that will have no value."""

import re
from collections.abc import Iterator

from workbench.formats.source import Edit, Fix, Span
from workbench.formats.templates import PLACEHOLDER, environment_name
from workbench.formats.wording import did_you_mean, listed, surely_meant
from workbench.formats.yaml_edits import add, replace_in_text
from workbench.formats.yaml_nodes import Node
from workbench.lint.context import Script, TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Finding, rule

_OF_A_SERVICE = re.compile(r"(?P<service>.+)_(?:url|host|port)(?:_(?P<port>\d{1,5}))?")
# Written like a variable, but never filled in: {{my-web_url}}, {{web_url | trim}}, {web_url}, ${WEB_URL}.
_LOOKALIKE = re.compile(
    r"\{\{ *(\w+(?:[ .-]\w+)+) *\}\}|\{\{ *(\w+) *\|[^{}\n]*\}\}"
    r"|(?<!\{)(?:\$?\{ *(\w+) *\}\}?|\$(\w+))|\{\{ *(\w+) *\}(?!\})"
)
_SHELL_VARIABLE = re.compile(r"\$\{?([A-Z][A-Z0-9_]*)\b(?!:?[-=+])")


@rule(
    Severity.WARNING,
    bad={"task.yaml": "instruction: Save {{web_ulr}}/flag to /tmp/answer.txt."},
    good={"task.yaml": "instruction: Save {{web_url}}/flag to /tmp/answer.txt."},
    fixable=True,
)
def unknown_variable(task: TaskContext) -> Iterator[Finding]:
    """Nothing gives a variable its value.

    Variables come from `ports` and from the JSON that provision prints; a name that the provision script
    mentions is taken on trust. Any other stops a run, unless `--var` supplies it. A placeholder holds only
    letters, digits and underscores, so none can name a service that has a hyphen. In scripts, it reports a
    misspelt `$WEB_URL`, and a `{{web_url}}`, which is filled in only in the instruction.
    """
    if _has_invalid_ports(task):
        return  # which variables were meant cannot be told
    for node in task.instructions:
        for found in PLACEHOLDER.finditer(node.text):
            if found[1] not in task.variables and not _may_be_provided(task, found[1]):
                yield _undefined(task, node, found)
        yield from _lookalikes(task, node)
    for script in task.scripts.values():
        yield from _in_script(task, script)


def _has_invalid_ports(task: TaskContext) -> bool:
    ports = task.root["ports"]
    if not ports.is_mapping:
        return ports.value is not None
    return any(not task.ports[name] and node.value != [] for name, node in ports.entries.items())


def _may_be_provided(task: TaskContext, name: str) -> bool:
    script = task.scripts.get("provision")
    is_unreadable = script is not None and script.source is None
    return is_unreadable or bool(re.search(rf"(?:(?<![\w$])|\\[nt]){re.escape(name)}\b", task.provision_text))


def _known(task: TaskContext) -> list[str]:
    return [name for name in (*task.variables, *task.provision_keys) if re.fullmatch(r"\w+", name)]


def _undefined(task: TaskContext, node: Node, found: re.Match[str]) -> Finding:
    name = found[1]
    whole = task.manifest.span_in(node, *found.span())
    inner = task.source.text.find(name, *whole) if task.source.slice(whole) == found.group() else -1
    span = Span(inner, inner + len(name)) if inner >= 0 else whole
    remedy, fix = _about_a_service(task, name)
    if not remedy:
        otherwise = "Print it from a provision script, or give it with `--var`."
        remedy = did_you_mean(name, _known(task), otherwise)
        if (meant := surely_meant(name, _known(task))) and inner >= 0:
            fix = task.source.fix(f"Change to {meant}", Edit(*span, meant))
    return Finding(task.source, span, f"Nothing sets `{name}`.", remedy, fix)


def _about_a_service(task: TaskContext, name: str) -> tuple[str, Fix | None]:
    """The remedy where the name does belong to a service, and something else is amiss."""
    parts = _OF_A_SERVICE.fullmatch(name)
    if not parts:
        return "", None
    wanted = environment_name(parts["service"])
    service = next((s for s in (*task.ports, *task.services) if environment_name(s) == wanted), None)
    if service and not re.fullmatch(r"\w+", service):
        mark, renamed = "a hyphen" if "-" in service else "a dot", re.sub(r"\W", "_", service)
        return f"No placeholder can name a service that has {mark}. Rename `{service}` to `{renamed}`.", None
    if service != parts["service"] or service is None or (task.ports.get(service) and not parts["port"]):
        return "", None
    mappings = (task.services[service].ports() if service in task.services else None) or []
    published = {port for mapping in mappings for port in mapping.container[:100]}
    ports = published & {int(parts["port"])} if parts["port"] else published
    if len(ports) != 1:
        declared = listed(task.ports.get(service, ()), "and")
        return (
            f"`{service}` declares only {declared}." if declared else f"Declare `{service}` in `ports`."
        ), None
    edits = add(task.source, task.root, {"ports": {service: list(ports)}})
    title = f"Declare port {min(ports)} of {service}"
    return f"{title} in `ports`.", task.source.fix(title, *edits) if edits else None


def _lookalikes(task: TaskContext, node: Node) -> Iterator[Finding]:
    for found in _LOOKALIKE.finditer(node.text):
        name = next(group for group in found.groups() if group)
        meant = next((key for key in task.variables if environment_name(key) == environment_name(name)), None)
        if meant is None:
            continue
        placeholder, fix = "{{" + meant + "}}", None
        if not PLACEHOLDER.fullmatch(placeholder):
            remedy = _about_a_service(task, meant)[0]
        else:
            remedy = f"Write `{placeholder}`."
            edit = replace_in_text(task.manifest, node, *found.span(), placeholder)
            if edit and "|" not in found.group():  # dropping a filter would change the meaning
                fix = task.source.fix(f"Change to {placeholder}", edit)
        message = f"`{found.group()}` is not a placeholder, so the agent would read it as it stands."
        yield Finding(task.source, task.manifest.span_in(node, *found.span()), message, remedy, fix)


def _in_script(task: TaskContext, script: Script) -> Iterator[Finding]:
    if not script.source or not script.is_shell or not task.variables:
        return
    source, known = script.source, [environment_name(name) for name in task.variables]
    code = re.sub(r"(?m)(?<!\S)#.*", lambda comment: " " * len(comment.group()), source.text)
    for found in PLACEHOLDER.finditer(code):
        if found[1] in task.variables and not re.search(r"\bsed\b|\breplace\b", code):
            remedy = f"Write `${environment_name(found[1])}`."
            yield Finding(
                source, Span(*found.span()), "Placeholders are not filled in inside scripts.", remedy
            )
    for found in _SHELL_VARIABLE.finditer(code):
        name = found[1]
        if name in known or not (meant := surely_meant(name, known)):
            continue
        is_assigned = re.search(rf"(?<![\w${{]){name}\b", code)
        if not is_assigned and not re.search(rf"(?i)(?<![\w${{]){name}\b", task.provision_text):
            fix = source.fix(f"Change to {meant}", Edit(*found.span(1), meant))
            yield Finding(
                source, Span(*found.span(1)), f"Nothing sets `${name}`.", f"Did you mean `{meant}`?", fix
            )
