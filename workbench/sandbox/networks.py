"""Small, closed networks for a task's services."""

import asyncio
import random
import socket
from collections.abc import Iterable, Mapping
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network, ip_network
from pathlib import Path
from typing import Any

import psutil

from workbench.base.concurrency import uninterrupted
from workbench.base.events import Emit, Notice
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.ownership import OWNER

# The engine's own pools give out /16s and run dry after 30 networks.
POOLS = tuple(IPv4Network(pool) for pool in ("10.212.0.0/16", "172.29.0.0/16", "192.168.224.0/20"))


def free_subnet(
    containers: int, taken: Iterable[IPv4Network], routed: Iterable[IPv4Network]
) -> IPv4Network | None:
    """One that overlaps no other network and, unless a VPN claims every pool, no route of the host."""
    prefix = 32 - max(4, (containers + 4).bit_length())
    networks = list(taken)
    for avoided in ([*networks, *routed], networks):
        for pool in POOLS:
            first, size = int(pool.network_address), 1 << (32 - prefix)
            free = set(range(pool.num_addresses // size))
            for other in filter(pool.overlaps, avoided):
                low, high = (max(int(other[0]) - first, 0), min(int(other[-1]), int(pool[-1])) - first)
                free.difference_update(range(low // size, high // size + 1))
            if free:  # at random, so that parallel runs rarely pick the same
                return IPv4Network((first + random.choice(list(free)) * size, prefix))
    return None


async def create_network(
    docker: Docker,
    name: str,
    declared: Mapping[str, Any],
    *,
    containers: int,
    closed: bool,
    labels: Mapping[str, str],
    emit: Emit,
) -> None:
    """Creates a bridge as the compose file declared it. Waits while other runs hold the addresses."""
    body: dict[str, Any] = {"Name": name, "Driver": "bridge", "Labels": dict(labels)}
    if closed or declared.get("internal"):
        # An internal network alone still reaches the host's listeners, at the bridge's address.
        body |= {"Internal": True, "Options": {"com.docker.network.bridge.inhibit_ipv4": "true"}}
    fixed = _fixed_ranges(declared)
    told = False
    while True:
        existing = await docker.api.networks.list()
        _refuse_strangers_overlap(fixed, existing)
        subnet = free_subnet(containers, (s for n in existing for s in _subnets(n)), _host_routes())
        ranges = fixed or ([{"Subnet": str(subnet)}] if subnet else [])
        try:
            if ranges:
                await uninterrupted(docker.api.networks.create(body | {"IPAM": {"Config": ranges}}))
                return
        except DockerError as error:
            if "overlap" not in error.message.lower():
                raise
        if not told and (fixed or not subnet):
            emit(Notice("Waiting for another run to give back a subnet."))
            told = True
        await asyncio.sleep(0.5 if told else 0.02)


def _fixed_ranges(declared: Mapping[str, Any]) -> list[dict[str, Any]]:
    names = {
        "subnet": "Subnet",
        "ip_range": "IPRange",
        "gateway": "Gateway",
        "aux_addresses": "AuxiliaryAddresses",
    }
    return [
        {names[key]: value for key, value in entry.items() if key in names}
        for entry in (declared.get("ipam") or {}).get("config") or ()
        if "." in entry.get("subnet", "")
    ]


def _refuse_strangers_overlap(fixed: list[dict[str, Any]], existing: list[dict[str, Any]]) -> None:
    wanted = _subnets({"IPAM": {"Config": fixed}})
    for network in existing:
        clash = next((mine for mine in wanted for other in _subnets(network) if mine.overlaps(other)), None)
        if clash and OWNER not in (network.get("Labels") or {}):
            raise RunError(
                Cause.DOCKER_UNAVAILABLE,
                f"The task's subnet {clash} is in use on this engine.",
                Evidence("Network that holds it", network["Name"]),
                next_step="Remove that network, or give the task another subnet.",
            )


def _subnets(network: Mapping[str, Any]) -> list[IPv4Network]:
    found = []
    for entry in (network.get("IPAM") or {}).get("Config") or ():
        with suppress(ValueError, KeyError):
            found.append(ip_network(entry["Subnet"], strict=False))
    return [subnet for subnet in found if isinstance(subnet, IPv4Network)]


def _host_routes() -> list[IPv4Network]:
    routes = [
        IPv4Network(f"{address.address}/{address.netmask}", strict=False)
        for addresses in psutil.net_if_addrs().values()
        for address in addresses
        if address.family == socket.AF_INET and address.netmask
    ]
    with suppress(OSError, ValueError):
        for row in Path("/proc/net/route").read_text().splitlines()[1:]:
            target, mask = (IPv4Address(socket.ntohl(int(row.split()[i], 16))) for i in (1, 7))
            routes.append(IPv4Network(f"{target}/{mask}", strict=False))
    return [route for route in routes if route.prefixlen >= 8]  # wider ones are default routes
