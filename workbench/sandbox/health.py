"""Runs a service's own healthcheck at once and often, within the time that its settings allow."""

import asyncio
import re
import shlex
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from workbench.base.text import last_lines
from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.execs import TIMED_OUT, Capture, execute

_NOT_FOUND = re.compile(
    r'exec: \\?"([^"\\]+)\\?": (?:executable file not found|stat .*no such file)'  # the runtime's words
    r"|^\S*sh: (?:(?:line )?\d+: )?(\S+): (?:command )?not found",
    re.MULTILINE,
)
_SILENCED = re.compile(r"\s*([\w./-]+) .*(?:2>|&>)")
# A program may yet appear while the entrypoint runs, so its absence has to last a moment.
_PATIENCE = 2.0


@dataclass(frozen=True)
class Healthcheck:
    argv: tuple[str, ...]
    interval: float
    timeout: float
    start_period: float
    retries: int

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Healthcheck | None":
        """From a container's configuration, where the image's and the compose file's are already merged."""
        check = config.get("Healthcheck") or {}
        kind, *words = check.get("Test") or ["NONE"]
        if kind == "NONE":
            return None
        shell = (config.get("Shell") or ["/bin/sh", "-c"]) if kind == "CMD-SHELL" else []
        return cls(
            (*shell, *words),
            interval=(check.get("Interval") or 30e9) / 1e9,
            timeout=(check.get("Timeout") or 30e9) / 1e9,
            start_period=(check.get("StartPeriod") or 0) / 1e9,
            retries=check.get("Retries") or 3,
        )

    def __str__(self) -> str:
        return shlex.join(self.argv)

    def allowance(self, probe_seconds: float) -> float:
        """When the engine itself would have called the service unhealthy."""
        return self.start_period + self.retries * (self.interval + probe_seconds)

    @property
    def has_fallback(self) -> bool:
        return bool(re.search(r"\|\|(?!\s*(exit|false)\b)", self.argv[-1]))


@dataclass(frozen=True)
class Unhealthy:
    seconds: float
    output: str
    missing_program: str | None = None


async def await_health(docker: Docker, container_id: str, check: Healthcheck) -> Unhealthy | None:
    started = time.monotonic()
    attempts = 0
    while True:
        asked = time.monotonic()
        exit_code, output = await _probe(docker, container_id, check)
        if exit_code == 0:
            return None
        attempts += 1
        now = time.monotonic()
        elapsed = now - started
        report = f"{last_lines(output, 8)}\n(exit status {exit_code})".lstrip()
        if elapsed > _PATIENCE and (program := await _missing_program(docker, container_id, check, output)):
            return Unhealthy(elapsed, report, program)
        if attempts >= check.retries and asked - started > check.allowance(now - asked):
            return Unhealthy(elapsed, report)
        await asyncio.sleep(pause_after(elapsed))


def pause_after(elapsed: float) -> float:
    """Quick at first, and gentler on a service that takes its time."""
    return min(1.0, 0.03 + elapsed / 12)


async def _missing_program(docker: Docker, container_id: str, check: Healthcheck, output: str) -> str | None:
    if check.has_fallback:
        return None
    if match := _NOT_FOUND.search(output):
        return match[1] or match[2]
    # A shell's complaint is lost where the check discards its errors, so the shell is asked.
    *shell, line = check.argv
    if shell[-1:] == ["-c"] and shell[0].endswith("sh") and (silenced := _SILENCED.match(line)):
        asking = replace(check, argv=(*shell, f"command -v {silenced[1]} || echo absent"))
        if await _probe(docker, container_id, asking) == (0, "absent\n"):
            return silenced[1]
    return None


async def _probe(docker: Docker, container_id: str, check: Healthcheck) -> tuple[int, str]:
    capture = Capture(keep=4096)
    try:
        async with asyncio.timeout(check.timeout):
            exit_code = await execute(docker, container_id, check.argv, capture)
    except TimeoutError:
        return TIMED_OUT, f"no answer within its timeout of {check.timeout:g} s"
    except DockerError as error:
        if error.status not in (404, 409, 500):  # the container is stopping or restarting
            raise
        return 1, error.message
    return exit_code, capture.result(exit_code).output
