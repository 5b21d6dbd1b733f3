"""Events that a scripted provider cannot easily draw from the real CLIs, and output that is no event."""

import json

import pytest

from workbench.agents.vendor.claude_code import ClaudeTranscript
from workbench.agents.vendor.codex import CodexTranscript
from workbench.base.trajectory import AgentInfo, Trajectory


def read(kind, *events):
    shown = []
    transcript = kind(Trajectory(agent=AgentInfo(name="test")), lambda output: shown.extend(output.lines))
    data = b"\n".join(event if isinstance(event, bytes) else json.dumps(event).encode() for event in events)
    for start in range(0, len(data), 7):
        transcript("stdout", data[start : start + 7])
    transcript.flush()
    return Trajectory.model_validate_json(transcript.trajectory.to_json()).steps, shown


def test_codex_reasoning_and_file_changes():
    items = [
        {"id": "1", "type": "reasoning", "text": "Edit it."},
        {"id": "2", "type": "file_change", "changes": [{"path": "a.py"}]},
        {"id": "3", "type": "command_execution", "command": "false", "aggregated_output": "", "exit_code": 1},
    ]
    (edit, command), shown = read(CodexTranscript, *({"type": "item.completed", "item": i} for i in items))
    assert (edit.reasoning_content, edit.tool_calls[0].arguments) == (
        "Edit it.",
        {"changes": [{"path": "a.py"}]},
    )
    assert (command.reasoning_content, command.observation.results[0].content) == (None, "[exit 1]")
    assert shown[-2:] == ["$ false", "[exit 1]"]


def test_claude_thinking_and_results_in_parts():
    said = [
        {"type": "thinking", "thinking": "Look."},
        {"type": "tool_use", "id": "t", "name": "Read", "input": {}},
    ]
    parts = [{"type": "text", "text": "caf\u00e9 \ud800"}, {"type": "image"}]
    [step], _ = read(
        ClaudeTranscript,
        {"type": "assistant", "message": {"content": said}},
        {
            "type": "user",
            "message": {"content": [{"type": "tool_result", "tool_use_id": "t", "content": parts}]},
        },
    )
    assert (step.reasoning_content, step.observation.results[0].content) == ("Look.", "café ?\n[image]")


@pytest.mark.parametrize("kind", [CodexTranscript, ClaudeTranscript])
def test_what_is_no_event_is_logged_as_it_is(kind):
    steps, shown = read(kind, b"plain \xff", b"[1]", b"{}", b"[" * 5000, {"type": "new_in_a_later_release"})
    assert (steps, shown) == ([], ["plain \ufffd", "[1]", "{}", "[" * 5000])
