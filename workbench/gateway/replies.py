"""A file of scripted replies, which stands in for a model so that a challenge can be proven offline.

It may be a stranger's, so it matches plain words: a regular expression could hang the worker.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from workbench.base.errors import UserError
from workbench.formats.validation import refusal, validate
from workbench.formats.yaml_loader import load_yaml

FILE_NAME = "scripted-replies.yaml"
_PLACEHOLDER = re.compile(r"\{\{\s*(system|user)\s*\}\}")
_LONGEST_REPLY = 1 << 20

Phrases = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class Reply(BaseModel):
    model_config = ConfigDict(extra="forbid")

    when: Phrases = Field([], description="Phrases that the last message must all contain.")
    model: str | None = Field(None, description="The one model id that gives this reply.")
    say: str = Field(description="What the model answers.")


class RepliesFile(BaseModel):
    model_config = ConfigDict(extra="forbid")

    replies: list[Reply] = Field(
        min_length=1, description="A list of `when` and `say`; the first match wins."
    )


@dataclass(frozen=True)
class ScriptedReplies:
    path: Path
    replies: tuple[Reply, ...]

    @classmethod
    def load(cls, path: Path) -> "ScriptedReplies":
        document = load_yaml(path)
        if document.source.saved.is_guess:
            odd = next(at for at, char in enumerate(document.source.text) if not char.isascii())
            line = document.source.position(odd)[0]
            raise UserError(f"{path}:{line}: this is not UTF-8 text. Save the file as UTF-8.")
        parsed, problems = (None, []) if document.problems else validate(RepliesFile, document)
        if parsed is None:
            raise refusal(document.source, [*document.problems, *problems])
        return cls(path, tuple(parsed.replies))

    @classmethod
    def in_task(cls, folder: Path) -> "ScriptedReplies | None":
        path = folder / FILE_NAME
        if not path.exists():
            return None
        if not path.resolve().is_relative_to(folder.resolve()):
            raise UserError(f"{path} is a link that leads out of the task. Put the file itself there.")
        return cls.load(path)

    def warning(self, model_id: str) -> str:
        return f"No model ran for {model_id}: its replies were scripted in {self.path.name}."

    def covers(self, model_id: str) -> bool:
        return any(reply.model in (None, model_id) for reply in self.replies)

    def answer(self, model_id: str, messages: list[dict[str, Any]]) -> str | None:
        """The first reply that fits the last message, with `{{system}}` and `{{user}}` filled in."""
        prompts = (message for message in messages if message.get("role") in ("system", "developer"))
        values = {"system": "\n".join(map(_text, prompts)), "user": _text(messages[-1])}
        heard = _plain(values["user"])
        own = (reply for reply in self.replies if reply.model in (None, model_id))
        reply = next((r for r in own if all(_plain(phrase) in heard for phrase in r.when)), None)
        if reply is None:
            return None
        share = _LONGEST_REPLY // max(1, reply.say.count("{{"))
        return _PLACEHOLDER.sub(lambda match: values[match[1]][:share], reply.say)


def _plain(text: str) -> str:
    return " ".join(text.casefold().split())


def _text(message: dict[str, Any]) -> str:
    content = message.get("content")
    if isinstance(content, list):
        return "\n".join(str(part.get("text", "")) for part in content if isinstance(part, dict))
    return content if isinstance(content, str) else ""
