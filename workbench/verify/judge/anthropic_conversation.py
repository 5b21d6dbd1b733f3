"""The judge over Anthropic's Messages API."""

from typing import Any

import anthropic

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


class AnthropicConversation(Conversation):
    def __init__(self, upstream: Upstream, setup: Setup) -> None:
        self._model, self._setup = upstream.model, setup
        self._messages: list[Any] = []
        self._client = anthropic.AsyncAnthropic(
            api_key=upstream.key,
            base_url=upstream.base_url,
            max_retries=RETRIES,
            timeout=REPLY_SECONDS,
            http_client=anthropic.DefaultAsyncHttpxClient(**upstream.httpx_options()),
        )

    async def send(self, text: str, results: dict[str, str]) -> Turn:
        blocks = [{"type": "tool_result", "tool_use_id": id_, "content": r} for id_, r in results.items()]
        if text:
            blocks.append({"type": "text", "text": text})
        self._messages.append({"role": "user", "content": blocks})
        try:
            reply = await self._client.messages.create(
                model=self._model,
                max_tokens=8192,
                system=self._setup.system,
                messages=self._messages,
                tools=[
                    {"name": name, "description": about, "input_schema": schema}
                    for name, about, schema in self._setup.tools
                ],
                extra_body=self._setup.parameters,
            )
        except anthropic.APIError as error:
            raise ProviderError(error.message, getattr(error, "status_code", None)) from None
        if reply.content:  # The API refuses an empty turn, and wants thinking blocks back unchanged.
            self._messages.append({"role": "assistant", "content": reply.content})
        said = "".join(block.text for block in reply.content if block.type == "text")
        uses = [ToolUse(b.id, b.name, b.input) for b in reply.content if b.type == "tool_use"]
        tokens = (reply.usage.input_tokens, reply.usage.output_tokens) if reply.usage else (None, None)
        return Turn(said, uses, *tokens)

    async def aclose(self) -> None:
        await self._client.close()
