"""Which names and addresses a container may be connected to. Pure functions."""

import ipaddress
import re
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address

IPAddress = IPv4Address | IPv6Address

_NAME = re.compile(r"[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*")
_NAT64 = ipaddress.ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ipaddress.ip_network("2000::/3")
# Not public, though some Python releases say so; the last is Azure's host agent.
_SPECIAL = tuple(map(ipaddress.ip_network, ("192.0.0.0/24", "192.88.99.0/24", "168.63.129.16/32")))


def parse_address(host: str) -> IPAddress | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def canonical_host(host: str) -> str | None:
    """The one spelling that rules are matched against, or None if this is no host at all."""
    if not host.isascii() or "%" in host:
        return None
    if address := parse_address(host):
        return str(address)
    name = host.lower().removesuffix(".")
    return name if len(name) <= 253 and _NAME.fullmatch(name) else None


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def host_matches(pattern: str, host: str) -> bool:
    """Whether `host` is the name, is below the `*.name`, or is in the address range that `pattern` gives."""
    if address := parse_address(host):
        try:
            return address in ipaddress.ip_network(pattern)
        except ValueError:
            return False
    return host.endswith(pattern[1:]) if pattern.startswith("*.") else host == pattern


def restricted_kind(address: IPAddress) -> str | None:
    """What keeps `address` from being public unicast, in a word."""
    if isinstance(address, IPv6Address):
        if inner := _embedded_ipv4(address):
            return restricted_kind(inner)
        if address.is_global and address not in _GLOBAL_UNICAST:
            return "reserved"
    if address.is_loopback or address.is_unspecified:
        return "loopback"
    if address.is_link_local:
        return "link-local"
    if address.is_multicast or any(address in network for network in _SPECIAL):
        return "reserved"
    return None if address.is_global else "private"


def address_refusal(host: str, addresses: Iterable[IPAddress], private_hosts: Iterable[str]) -> str | None:
    """Why `host` may not be dialled at these addresses. One bad answer refuses them all."""
    patterns = tuple(private_hosts)
    for address in addresses:
        kind = restricted_kind(address)
        if kind and not any(host_matches(p, host) or host_matches(p, str(address)) for p in patterns):
            return f"it has a {kind} address, and egress.private_hosts in your own settings does not list it"
    return None


def _embedded_ipv4(address: IPv6Address) -> IPv4Address | None:
    if address in _NAT64:
        return IPv4Address(int(address) & 0xFFFFFFFF)
    return address.ipv4_mapped or address.sixtofour
