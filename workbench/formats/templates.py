"""The `{{variables}}` of an instruction: where their values come from, and filling them in."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal, Protocol

from workbench.base.errors import UserError

PLACEHOLDER = re.compile(r"\{\{\s*(\w+)\s*\}\}")
_NOTHING: Mapping[str, Any] = MappingProxyType({})

Ports = Mapping[str, Sequence[int]]


class HasPorts(Protocol):
    @property
    def ports(self) -> Ports: ...


@dataclass(frozen=True)
class Route:
    """A service's port, and the port on `localhost` that leads to it inside the sandboxes."""

    service: str
    port: int
    local_port: int


@dataclass(frozen=True)
class Variable:
    value: str
    source: Literal["ports", "provision", "--var"]


@dataclass(frozen=True)
class Rendered:
    text: str
    unresolved: list[str]  # each name once, in order of appearance


def routes(ports: Ports) -> list[Route]:
    """The first service to declare a port keeps its number; a later one gets a number nobody declared."""
    declared = {port for numbers in ports.values() for port in numbers}
    taken: set[int] = set()
    found = []
    for service, numbers in ports.items():
        for port in dict.fromkeys(numbers):
            local = port if port not in taken else _spare_port(port, declared | taken)
            taken.add(local)
            found.append(Route(service, port, local))
    return found


def _spare_port(port: int, used: set[int]) -> int:
    # Below 32768, where Linux starts to pick ports for outgoing connections.
    first = 10_000 + port % 10_000
    return next((spare for spare in range(first, 65_536) if spare not in used), port)


def port_variables(known_routes: Sequence[Route]) -> dict[str, Variable]:
    """A service's first port gives the plain names, and every port gives names that end in its number."""
    variables: dict[str, Variable] = {}
    for route in known_routes:
        host = f"localhost:{route.local_port}"
        values = {"url": f"http://{host}", "host": host, "port": str(route.local_port)}
        for suffix in ("", f"_{route.port}"):
            for kind, value in values.items():
                variables.setdefault(f"{route.service}_{kind}{suffix}", Variable(value, "ports"))
    return variables


def resolve_variables(
    manifest: HasPorts, provision: Mapping[str, Any] = _NOTHING, overrides: Mapping[str, str] = _NOTHING
) -> dict[str, Variable]:
    """Provision's output overrides the ports, and `overrides` both. A null from provision sets nothing."""
    return (
        port_variables(routes(manifest.ports))
        | {
            key: Variable(_as_text(value), "provision")
            for key, value in provision.items()
            if value is not None
        }
        | {key: Variable(value, "--var") for key, value in overrides.items()}
    )


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def render(text: str, variables: Mapping[str, Variable]) -> Rendered:
    """One pass: a value that holds a placeholder is not rendered again. Unknown names stay as written."""
    unresolved = [name for name in dict.fromkeys(PLACEHOLDER.findall(text)) if name not in variables]
    filled = PLACEHOLDER.sub(
        lambda found: variables[found[1]].value if found[1] in variables else found[0], text
    )
    return Rendered(filled, unresolved)


def environment_name(key: str) -> str:
    """The name under which scripts get a variable: `my-web_url` is `MY_WEB_URL`."""
    return re.sub(r"\W", "_", key).upper()


def parse_overrides(pairs: Iterable[str]) -> dict[str, str]:
    """The values of `--var KEY=VALUE`."""
    overrides = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or not re.fullmatch(r"[\w.-]+", key):
            raise UserError(f"--var takes KEY=VALUE, such as user=amy, and got `{pair}`.")
        overrides[key] = value
    return overrides
