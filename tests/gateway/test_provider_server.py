"""An agent's shell can read the dummy key, so that key must be good for replies and nothing more."""

import asyncio

import aiohttp

from tests.support.provider import KEY, Provider
from workbench.base.events import discard
from workbench.gateway.bindings import Upstream
from workbench.gateway.provider_server import ProviderServer

ASK = {"model": "m", "input": []}


async def test_only_requests_for_replies_are_passed_on():
    async def status(path, body=ASK, method="POST", **headers):
        headers = {"Authorization": f"Bearer {server.dummy_key}"} | headers
        async with aiohttp.request(method, url + path, json=body, headers=headers) as reply:
            return reply.status

    with Provider("Hi") as provider:
        server = ProviderServer(Upstream("openai", f"{provider.url}/v1", "m", KEY), discard)
        listener = await asyncio.get_running_loop().create_server(server.protocol, "127.0.0.1", 0)
        url = f"http://127.0.0.1:{listener.sockets[0].getsockname()[1]}/v1/"
        try:
            assert await status("responses", Authorization="Bearer guess") == 401
            assert await status("responses", method="GET") == 404
            for path in ("files", "responses/..%2Ffiles", "messages"):
                assert await status(path) == 404
            search = {"tools": [{"type": "web_search"}]}
            for more in (search, {"input": [search]}, {"tools": [search]}, {"mcp_servers": [{}]}):
                assert await status("responses", ASK | more) == 400
            assert await status("responses?x=1", Originator="cli", Cookie="a=b") == 200
        finally:
            listener.close()
            await server.close()
    [request] = provider.requests
    assert (request.path, request.headers["Originator"], request.headers["Cookie"]) == (
        "/v1/responses",
        "cli",
        None,
    )
    assert server.dummy_key not in str(request.headers)
