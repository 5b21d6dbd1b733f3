"""The proxy on a loopback port, between real clients and the tests' own servers."""

import asyncio
import base64
import random
import ssl
from contextlib import AsyncExitStack, suppress

import aiohttp
import pytest
import trustme
from aiohttp import web

from tests.support.listeners import website
from workbench.base.access import AccessSettings
from workbench.base.events import EgressDecided, EgressTransferred, Notice
from workbench.gateway.egress import EgressPolicy
from workbench.gateway.proxy import EgressProxy, proxy_variables

CA = trustme.CA()
SERVER_TLS, CLIENT_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
CA.issue_cert("good.test", "evil.test").configure_cert(SERVER_TLS)
CA.configure_trust(CLIENT_TLS)
CLIENT_TLS.check_hostname = False
GET = b"GET http://good.test/page HTTP/1.1\r\nHost: good.test\r\n\r\n"


class Bench:
    def __init__(self, stack):
        self.stack, self.events = stack, []

    async def listen(self, factory):
        server = await asyncio.get_running_loop().create_server(factory, "127.0.0.1", 0, backlog=512)
        self.stack.callback(server.close)
        return server.sockets[0].getsockname()[1]

    async def raw_server(self, serve):
        async def accept(reader, writer):
            self.stack.callback(writer.close)
            await serve(reader, writer)

        port = await self.listen(lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(), accept))
        return f"127.0.0.1:{port}"

    async def start(self, *targets, **egress):
        self.proxy = EgressProxy(
            EgressPolicy.of(targets), AccessSettings(egress=egress), self.events.append, "agent"
        )
        self.port = await self.listen(self.proxy.protocol)
        self.url = f"http://127.0.0.1:{self.port}"
        self.stack.push_async_callback(self.proxy.close)

    async def open(self, data=b""):
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        self.stack.callback(lambda: writer.transport.abort())  # A writer that nothing holds closes itself.
        writer.write(data)
        return reader, writer

    async def tunnel(self, place):
        reader, writer = await self.open(f"CONNECT {place} HTTP/1.1\r\nHost: {place}\r\n\r\n".encode())
        assert b" 200 " in await reader.readuntil(b"\r\n\r\n")
        return reader, writer

    async def ask(self, data):
        reader, writer = await self.open(data)
        writer.write_eof()
        with suppress(ConnectionError):
            return await reader.read()
        return b""

    def of_kind(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def decisions(self):
        return [(event.host, event.allowed) for event in self.of_kind(EgressDecided)]


@pytest.fixture
async def bench():
    crashes = []
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: crashes.append(context))
    async with AsyncExitStack() as stack, asyncio.timeout(30):
        yield Bench(stack)
    assert not crashes


@pytest.fixture
def site(tmp_path):
    (tmp_path / "page").write_text("hello")
    with website(tmp_path) as listener:
        yield listener


@pytest.fixture
def secure_site(tmp_path, site):
    with website(tmp_path, SERVER_TLS) as listener:
        yield listener


def test_variables_come_in_both_cases():
    variables = proxy_variables("http://127.0.0.1:1", ["web"])
    assert variables["HTTPS_PROXY"] == variables["http_proxy"] == "http://127.0.0.1:1"
    assert variables["NO_PROXY"] == variables["no_proxy"] == "localhost,127.0.0.1,::1,web"


async def test_http_and_https_pass_and_are_counted(bench, site, secure_site):
    await bench.start(
        "good.test", connect_to={"good.test": site.address, "good.test:443": secure_site.address}
    )
    upload = random.Random(1).randbytes(3_000_000)
    async with aiohttp.ClientSession(proxy=bench.url) as client:
        for scheme in ("http", "https"):
            url = f"{scheme}://good.test/"
            async with client.post(url, data=upload, ssl=CLIENT_TLS, expect100=True) as reply:
                assert await reply.read() == upload
    await bench.proxy.close()
    assert bench.decisions == [("good.test", True)] * 2
    assert [min(e.sent, e.received) > len(upload) for e in bench.of_kind(EgressTransferred)] == [True, True]


async def test_each_request_on_one_connection_is_checked_and_a_denied_name_is_not_resolved(bench, site, dns):
    await bench.start("good.test", connect_to={"good.test": site.address, "evil.test": site.address})
    denied = [GET.replace(b"good", name, 1) for name in (b"evil", b"notgood", b"good.test@other")]
    replies = await bench.ask(GET + b"".join(denied) + GET)
    assert [part[:3] for part in replies.split(b"HTTP/1.1 ")[1:]] == [b"200", b"403", b"403", b"403", b"200"]
    assert [host for host, allowed in bench.decisions if not allowed] == [
        "evil.test",
        "notgood.test",
        "other.test",
    ]
    assert (site.connections, dns.asked) == (2, [])


async def test_a_denied_upload_still_hears_why(bench):
    await bench.start()
    head = b"PUT http://evil.test/ HTTP/1.1\r\nHost: x\r\nContent-Length: 9000000\r\n\r\n"
    reader, writer = await bench.open(head + bytes(9_000_000))
    await writer.drain()
    assert b"evil.test:80 was denied" in await reader.read()


async def test_the_server_sees_the_checked_host_and_one_framing(bench, site):
    await bench.start("good.test", connect_to={"good.test": site.address})
    reply = await bench.ask(
        b"POST http://GOOD.test.?q=1 HTTP/1.1\r\nHost: evil.test\r\nProxy-Authorization: x\r\n"
        b"Upgrade: h2c\r\nConnection: X-Hop, Transfer-Encoding\r\nX-Hop: 1\r\n"
        b"Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n"
    )
    assert reply.endswith(b"abc")
    assert site.requests[0].path == "/?q=1"
    assert dict(site.requests[0].headers) == {
        "Host": "good.test",
        "Transfer-Encoding": "chunked",
        "Connection": "close",
    }


async def test_a_task_cannot_grant_itself_loopback(bench, site, dns):
    dns.answers["good.test"] = "127.0.0.1"
    places = [f"{host}:{site.server_port}" for host in ("good.test", "127.0.0.1", "a.localhost")]
    await bench.start(*(f"tcp://{place}" for place in places))
    for place in places:
        for line in (f"GET http://{place}/page", f"CONNECT {place}"):
            assert b"loopback address" in await bench.ask(f"{line} HTTP/1.0\r\n\r\n".encode())
    assert site.connections == 0
    assert not any(allowed for _, allowed in bench.decisions)


async def test_a_private_host_that_the_user_lists_is_resolved_once(bench, site, dns):
    dns.answers["good.test"] = "127.0.0.1"
    await bench.start(f"tcp://good.test:{site.server_port}", private_hosts=["good.test", "undeclared.test"])
    assert (await bench.ask(b"GET http://good.test:%d/page HTTP/1.0\r\n\r\n" % site.server_port)).endswith(
        b"hello"
    )
    assert b" 403 " in await bench.ask(b"GET http://undeclared.test/ HTTP/1.0\r\n\r\n")
    assert dns.asked == ["good.test"]


@pytest.mark.parametrize(("name", "denied"), [("evil.test", "evil.test"), (None, "good.test")])
async def test_the_tls_server_name_must_be_the_allowed_host(bench, name, denied):
    heard = asyncio.Future()

    async def listen(reader, writer):
        with suppress(ConnectionError):
            heard.set_result(await reader.read())

    await bench.start("good.test", connect_to={"good.test": await bench.raw_server(listen)})
    _, writer = await bench.tunnel("good.test:443")
    with pytest.raises(ConnectionError):
        await writer.start_tls(CLIENT_TLS, server_hostname=name)
    assert bench.decisions == [("good.test", True), (denied, False)]
    assert await heard == b""


def client_hello(name):
    outgoing = ssl.MemoryBIO()
    with suppress(ssl.SSLWantReadError):
        CLIENT_TLS.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname=name).do_handshake()
    return outgoing.read()


@pytest.mark.parametrize("name", ["good.test", "evil.test"])
async def test_a_hello_split_over_many_records_is_still_read(bench, secure_site, name):
    await bench.start("good.test", connect_to={"good.test": secure_site.address})
    reader, writer = await bench.tunnel("good.test:443")
    message = client_hello(name)[5:]
    for at in range(0, len(message), 50):
        writer.write(b"\x16\x03\x01" + len(message[at : at + 50]).to_bytes(2) + message[at : at + 50])
    assert await reader.read(1) == (b"\x16" if name == "good.test" else b"")


async def test_plain_http_inside_a_tunnel_is_checked_too(bench, site):
    await bench.start("good.test", "also.test", connect_to={"good.test": site.address})
    reader, writer = await bench.tunnel("good.test:80")
    for host in (b"good", b"evil", b"also"):
        writer.write(b"GET /page HTTP/1.1\r\nHost: %s.test\r\n\r\n" % host)
    writer.write(b"SSH-2.0-client\r\n\r\n")
    replies = (await reader.read()).split(b"HTTP/1.1 ")[1:]
    assert [part[:3] for part in replies] == [b"200", b"403", b"403", b"400"]
    assert b"tcp://" in replies[-1]
    assert len(site.requests) == 1


async def test_a_websocket_passes(bench):
    async def echo(request):
        await (socket := web.WebSocketResponse()).prepare(request)
        async for message in socket:
            await socket.send_str(message.data.upper())
        return socket

    await bench.start(
        "good.test", connect_to={"good.test": f"127.0.0.1:{await bench.listen(web.Server(echo))}"}
    )
    async with (
        aiohttp.ClientSession(proxy=bench.url) as client,
        client.ws_connect("ws://good.test/") as socket,
    ):
        await socket.send_str("ping")
        assert await socket.receive_str() == "PING"


async def test_a_tcp_target_carries_any_protocol_with_half_close(bench):
    async def greet_then_count(reader, writer):
        writer.write(b"hello\n")
        writer.write(b"%d" % len(await reader.read()))
        writer.close()

    await bench.start("tcp://db.test:5432", connect_to={"db.test": await bench.raw_server(greet_then_count)})
    reader, writer = await bench.tunnel("db.test:5432")
    assert await reader.readline() == b"hello\n"
    writer.write(bytes(2_000_000))
    writer.write_eof()
    assert await reader.read() == b"2000000"


async def test_a_response_is_streamed_and_a_broken_one_is_not_completed(bench):
    seen = asyncio.Event()

    async def begin_then_die(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nfirst\r\n")
        await seen.wait()
        writer.close()

    await bench.start("good.test", connect_to={"good.test": await bench.raw_server(begin_then_die)})
    reader, _ = await bench.open(GET)
    await reader.readuntil(b"first\r\n")
    seen.set()
    assert await reader.read() == b""


async def test_a_stalled_reader_is_not_buffered_for_and_holds_up_nobody(bench, site):
    written, stalled = 0, asyncio.Event()

    async def flood(reader, writer):
        nonlocal written
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        with suppress(TimeoutError):
            while written < 200:
                writer.write(bytes(1 << 20))
                await asyncio.wait_for(writer.drain(), 0.2)
                written += 1
        stalled.set()

    hosts = {"good.test": site.address, "big.test": await bench.raw_server(flood)}
    await bench.start(*hosts, connect_to=hosts)
    await bench.open(GET.replace(b"good", b"big"))
    await stalled.wait()
    replies = await asyncio.gather(*(bench.ask(GET) for _ in range(40)))
    assert all(reply.endswith(b"hello") for reply in replies)
    assert written < 100


async def test_an_allowed_host_that_cannot_be_reached_is_no_denial(bench):
    async def babble(reader, writer):
        writer.write(b"not http\r\n\r\n")

    await bench.start("good.test", "odd.test", connect_to={"odd.test": await bench.raw_server(babble)})
    assert (await bench.ask(GET * 2)).count(b" 502 ") == 2
    assert b" 502 " in await bench.ask(GET.replace(b"good", b"odd"))
    assert all(allowed for _, allowed in bench.decisions)
    first, second = (notice.message for notice in bench.of_kind(Notice))
    assert "does not resolve" in first
    assert "whole HTTP response" in second


async def test_the_users_upstream_proxy_is_honoured(bench, site, dns, monkeypatch):
    heard = []

    async def corporate(reader, writer):
        heard.append(await reader.readuntil(b"\r\n\r\n"))
        writer.write(b"HTTP/1.1 %d X\r\n\r\ninside" % (407 if b"locked" in heard[-1] else 200))
        writer.close()

    for name in ("http_proxy", "https_proxy"):
        monkeypatch.setenv(name, f"http://me:p%40ss@{await bench.raw_server(corporate)}")
    monkeypatch.setenv("no_proxy", "direct.test")
    dns.answers |= {"direct.test": "127.0.0.1", "inner.test": "127.0.0.1"}
    direct = f"direct.test:{site.server_port}"
    await bench.start(
        "good.test", "locked.test", "inner.test", f"tcp://{direct}", private_hosts=["direct.test"]
    )

    assert b"inside" in await bench.ask(GET)
    assert await (await bench.tunnel("good.test:443"))[0].read() == b"inside"
    assert b"upstream proxy answered 407" in await bench.ask(b"CONNECT locked.test:443 HTTP/1.0\r\n\r\n")
    assert b"hello" in await bench.ask(GET.replace(b"good.test", direct.encode()))
    for name in (b"evil", b"inner"):
        assert b" 403 " in await bench.ask(GET.replace(b"good", name))
    assert [head.split(b" HTTP")[0] for head in heard] == [
        b"GET http://good.test/page",
        b"CONNECT good.test:443",
        b"CONNECT locked.test:443",
    ]
    assert all(base64.b64encode(b"me:p@ss") in head for head in heard)
    assert "p%40ss" not in repr(bench.events)


async def test_a_socks_proxy_is_reported_and_not_bypassed(bench, site, dns, monkeypatch):
    monkeypatch.setenv("all_proxy", f"socks5://{site.address}")
    await bench.start("good.test")
    assert b"not an http://" in await bench.ask(GET)
    assert (site.connections, dns.asked) == (0, [])


async def test_closing_ends_open_tunnels(bench, site):
    await bench.start("good.test", connect_to={"good.test": site.address})
    reader, _ = await bench.tunnel("good.test:443")
    await bench.proxy.close()
    assert await reader.read() == b""


async def test_mangled_requests_crash_nothing_and_reach_only_the_allowed_host(bench, site, dns):
    await bench.start("good.test", connect_to={"good.test": site.address})
    connect = b"CONNECT good.test:443 HTTP/1.1\r\nHost: good.test\r\n\r\n"
    seeds = [
        GET + GET.replace(b"good", b"evil"),
        GET.replace(b"GET", b"HEAD").replace(b"good.test", b"u:p@[::1]:80"),
        b"POST http://good.test HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n",
        b"POST http://good.test/ HTTP/1.0\r\nContent-Length: 3\r\nExpect: 100-continue\r\n\r\nabc",
        GET.replace(b"Host", b"Upgrade: websocket\r\nConnection: upgrade\r\nHost") + GET,
        connect + b"GET /page HTTP/1.1\r\nHost: good.test\r\n\r\n",
        connect + client_hello("evil.test")[:11] + bytes(32) + client_hello("evil.test")[76:220],
    ]
    pieces = [
        *(bytes([byte]) for byte in b"@:/\\#?%.[] \r\n\0\xff\x16-9"),
        b"\r\n",
        b"evil.test",
        b"9" * 30,
        b"",
    ]
    generator = random.Random(5)
    for _ in range(500):
        data = bytearray(generator.choice(seeds))
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(data))
            data[at : at + generator.choice((0, 1, 5))] = generator.choice(pieces)
        reply = await bench.ask(bytes(data))
        assert not reply or reply.startswith(b"HTTP/1.1 "), data
    assert {request.headers["Host"] for request in site.requests} <= {"good.test", "good.test:443"}
    assert {host for host, allowed in bench.decisions if allowed} == {"good.test"}
    assert dns.asked == []
    assert b"hello" in await bench.ask(GET)
