"""The judge over Chat Completions: OpenAI, and every server that is compatible with it."""

import json
from typing import Any

import openai

from workbench.gateway.bindings import Upstream
from workbench.verify.judge.conversation import (
    REPLY_SECONDS,
    RETRIES,
    Conversation,
    ProviderError,
    Setup,
    ToolUse,
    Turn,
)


class OpenAIConversation(Conversation):
    def __init__(self, upstream: Upstream, setup: Setup) -> None:
        self._model, self._setup = upstream.model, setup
        self._messages: list[Any] = [{"role": "system", "content": setup.system}]
        self._client = openai.AsyncOpenAI(
            api_key=upstream.key or "none",  # Given no key, the SDK would take OpenAI's from the environment.
            base_url=upstream.base_url,
            max_retries=RETRIES,
            timeout=REPLY_SECONDS,
            http_client=openai.DefaultAsyncHttpxClient(**upstream.httpx_options()),
        )

    async def send(self, text: str, results: dict[str, str]) -> Turn:
        self._messages += [{"role": "tool", "tool_call_id": id_, "content": r} for id_, r in results.items()]
        if text:
            self._messages.append({"role": "user", "content": text})
        try:
            reply = await self._client.chat.completions.create(
                model=self._model,
                messages=self._messages,
                tools=[
                    {
                        "type": "function",
                        "function": {"name": name, "description": about, "parameters": schema},
                    }
                    for name, about, schema in self._setup.tools
                ],
                extra_body=self._setup.parameters,
            )
        except openai.APIError as error:
            raise ProviderError(error.message, getattr(error, "status_code", None)) from None
        message = reply.choices[0].message
        self._messages.append({"content": ""} | message.to_dict(exclude_none=True, warnings=False))
        uses = [
            ToolUse(call.id, call.function.name, _parsed(call.function.arguments))
            for call in message.tool_calls or ()
            if call.type != "custom"
        ]
        tokens = (reply.usage.prompt_tokens, reply.usage.completion_tokens) if reply.usage else (None, None)
        return Turn(message.content or message.refusal or "", uses, *tokens)

    async def aclose(self) -> None:
        await self._client.close()


def _parsed(arguments: Any) -> Any:
    try:
        return json.loads(arguments or "{}")
    except (TypeError, ValueError):
        return arguments
