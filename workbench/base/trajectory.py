"""What an agent did, in the Agent Trajectory Interchange Format (ATIF)."""

import uuid
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field


class ToolCall(BaseModel):
    tool_call_id: str
    function_name: str
    arguments: dict[str, Any]


class ObservationResult(BaseModel):
    source_call_id: str | None = None
    content: str | None = None


class Observation(BaseModel):
    results: list[ObservationResult]


class Step(BaseModel):
    step_id: int
    timestamp: str = Field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="milliseconds"))
    source: Literal["system", "user", "agent"]
    message: str
    reasoning_content: str | None = None
    tool_calls: list[ToolCall] | None = None
    observation: Observation | None = None


class AgentInfo(BaseModel):
    name: str
    version: str = "unknown"
    model_name: str | None = None


class FinalMetrics(BaseModel):
    total_prompt_tokens: int | None = None
    total_completion_tokens: int | None = None
    total_cached_tokens: int | None = None
    total_cost_usd: float | None = None
    total_steps: int | None = None


class Trajectory(BaseModel):
    schema_version: str = "ATIF-v1.4"
    session_id: str = Field(default_factory=lambda: str(uuid.uuid4()))
    agent: AgentInfo
    steps: list[Step] = []
    final_metrics: FinalMetrics | None = None

    def say(self, source: Literal["system", "user", "agent"], message: str) -> Step:
        step = Step(step_id=len(self.steps) + 1, source=source, message=message)
        self.steps.append(step)
        return step

    def call(self, call_id: str, tool: str, arguments: dict[str, Any], message: str = "") -> Step:
        step = self.say("agent", message)
        step.tool_calls = [ToolCall(tool_call_id=call_id, function_name=tool, arguments=arguments)]
        return step

    def observe(self, call_id: str, content: str) -> None:
        """Attach a tool's output to the step that called it."""
        for step in reversed(self.steps):
            if any(call.tool_call_id == call_id for call in step.tool_calls or ()):
                step.observation = step.observation or Observation(results=[])
                step.observation.results.append(ObservationResult(source_call_id=call_id, content=content))
                return

    def to_json(self) -> str:
        return self.model_dump_json(indent=2, exclude_none=True)
