"""Addresses that an instruction spells out."""

import re
from collections.abc import Iterator

from workbench.formats.templates import PLACEHOLDER, Route
from workbench.formats.yaml_edits import replace_in_text
from workbench.formats.yaml_nodes import Node
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Finding, rule

_LOCAL = r"(?i:localhost|host\.docker\.internal)|127\.0\.0\.1|0\.0\.0\.0|\[::1\]"
_DEFAULT_PORTS = {"http": 80, "https": 443}


@rule(
    Severity.ERROR,
    bad={"task.yaml": "instruction: Save http://localhost:8000/flag to /tmp/answer.txt."},
    good={"task.yaml": "instruction: Save {{web_url}}/flag to /tmp/answer.txt."},
    fixable=True,
)
def hardcoded_host(task: TaskContext) -> Iterator[Finding]:
    """The instruction spells out a service's address.

    The address depends on where the task runs, and only the variables follow it. This covers every URL of
    the local machine or of a declared service, and `host:port` or `nc host port` with a service's port. A
    task without `ports` may say what it likes.
    """
    if not task.ports:
        return
    hosts = "|".join([_LOCAL, *(re.escape(name) for name in task.ports if name)])
    address = re.compile(
        rf"(?:(?P<scheme>(?i:https?))://(?P<login>[^\s/@]{{1,200}}@)?|(?<![\w.{{-]))(?P<host>{hosts})(?![\w@-]|\.\w)"
        r"(?::(?P<port>\d{1,5})\b|:(?P<variable>\{\{\s*\w+\s*\}\})"
        r"|(?P<apart>,? (?:on |at )?(?:port |-[pP] ?)?)(?P<later>\d{1,5})\b)?",
        re.A,  # other alphabets put no space around an address
    )
    for node in task.instructions:
        for found in address.finditer(node.text):
            if finding := _judge(task, node, found):
                yield finding


def _judge(task: TaskContext, node: Node, found: re.Match[str]) -> Finding | None:
    scheme = (found["scheme"] or "").lower()
    is_spaced = bool(found["apart"]) and not scheme
    port = int(found["later"] if is_spaced else found["port"] or _DEFAULT_PORTS.get(scheme, 0))
    route = _route(task, found, port)
    is_command = re.search(
        r"\b(nc|ncat|netcat|telnet)( -\w+)* $", node.text[max(0, found.start() - 40) : found.start()]
    )
    is_prose = is_spaced and found["host"] in task.ports and not is_command
    if not scheme and (route is None or is_prose or found["variable"]):
        return None
    start, end = found.start(), found.start("apart") if found["apart"] and scheme else found.end()
    message = f"`{node.text[start:end]}` is a fixed address, which is wrong wherever else the task runs."
    span, fix = task.manifest.span_in(node, start, end), None
    example = route or (task.routes[0] if task.routes else Route(next(iter(task.ports)), 0, 0))
    takes_url = scheme == "http" and not found["login"]
    variable = _placeholder(task, example, "url" if takes_url else "host")
    if not PLACEHOLDER.fullmatch(variable):
        remedy = (
            f"Rename the service `{example.service}` with `_` in its name, so that a variable can name it."
        )
    elif is_spaced:
        remedy = f"Use `{variable}`, which is the host and the port with a colon between."
    elif route is None:
        remedy = f"Use a variable, such as `{variable}`, or leave out the `{scheme}://`."
    else:
        remedy = f"Use `{variable}`."
        edit = replace_in_text(
            task.manifest, node, start if takes_url else found.start("host"), end, variable
        )
        fix = task.source.fix(f"Use {variable}", edit) if edit else None
    return Finding(task.source, span, message, remedy, fix)


def _route(task: TaskContext, found: re.Match[str], port: int) -> Route | None:
    """The declared port that an address means, by its own number or by its number on the host."""
    routes = [
        route for route in task.routes if found["host"] not in task.ports or route.service == found["host"]
    ]
    if found["variable"]:
        name = found["variable"].strip("{} \t\n")
        return next((r for r in routes if name in (f"{r.service}_port", f"{r.service}_port_{r.port}")), None)
    published = (
        route
        for route in routes
        if route.service in task.services
        for mapping in task.services[route.service].ports() or ()
        if port in mapping.host and route.port in mapping.container
        if len(mapping.container) == 1 or mapping.host.index(port) == mapping.container.index(route.port)
    )
    direct = next((route for route in routes if route.port == port), None)
    return direct or next(published, None) if found["host"] in task.ports else next(published, None) or direct


def _placeholder(task: TaskContext, route: Route, kind: str) -> str:
    is_first = next(iter(task.ports[route.service]), 0) == route.port
    return "{{" + f"{route.service}_{kind}" + ("" if is_first else f"_{route.port}") + "}}"
