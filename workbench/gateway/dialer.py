"""Opens the proxy's outgoing connections: resolves once, checks the answers, and dials what it checked."""

import asyncio
import base64
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, ip_address
from urllib.parse import SplitResult, unquote, urlsplit

from workbench.base.access import EgressSettings, split_address
from workbench.gateway.addresses import IPAddress, address_refusal, authority, parse_address

CONNECT_SECONDS = 20
BUFFER = 1 << 18

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Refused(Exception):
    """The rules forbid this connection. The message completes "denied, because ..."."""


@dataclass(frozen=True)
class Route:
    """How to reach a host: at one of `addresses`, or through the user's own proxy."""

    host: str
    port: int
    addresses: tuple[str, ...] = ()
    proxy: SplitResult | None = None

    def proxy_headers(self) -> list[tuple[bytes, bytes]]:
        if not (self.proxy and self.proxy.username):
            return []
        login = f"{unquote(self.proxy.username)}:{unquote(self.proxy.password or '')}"
        return [(b"Proxy-Authorization", b"Basic " + base64.b64encode(login.encode()))]


def upstream_proxy(scheme: str, host: str, port: int) -> str | None:
    """The URL of the proxy that the user's environment or system names for this host."""
    from urllib.request import getproxies, proxy_bypass

    proxies = getproxies()
    url = proxies.get(scheme) or proxies.get("all")
    if not url or proxy_bypass(authority(host, port)):
        return None
    return url if "://" in url else f"http://{url}"


async def find_route(host: str, port: int, scheme: str, settings: EgressSettings) -> Route:
    """Raises `Refused` for an address that is not public, and OSError if the name cannot be resolved."""
    if pinned := settings.connect_to.get(authority(host, port)) or settings.connect_to.get(host):
        address, other_port = split_address(pinned)
        return Route(host, other_port or port, tuple(map(str, await _resolve(address))))
    proxy = _parse_proxy(upstream_proxy(scheme, host, port))
    try:
        addresses = await _resolve(host)
    except socket.gaierror:
        if not proxy:
            raise
        addresses = []  # Behind a proxy, often only the proxy can resolve outside names.
    if reason := address_refusal(host, addresses, settings.private_hosts):
        raise Refused(reason)
    return Route(host, port, tuple(map(str, addresses)), proxy)


async def dial(route: Route, *, tunnel: bool) -> Streams:
    """Connect along the route. Without `tunnel`, the other end may be the user's proxy. Raises OSError."""
    async with asyncio.timeout(CONNECT_SECONDS):
        if not route.proxy:
            return await _dial_first(route.addresses, route.port)
        secure = route.proxy.scheme == "https"
        port = route.proxy.port or (443 if secure else 80)
        reader, writer = await asyncio.open_connection(route.proxy.hostname, port, ssl=secure, limit=BUFFER)
        try:
            if tunnel:
                await _ask_for_tunnel(route, reader, writer)
        except BaseException:
            writer.transport.abort()
            raise
        return reader, writer


def _parse_proxy(url: str | None) -> SplitResult | None:
    if not url:
        return None
    try:
        proxy = urlsplit(url)
        if proxy.scheme in ("http", "https") and proxy.hostname and proxy.port != 0:
            return proxy
    except ValueError:
        pass
    raise OSError("the upstream proxy in your environment is not an http:// or https:// URL")


async def _resolve(host: str) -> list[IPAddress]:
    if address := parse_address(host):
        return [address]
    if host == "localhost" or host.endswith(".localhost"):
        return [IPv4Address("127.0.0.1"), ip_address("::1")]
    async with asyncio.timeout(CONNECT_SECONDS):
        answers = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(ip_address(answer[4][0]) for answer in answers))


async def _dial_first(addresses: tuple[str, ...], port: int) -> Streams:
    from aiohappyeyeballs import addr_to_addr_infos, start_connection

    candidates = [info for address in addresses for info in addr_to_addr_infos((address, port)) or ()]
    connected = await start_connection(candidates, happy_eyeballs_delay=0.25)
    return await asyncio.open_connection(sock=connected, limit=BUFFER)


async def _ask_for_tunnel(route: Route, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    target = authority(route.host, route.port).encode()
    headers = b"".join(b"%s: %s\r\n" % pair for pair in [(b"Host", target), *route.proxy_headers()])
    writer.write(b"CONNECT %s HTTP/1.1\r\n%s\r\n" % (target, headers))
    try:
        status = (await reader.readuntil(b"\r\n\r\n")).partition(b" ")[2][:3].decode("ascii", "replace")
    except (asyncio.IncompleteReadError, asyncio.LimitOverrunError):
        raise OSError("your upstream proxy gave no answer") from None
    if not status.startswith("2"):
        raise OSError(f"your upstream proxy answered {status}")
