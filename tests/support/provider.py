"""A scripted model provider on loopback. It speaks Chat Completions, Responses and Anthropic's Messages.

    with Provider(Shell("echo 42 > /tmp/answer.txt"), "Done.") as provider:
        workbench("run", task, "--agent", "codex", env=provider.environment)

A step is a text, a `Shell` command or another `Tool` call. The step is chosen by how far the conversation
in the request has come, so any number of conversations can run at once.
"""

import json
from dataclasses import dataclass, field

from tests.support.listeners import Handler, Listener

KEY = "sk-real-key-0f6c1d5e9b7a"
INPUT_TOKENS, OUTPUT_TOKENS = 11, 7


@dataclass
class Tool:
    name: str
    arguments: dict = field(default_factory=dict)


@dataclass
class Shell:
    command: str


class Provider(Listener):
    def __init__(self, *steps, key=KEY, failures=()):
        """A step may be a function of the request's body. The statuses in `failures` are answered first."""
        super().__init__(_Api)
        self.steps, self.key, self.failures = steps, key, list(failures)
        self.url = f"http://{self.address}"
        self.environment = {
            "OPENAI_BASE_URL": f"{self.url}/v1",
            "ANTHROPIC_BASE_URL": self.url,
            "OPENAI_API_KEY": KEY,
            "ANTHROPIC_API_KEY": KEY,
        }

    @property
    def bodies(self):
        return [json.loads(request.body) for request in self.requests]


class _Api(Handler):
    def do_POST(self):
        body = json.loads(self.record().body)
        offered = self.headers["X-Api-Key"] or (self.headers["Authorization"] or "").removeprefix("Bearer ")
        speak = _PROTOCOLS.get(self.path.partition("?")[0])
        if self.server.key and offered != self.server.key:
            return self.fail(401, f"Incorrect API key provided: {offered}")
        if self.server.failures or not speak:
            return self.fail(self.server.failures.pop(0) if speak else 404, "A scripted failure")
        history = body.get("messages") or body["input"]
        turn = sum(
            item.get("role") == "assistant" or item.get("type", "").endswith("_call") for item in history
        )
        step = self.server.steps[min(turn, len(self.server.steps) - 1)]
        whole, events = speak(body, step(body) if callable(step) else step, f"call_{turn}")
        if not body.get("stream"):
            return self.reply(200, json.dumps(whole).encode(), "application/json")
        return self.reply(200, "".join(map(_frame, events)).encode(), "text/event-stream")

    def fail(self, status, message):
        error = json.dumps({"type": "error", "error": {"type": "api_error", "message": message}})
        self.reply(
            status, error.encode(), "application/json", **{"Retry-After-Ms": "1", "Location": "/moved"}
        )


def _frame(event):
    if event == "[DONE]":
        return "data: [DONE]\n\n"
    return (f"event: {event['type']}\n" if "type" in event else "") + f"data: {json.dumps(event)}\n\n"


def _chat(body, step, call_id):
    message = {"role": "assistant", "content": step}
    if isinstance(step, Tool):
        function = {"name": step.name, "arguments": json.dumps(step.arguments)}
        message |= {
            "content": None,
            "tool_calls": [{"id": call_id, "type": "function", "function": function}],
        }
    head = {"id": "chat", "created": 0, "model": body["model"]}
    usage = {"usage": {"prompt_tokens": INPUT_TOKENS, "completion_tokens": OUTPUT_TOKENS}}
    events = [
        head | {"choices": [{"index": 0, "delta": message}]},
        head | {"choices": [{"index": 0, "delta": {}, "finish_reason": "stop"}]},
        *([head | {"choices": []} | usage] if body.get("stream_options") else []),
        "[DONE]",
    ]
    return head | {"choices": [{"index": 0, "message": message, "finish_reason": "stop"}]} | usage, events


def _responses(body, step, call_id):
    if isinstance(step, str):
        item = {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": step}]}
    elif isinstance(step, Shell) and not body.get("tools"):  # Codex's code mode
        program = f"text(await tools.exec_command({json.dumps({'cmd': step.command})}));"
        item = {"type": "custom_tool_call", "call_id": call_id, "name": "exec", "input": program}
    else:
        tool = Tool("exec_command", {"cmd": step.command}) if isinstance(step, Shell) else step
        item = {"type": "function_call", "call_id": call_id, "name": tool.name}
        item["arguments"] = json.dumps(tool.arguments)
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS}
    response = {"id": call_id, "usage": usage | {"total_tokens": INPUT_TOKENS + OUTPUT_TOKENS}}
    events = [
        {"type": "response.output_item.done", "item": item},
        {"type": "response.completed", "response": response},
    ]
    return response | {"output": [item]}, events


def _messages(body, step, call_id):
    step = Tool("Bash", {"command": step.command}) if isinstance(step, Shell) else step
    if isinstance(step, str):
        block, empty, stop = {"type": "text", "text": step}, {"text": ""}, "end_turn"
        delta = {"type": "text_delta", "text": step}
    else:
        block = {"type": "tool_use", "id": call_id, "name": step.name, "input": step.arguments}
        empty, stop = {"input": {}}, "tool_use"
        delta = {"type": "input_json_delta", "partial_json": json.dumps(step.arguments)}
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS}
    head = {"id": f"msg_{call_id}", "type": "message", "role": "assistant", "model": body["model"]}
    events = [
        {"type": "message_start", "message": head | {"content": [], "usage": usage | {"output_tokens": 1}}},
        {"type": "content_block_start", "index": 0, "content_block": block | empty},
        {"type": "content_block_delta", "index": 0, "delta": delta},
        {"type": "content_block_stop", "index": 0},
        {"type": "message_delta", "delta": {"stop_reason": stop}, "usage": {"output_tokens": OUTPUT_TOKENS}},
        {"type": "message_stop"},
    ]
    return head | {"content": [block], "stop_reason": stop, "usage": usage}, events


_PROTOCOLS = {"/v1/chat/completions": _chat, "/v1/responses": _responses, "/v1/messages": _messages}
