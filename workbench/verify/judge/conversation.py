"""A conversation with the judge's model, whoever serves it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from workbench.gateway.replies import ScriptedReplies

RETRIES = 3
REPLY_SECONDS = 300


@dataclass(frozen=True)
class Setup:
    system: str
    tools: Sequence[tuple[str, str, dict[str, Any]]]  # a name, a description and a JSON Schema each
    parameters: dict[str, Any]


@dataclass(frozen=True)
class ToolUse:
    id: str
    name: str
    arguments: Any


@dataclass(frozen=True)
class Turn:
    text: str
    tool_uses: Sequence[ToolUse] = ()
    input_tokens: int | None = None
    output_tokens: int | None = None


class ProviderError(Exception):
    """The model's server failed, after retries."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status or 502


class Conversation(ABC):
    @abstractmethod
    async def send(self, text: str, results: dict[str, str]) -> Turn:
        """Give the results of the last turn's tools, by id, then `text` if any, and get the next turn."""

    @abstractmethod
    async def aclose(self) -> None: ...


class ScriptedConversation(Conversation):
    def __init__(self, replies: ScriptedReplies, model_id: str) -> None:
        self._replies, self._model_id = replies, model_id

    async def send(self, text: str, results: dict[str, str]) -> Turn:
        return Turn(self._replies.answer(self._model_id, [{"role": "user", "content": text}]) or "")

    async def aclose(self) -> None:
        """It holds no connection."""
