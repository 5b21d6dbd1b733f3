"""The judge's tools. They read the trajectory and a scratchpad, and nothing else."""

import asyncio
import inspect
import json
import re
import sys
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from workbench.base.trajectory import Step, ToolCall, Trajectory

SEARCH_SECONDS = 10
_MOST_RESULTS = 50
_REPLY_CHARACTERS = 60_000
# A pattern can take for ever, and only a process can be stopped in the middle of one.
_SEARCH = """
import itertools, json, re, sys
pattern, texts, limit = json.load(sys.stdin)
found = ((index, *match.span()) for index, text in enumerate(texts) for match in re.finditer(pattern, text))
json.dump(list(itertools.islice(found, limit)), sys.stdout)
"""

Count = Annotated[int, Field(ge=0)]


class ToolError(Exception):
    """Told to the judge, who can try again."""


class Tools:
    """Each method in `NAMES` is a tool: its signature is the schema, and its docstring the description."""

    NAMES = (
        "view_final_output",
        "view_tool_calls",
        "view_assistant_plan_for_tool_call",
        "regular_expression_search",
        "save_memory",
        "retrieve_memory",
        "list_memory_keys",
        "clear_memory",
    )

    def __init__(self, trajectory: Trajectory) -> None:
        self._steps = trajectory.steps
        self._calls = [(step, call) for step in trajectory.steps for call in step.tool_calls or ()]
        self._memory: dict[str, str] = {}
        self._adapters: dict[str, TypeAdapter[Any]] = {n: TypeAdapter(getattr(self, n)) for n in self.NAMES}

    def overview(self) -> dict[str, Any]:
        instruction = next((step.message for step in self._steps if step.source == "user"), "")
        return {"instruction_to_the_agent": _clip(instruction, 20_000), "tool_calls": len(self._calls)}

    def specifications(self) -> list[tuple[str, str, dict[str, Any]]]:
        return [
            (name, inspect.getdoc(getattr(self, name)) or "", adapter.json_schema())
            for name, adapter in self._adapters.items()
        ]

    async def use(self, name: str, arguments: Any) -> Any:
        try:
            if name not in self._adapters:
                raise ToolError(f"There is no such tool. Use one of: {', '.join(self.NAMES)}.")
            if not isinstance(arguments, dict):
                raise ToolError("The arguments must be a JSON object.")
            result = self._adapters[name].validate_python(
                {k: v for k, v in arguments.items() if v is not None}
            )
            return await result if inspect.isawaitable(result) else result
        except ValidationError as error:
            return {"error": "; ".join(f"{found['loc'][0]}: {found['msg']}" for found in error.errors())}
        except ToolError as error:
            return {"error": str(error)}

    def view_final_output(self) -> Any:
        """The agent's last message."""
        messages = [step.message for step in self._steps if step.source == "agent" and step.message]
        return {"final_output": _clip(messages[-1], _REPLY_CHARACTERS) if messages else None}

    def view_tool_calls(self, limit: Count = 25, offset: Count = 0) -> Any:
        """The agent's tool calls with their results, newest first: at most 50, after skipping `offset`.
        Long text loses its middle; ask for fewer calls to see more of each."""
        page = self._calls[::-1][offset : offset + min(limit, _MOST_RESULTS)]
        room = _REPLY_CHARACTERS // max(1, 2 * len(page))
        calls = [
            {
                "tool_call_id": call.tool_call_id,
                "tool": call.function_name,
                "arguments": _clip(_arguments(call), room),
                "result": _clip(_result(step, call), room),
            }
            for step, call in page
        ]
        return {"total": len(self._calls), "offset": offset, "calls": calls}

    def view_assistant_plan_for_tool_call(self, tool_call_id: str) -> Any:
        """What the agent said and reasoned just before it made one tool call."""
        plan: list[str] = []
        for step in self._steps:
            if step.source == "agent" and (step.message or step.reasoning_content):
                plan += filter(None, (step.reasoning_content, step.message))
            if any(call.tool_call_id == tool_call_id for call in step.tool_calls or ()):
                return {"plan": _clip("\n".join(plan), _REPLY_CHARACTERS) or None}
            if step.tool_calls:
                plan = []
        raise ToolError("No tool call has this id.")

    async def regular_expression_search(self, pattern: str, limit: Count = 20) -> Any:
        """Search every message, argument and result with a case-sensitive Python regular expression.
        Gives at most 50 matches, oldest first, with the text around each."""
        try:
            re.compile(pattern)
        except (re.error, RecursionError, OverflowError) as error:
            raise ToolError(f"The pattern is not valid: {error}.") from None
        places, limit = list(self._texts()), min(limit, _MOST_RESULTS)
        found = await _search(pattern, [text for _, text in places], limit + 1)
        matches = [
            places[index][0] | {"text": _clip(places[index][1][max(0, start - 200) : end + 200], 1000)}
            for index, start, end in found[:limit]
        ]
        return {"matches": matches, "more": len(found) > limit}

    def save_memory(self, key: str, value: str) -> Any:
        """Keep a note in your scratchpad."""
        self._memory[key] = value
        return {"saved": key}

    def retrieve_memory(self, key: str) -> Any:
        """Read a note from your scratchpad."""
        if key not in self._memory:
            raise ToolError("No note has this key.")
        return {"value": self._memory[key]}

    def list_memory_keys(self) -> Any:
        """The keys of the notes in your scratchpad."""
        return {"keys": list(self._memory)}

    def clear_memory(self, key: str = "") -> Any:
        """Remove one note from your scratchpad, or all of them if no key is given."""
        self._memory = {name: note for name, note in self._memory.items() if key and name != key}
        return self.list_memory_keys()

    def _texts(self) -> Iterator[tuple[dict[str, str], str]]:
        for step in self._steps:
            for text in filter(None, (step.reasoning_content, step.message)):
                yield {"in": f"{step.source} message"}, text
            for call in step.tool_calls or ():
                yield {"in": "arguments", "tool_call_id": call.tool_call_id}, _arguments(call)
                yield {"in": "result", "tool_call_id": call.tool_call_id}, _result(step, call)


def _arguments(call: ToolCall) -> str:
    """As the agent typed them: JSON's escapes would hide a command's quotes and line ends from a search."""
    return "\n".join(
        f"{name}: {value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
        for name, value in call.arguments.items()
    )


def _result(step: Step, call: ToolCall) -> str:
    results = step.observation.results if step.observation else []
    return "\n".join(r.content or "" for r in results if r.source_call_id in (call.tool_call_id, None))


def _clip(text: str, room: int) -> str:
    if len(text) <= room:
        return text
    return f"{text[: room // 2]}\n[{len(text) - room:,} characters left out]\n{text[-(room // 2) :]}"


async def _search(pattern: str, texts: list[str], limit: int) -> list[list[int]]:
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-I", "-S", "-c", _SEARCH, stdin=pipe, stdout=pipe, stderr=pipe
    )
    try:
        async with asyncio.timeout(SEARCH_SECONDS):
            output, _ = await process.communicate(json.dumps([pattern, texts, limit]).encode())
        return list(json.loads(output))
    except (TimeoutError, ValueError):
        raise ToolError("The search did not finish. Use a simpler pattern.") from None
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
