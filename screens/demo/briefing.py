"""The instruction and the addresses, as they are true on this machine."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from workbench.engine.options import RunOptions
from workbench.formats.manifest import TaskManifest
from workbench.formats.templates import PLACEHOLDER, Route, Variable, port_variables, render

_LOOPBACK_PORT = re.compile(r"(?:(?<=\blocalhost:)|(?<=\b127\.0\.0\.1:))\d{1,5}\b")
_BULLET = re.compile(r"(?:[-*•]|\d+[.)]) ")
_FULL_LINE = 60


@dataclass(frozen=True)
class Link:
    service: str
    address: str  # a URL, or host:port where the instruction does not speak of HTTP
    note: str = ""

    @property
    def is_web(self) -> bool:
        return "://" in self.address


@dataclass(frozen=True)
class Briefing:
    instruction: str
    links: tuple[Link, ...]


def brief(
    manifest: TaskManifest, options: RunOptions, provisioned: Mapping[str, str], ports: Mapping[Route, int]
) -> Briefing:
    moved = {str(route.local_port): str(port) for route, port in ports.items()}
    variables = port_variables([Route(route.service, route.port, port) for route, port in ports.items()])
    for name, value in {**provisioned, **options.variables}.items():
        variables[name] = Variable(_LOOPBACK_PORT.sub(lambda x: moved.get(x[0], x[0]), value), "provision")
    template = manifest.instruction_text(options.variant)
    instruction = render(_reflowed(template.strip("\n")), variables).text
    named = " ".join(variables[name].value for name in PLACEHOLDER.findall(template) if name in variables)
    return Briefing(instruction, tuple(_link(*item, instruction, named.split()) for item in ports.items()))


def _link(route: Route, port: int, instruction: str, named: list[str]) -> Link:
    host = f"localhost:{port}"
    scheme = re.search(rf"\b(https?://){host}\b", instruction)
    is_raw = not scheme and (host in named or str(port) in named)
    address = host if is_raw else f"{scheme[1] if scheme else 'http://'}{host}"
    note = f"port {route.local_port} was not free; the player's shell still uses it"
    return Link(route.service, address, "" if port == route.local_port else note)


def _reflowed(text: str) -> str:
    """Joins the lines of a paragraph that were broken only to fit a file, so that it can fit the screen."""
    lines: list[str] = []
    previous, hanging, in_code = "", 0, False
    for line in text.split("\n"):
        words, indent = line.strip(), len(line) - len(line.lstrip())
        in_code ^= words.startswith("```")
        bullet = _BULLET.match(words)
        is_full = (
            len(previous) >= _FULL_LINE and previous.count(" ") >= 8 and not previous.endswith((".", ":"))
        )
        if is_full and words and not (in_code or bullet or words[0] in "|#$>") and indent == hanging:
            lines[-1] += f" {words}"
        else:
            lines.append(line)
            hanging = indent + len(bullet[0]) if bullet else 0 if indent == 0 else -1
        previous = "" if in_code else words
    return "\n".join(lines)
