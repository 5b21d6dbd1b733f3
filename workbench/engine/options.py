"""What the user may choose about a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field

AGENTS = ("solution", "none", "command", "codex", "claude_code")


@dataclass(frozen=True)
class RunOptions:
    agent: str = "solution"
    command: str | None = None
    model: str | None = None
    agent_image: str | None = None
    timeout: float | None = None
    variant: str | None = None
    variables: Mapping[str, str] = field(default_factory=dict)  # for the instruction
    environment: Mapping[str, str] = field(default_factory=dict)  # for Compose and the environment's scripts
    allow_domains: tuple[str, ...] = ()
    trust: bool = False
    open_network: bool = False
    is_demo: bool = False  # a player's tries say nothing about the task
