"""What a vendor's CLI calls in place of its provider. It holds a dummy key; the real one is added here."""

import re
import secrets
from collections.abc import Iterator

from aiohttp import web

from workbench.base.events import Emit
from workbench.gateway.bindings import Upstream
from workbench.gateway.model_server import ApiError, Json, ModelServer, read_json

# The rest of a provider's API reads and changes the user's account.
_PATHS = {"openai": ("responses", "responses/compact"), "anthropic": ("messages", "messages/count_tokens")}
_PASSED_ON = re.compile(
    r"anthropic-|x-(app|claude|client|codex|openai)|openai-beta|originator|session|thread|user-agent"
)
# These run at the provider, and would be a way around the egress policy.
_HOSTED_TOOL = re.compile(r"web_search|web_fetch|mcp|code_execution|code_interpreter|file_search")


class ProviderServer(ModelServer):
    statuses_passed_as = {401: 400}  # A CLI would retry a 401 at length, in the hope of a fresher key.

    def __init__(self, upstream: Upstream, emit: Emit) -> None:
        self.dummy_key = f"dummy-{secrets.token_hex(16)}"
        self._upstream = upstream
        super().__init__(self.dummy_key, "agent", emit)

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        upstream, path = self._upstream, request.path.removeprefix("/v1/")
        if request.method != "POST" or path not in _PATHS[upstream.provider]:
            raise ApiError(404, "not_found_error", "an agent may only ask its model for replies.")
        body = await read_json(request)
        headers = {name: value for name, value in request.headers.items() if _PASSED_ON.match(name.lower())}
        if upstream.provider == "anthropic":
            headers["X-Api-Key"] = upstream.key or ""
        else:
            headers["Authorization"] = f"Bearer {upstream.key}"
        with self.timed(str(body.get("model"))) as call:
            if body.get("mcp_servers") or any(map(_HOSTED_TOOL.match, _tool_types(body))):
                raise ApiError(
                    400, "invalid_request_error", "tools that run at the provider are not allowed."
                )
            query = "?beta=true" if request.query.get("beta") == "true" else ""
            return await self.forward(request, upstream, path + query, headers, body, call)


def _tool_types(holder: Json) -> Iterator[str]:
    """Tools are listed in the request, in its input items, and inside namespaces of tools."""
    for field in ("tools", "input"):
        for item in items if isinstance(items := holder.get(field), list) else ():
            if isinstance(item, dict):
                if field == "tools":
                    yield str(item.get("type"))
                yield from _tool_types(item)
