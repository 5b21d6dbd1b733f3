"""The OpenAI-compatible endpoint that a task's services call. It serves exactly the declared ids."""

import json
import re
import secrets
import time
from collections.abc import Mapping

from aiohttp import web

from workbench.base.events import Emit
from workbench.gateway.bindings import BEYOND_THE_MODEL, Upstream
from workbench.gateway.model_server import ApiError, Call, Json, ModelServer, read_json
from workbench.gateway.replies import ScriptedReplies


class ChatServer(ModelServer):
    def __init__(self, models: Mapping[str, Upstream | ScriptedReplies], key: str, emit: Emit) -> None:
        super().__init__(key, "task", emit)
        self._models = models

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        # Clients differ on whether a base URL includes /v1, so take it no, one or two times.
        path = re.sub(r"^(/+v1)*/+", "", request.path).rstrip("/")
        if request.method == "POST" and path == "chat/completions":
            return await self._chat(request, await read_json(request))
        if request.method == "GET" and path == "models":
            return web.json_response({"object": "list", "data": list(map(self._describe, self._models))})
        if request.method == "GET" and path.startswith("models/"):
            return web.json_response(self._describe(path.removeprefix("models/")))
        raise ApiError(404, "unknown_url", "only GET /v1/models and POST /v1/chat/completions are served.")

    def _bound(self, model_id: str) -> Upstream | ScriptedReplies:
        if model_id not in self._models:
            message = f"the task does not declare {model_id[:200]!r}; it has {', '.join(self._models)}."
            raise ApiError(404, "model_not_found", message)
        return self._models[model_id]

    def _describe(self, model_id: str) -> Json:
        owner = "scripted-replies" if isinstance(self._bound(model_id), ScriptedReplies) else "workbench"
        return {"id": model_id, "object": "model", "created": 0, "owned_by": owner}

    async def _chat(self, request: web.BaseRequest, body: Json) -> web.StreamResponse:
        model_id, messages = str(body.get("model")), body.get("messages")
        with self.timed(model_id, scripted=isinstance(self._models.get(model_id), ScriptedReplies)) as call:
            bound = self._bound(model_id)
            if not (messages and isinstance(messages, list) and all(isinstance(m, dict) for m in messages)):
                raise ApiError(400, "invalid_request_error", "messages must be a list of objects.")
            if beyond := sorted(BEYOND_THE_MODEL & body.keys()):
                raise ApiError(403, "permission_error", f"{beyond[0]} reaches past what the task declares.")
            if isinstance(bound, Upstream):
                return await self._ask(request, bound, body, call)
            if (text := bound.answer(model_id, messages)) is None:
                message = f"no reply in {bound.path.name} fits this message. Add one that has no `when`."
                raise ApiError(400, "no_scripted_reply", message)
            call.status = 200
            return _scripted_reply(model_id, text, body)

    async def _ask(
        self, request: web.BaseRequest, upstream: Upstream, body: Json, call: Call
    ) -> web.StreamResponse:
        onward = body | {"model": upstream.model}
        # A stream has token counts only on request, and a caller who made none cannot take their chunk.
        hide_usage = bool(body.get("stream")) and not _wants_usage(body)
        if hide_usage:
            onward["stream_options"] = {"include_usage": True}

        def rewrite(message: Json) -> Json | None:
            if hide_usage and message.get("usage") and not message.get("choices"):
                return None
            return message | {"model": body["model"]} if "model" in message else message

        headers = {"Authorization": f"Bearer {upstream.key}"} if upstream.key else {}
        return await self.forward(request, upstream, "chat/completions", headers, onward, call, rewrite)


def _wants_usage(body: Json) -> bool:
    options = body.get("stream_options")
    return isinstance(options, dict) and bool(options.get("include_usage"))


def _scripted_reply(model_id: str, text: str, body: Json) -> web.Response:
    head = {
        "id": f"chatcmpl-{secrets.token_hex(8)}",
        "created": int(time.time()),
        "model": model_id,
        "system_fingerprint": "scripted-replies",
    }
    usage = {"usage": {"prompt_tokens": 0, "completion_tokens": 0, "total_tokens": 0}}  # No model ran.
    if not body.get("stream"):
        choice = {"index": 0, "message": {"role": "assistant", "content": text}, "finish_reason": "stop"}
        return web.json_response(head | {"object": "chat.completion", "choices": [choice]} | usage)
    deltas = [
        {"role": "assistant", "content": ""},
        *({"content": w} for w in re.findall(r"(?s).{1,24}", text)),
    ]
    chunks: list[Json] = [
        {"choices": [{"index": 0, "delta": delta, "finish_reason": None if delta else "stop"}]}
        for delta in (*deltas, {})
    ]
    if _wants_usage(body):
        chunks.append({"choices": [], **usage})
    events = [json.dumps(head | {"object": "chat.completion.chunk"} | chunk) for chunk in chunks]
    stream = "".join(f"data: {event}\n\n" for event in (*events, "[DONE]"))
    return web.Response(text=stream, content_type="text/event-stream")
