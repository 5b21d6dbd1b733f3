"""A service's `ports` and `expose` entries, in every form that Compose accepts."""

import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_PROTOCOLS = ("tcp", "udp", "sctp")


@dataclass(frozen=True)
class PortMapping:
    container: range
    host: range = range(0)
    protocol: str = "tcp"


def parse_port(entry: Any) -> PortMapping:
    """A `ValueError` continues a sentence about the entry."""
    if isinstance(entry, Mapping):
        if entry.get("target") is None:
            raise ValueError("needs a `target`, the container's port")
        address, host, container = "", str(entry.get("published") or ""), str(entry["target"])
        protocol = str(entry.get("protocol") or "tcp")
    else:
        ports, _, protocol = str(entry).partition("/")
        address, host, container = ["", "", *ports.rsplit(":", 2)][-3:]
    if (protocol := protocol.lower() or "tcp") not in _PROTOCOLS:
        raise ValueError(f"names the protocol `{protocol}`, which is not `tcp`, `udp` or `sctp`")
    if address:
        try:
            ipaddress.ip_address(address.strip("[]"))
        except ValueError:
            raise ValueError(f"starts with `{address}`, which is not an IP address") from None
    mapping = PortMapping(_range(container, 1), _range(host, 0) if host else range(0), protocol)
    if mapping.host and len(mapping.container) not in (1, len(mapping.host)):
        raise ValueError("maps two ranges of different lengths")
    return mapping


def _range(text: str, lowest: int) -> range:
    found = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", text)
    if not found:
        raise ValueError(f"has `{text}` where a port belongs" if text else "lacks the container's port")
    first, last = int(found[1]), int(found[2] or found[1])
    if not lowest <= first <= last <= 65535:
        raise ValueError(f"has `{text}`, but ports run from 1 to 65535")
    return range(first, last + 1)
