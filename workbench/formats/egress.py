"""The hosts that a task or a tester asks to reach. Each `ValueError` continues a sentence about the text."""

import ipaddress
import re
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

_LABEL = re.compile(r"(?!-)[a-z0-9_-]{1,63}(?<!-)")


@dataclass(frozen=True)
class Target:
    """One entry of `egress.allow`."""

    kind: Literal["domain", "wildcard", "network", "tcp"]
    host: str  # lower-case ASCII; for a wildcard, what follows `*.`
    network: ipaddress.IPv4Network | ipaddress.IPv6Network | None = None  # an address is a network of one
    port: int | None = None  # for tcp only


def parse_target(text: str) -> Target:
    text = text.strip()
    if not text:
        raise ValueError("is empty; name a host such as `pypi.example`")
    if re.search(r"\s", text):
        raise ValueError("holds white space; give each host its own entry")
    if text == "*":
        raise ValueError("cannot allow every host; name the hosts, or use `*.example.com`")
    if text.lower().startswith("tcp://"):
        return _tcp_target(text)
    if text.startswith("*."):
        return Target("wildcard", _dotted_name(text[2:]))
    if network := _network(text):
        return Target("network", str(network.network_address), network)
    if re.fullmatch(r"[^:/]+:\d+", text):
        raise ValueError(f"cannot have a port; write the host alone, or `tcp://{text}`")
    return Target("domain", _dotted_name(text))


def normalise_domain(text: str) -> str:
    """An entry of a tester's `allowed_domains`, in lower-case ASCII and without a final dot."""
    name = text.strip().lower().rstrip(".")
    if name.startswith("*."):
        raise ValueError(f"cannot have a wildcard; write `{name[2:]}`, which covers its subdomains")
    if _network(name.split("/")[0]):
        raise ValueError("is an address; name the host")
    if name.rpartition(".")[2] == "localhost":
        raise ValueError("is the local machine; name a public host")
    if "_" in name:
        raise ValueError("is not a valid host name; use letters, digits and hyphens between dots")
    return _dotted_name(name)


def _dotted_name(text: str) -> str:
    name = text.lower().removesuffix(".")
    if "://" in name:
        host = re.split("[/:?#]", name.partition("://")[2])[0]
        raise ValueError(f"is a URL, not a host name; write `{host}`")
    if "*" in name:
        raise ValueError("cannot have a wildcard there; name the domain")
    if "/" in name or ":" in name:
        raise ValueError("must be a host name alone, with no port or path")
    try:
        name = name.encode("idna").decode()
    except UnicodeError:
        raise ValueError("is not a valid host name") from None
    labels = name.split(".")
    if len(name) > 253 or not all(map(_LABEL.fullmatch, labels)):
        raise ValueError("is not a valid host name; use letters, digits and hyphens between dots")
    if re.fullmatch(r"\d+|0x[0-9a-f]*", labels[-1]):
        raise ValueError("is not a host name, because it ends in a number")
    if len(labels) < 2:
        raise ValueError("must be a dotted name such as `example.com`")
    return name


def _network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network | None:
    try:
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        return None
    if ipaddress.ip_interface(text).ip != network.network_address:
        raise ValueError(f"has host bits set; write `{network}`")
    return network


def _tcp_target(text: str) -> Target:
    try:
        parts = urlsplit(text)
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or parts.path or parts.query or parts.fragment or "@" in text:
        raise ValueError("must have the form `tcp://host:port`, with a port from 1 to 65535")
    if network := _network(host):
        return Target("tcp", str(network.network_address), network, port)
    return Target("tcp", _dotted_name(host), port=port)
