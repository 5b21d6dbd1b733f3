"""What a person can do with an environment that is up: open a shell, and be shown no secret."""

import os
from contextlib import suppress
from dataclasses import dataclass

from workbench.base.errors import UserError
from workbench.engine.agent_side import WORK
from workbench.engine.environment import Environment
from workbench.engine.leaks import flags_in
from workbench.engine.script_side import TASK_ROOT
from workbench.sandbox.archives import walk

# With a space, so that no service can have the same name.
AGENT_SANDBOX, SCRIPT_SANDBOX, PLAYER = "agent sandbox", "script sandbox", "the player"
_BEST_SHELL = ("sh", "-c", "command -v bash >/dev/null && exec bash; exec sh")
_LARGEST_SEARCHED = 1 << 20
_SHORTEST_SECRET = 4  # masking "1" would garble every line


@dataclass(frozen=True)
class Shell:
    """A command for the user's terminal."""

    argv: tuple[str, ...]
    env: dict[str, str]


def shell_targets(environment: Environment) -> list[str]:
    services = environment.services.stack.services if environment.services else []
    return [AGENT_SANDBOX, SCRIPT_SANDBOX, *(s.label for s in services if s.state and not s.ended.is_set())]


async def shell(environment: Environment, target: str) -> Shell:
    variables = {"TERM": "xterm-256color"}
    if target in (AGENT_SANDBOX, PLAYER):
        sandbox = (await environment.agent_side()).sandbox
        place = ["--user", sandbox.spec.limits.user or "", "--workdir", WORK, sandbox.id]
        variables |= environment.script_variables(provisioned=target != PLAYER)
    elif target == SCRIPT_SANDBOX:
        place = ["--user", "0", "--workdir", TASK_ROOT, await environment.script_sandbox_id()]
        variables |= environment.script_variables()
    else:
        services = environment.services.stack.services if environment.services else []
        place = [service.id for service in services if service.label == target and not service.ended.is_set()]
        if not place:
            raise UserError(f"The service {target} is not running.")
    assignments = (f"--env={name}={value}" for name, value in variables.items())
    argv = ("docker", "exec", "--interactive", "--tty", *assignments, *place, *_BEST_SHELL)
    return Shell(argv, os.environ | environment.docker.endpoint.environment() | {"DOCKER_CLI_HINTS": "false"})


def secrets(environment: Environment, instruction: str) -> set[str]:
    """The flag, where a file of the task holds it, and provision's values that the agent is not told."""
    task, verification = environment.task, environment.task.manifest.verification
    found = {
        variable.value
        for variable in environment.variables.values()
        if variable.source == "provision" and len(variable.value) >= _SHORTEST_SECRET
        if variable.value not in instruction
    }
    if verification.value:
        found.add(verification.value.strip())
    elif verification.hash:
        for path in walk(task.folder):
            with suppress(OSError):
                if path.is_file() and path.stat().st_size <= _LARGEST_SEARCHED:
                    found |= flags_in(path.read_text(errors="replace"), verification)
    return found
