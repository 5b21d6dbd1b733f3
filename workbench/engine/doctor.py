"""Checks of everything that a run needs, each with its remedy."""

import re
import shutil
import tempfile
from collections.abc import Awaitable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from workbench.base.errors import UserError
from workbench.base.settings import ignored_project_settings, load_settings, user_settings_path
from workbench.base.text import plural
from workbench.base.verdicts import RunError
from workbench.engine.agent_side import AgentSide
from workbench.engine.records import runs_folder
from workbench.sandbox.compose_tool import find_compose
from workbench.sandbox.docker import ENGINE_FAULTS, INSTALL_HINT, Docker, connect, engine_failure
from workbench.sandbox.images import find_image
from workbench.sandbox.leftovers import find_abandoned
from workbench.sandbox.limits import read_settings
from workbench.sandbox.toolbox import TOOLBOX

_OLDEST_ENGINE, _OLDEST_COMPOSE = (20, 10), (1, 29)
_TOOLS = ("bash", "python3", "python", "pytest", "curl", "jq", "git", "ps")
_LITTLE_SPACE = 1 << 30


@dataclass(frozen=True)
class Finding:
    subject: str
    level: Literal["ok", "note", "fault"]
    text: str
    remedy: str = ""


async def examine() -> list[Finding]:
    findings = [_settings(), _records(), _client(), await _guarded("Compose", _compose())]
    try:
        async with connect() as docker:
            findings.append(_engine(docker))
            findings.append(await _guarded("Toolbox", _toolbox(docker)))
            findings.append(await _guarded("Leftovers", _leftovers(docker)))
    except RunError as error:
        findings.append(
            Finding("Engine", "fault", str(error), error.verdict.next_step.partition(" `workbench")[0])
        )
    return findings


async def _guarded(subject: str, check: Awaitable[Finding]) -> Finding:
    try:
        return await check
    except UserError as error:
        return Finding(subject, "fault", str(error))
    except (RunError, *ENGINE_FAULTS) as error:
        verdict = (error if isinstance(error, RunError) else engine_failure(error)).verdict
        text = " ".join([verdict.message, *(item.text for item in verdict.evidence)])
        return Finding(subject, "fault", text, verdict.next_step if isinstance(error, RunError) else "")


def _settings() -> Finding:
    try:
        load_settings(Path())
        read_settings()
    except UserError as error:
        return Finding("Settings", "fault", str(error))
    if ignored := ignored_project_settings(Path()):
        return Finding("Settings", "note", ignored)
    path = user_settings_path()
    return Finding(
        "Settings", "ok", str(path) if path.exists() else f"the defaults; {path} would change them"
    )


def _records() -> Finding:
    folder = runs_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return Finding(
            "Records", "fault", f"{folder}: {error.strerror}", "Set WORKBENCH_HOME to a writable folder."
        )
    if (free := shutil.disk_usage(folder).free) < _LITTLE_SPACE:
        return Finding(
            "Records",
            "note",
            f"{folder} has {free >> 20} MiB free",
            "Free some space, or lower history.keep.",
        )
    return Finding("Records", "ok", str(folder))


def _client() -> Finding:
    path = shutil.which("docker")
    return (
        Finding("Docker CLI", "ok", path)
        if path
        else Finding("Docker CLI", "fault", "not on PATH", INSTALL_HINT)
    )


async def _compose() -> Finding:
    compose = await find_compose()
    version = await compose.version()
    text = f"{version} ({' '.join(compose.argv)})"
    if _numbers(version) < _OLDEST_COMPOSE:
        return Finding("Compose", "fault", text, "Install Compose 1.29, 2 or later.")
    if _numbers(version) < (2,):
        return Finding("Compose", "note", text, "It works; Compose 2 starts each run about a second sooner.")
    return Finding("Compose", "ok", text)


def _engine(docker: Docker) -> Finding:
    size = f"{plural(docker.cpus, 'CPU')}, {docker.memory / 2**30:.0f} GiB"
    text = f"{docker.version} at {docker.endpoint.host}, {size}"
    if _numbers(docker.version) < _OLDEST_ENGINE:
        return Finding("Engine", "note", text, "The workbench is made for Docker Engine 20.10 and later.")
    return Finding("Engine", "ok", text)


async def _toolbox(docker: Docker) -> Finding:
    if not await find_image(docker, TOOLBOX):
        return Finding(
            "Toolbox",
            "note",
            f"{TOOLBOX} is not built yet",
            "The first run builds it; so does `workbench setup`.",
        )
    side = await AgentSide.start(docker, TOOLBOX, (), {}, {})
    try:
        lookup = 'for tool; do command -v "$tool" >/dev/null || echo "$tool"; done'
        missing = (await side.sandbox.run(["sh", "-c", lookup, "sh", *_TOOLS], timeout=30)).output.split()
    finally:
        await side.remove()
    if missing:
        return Finding(
            "Toolbox", "fault", f"{TOOLBOX} lacks {', '.join(missing)}", "Run `workbench setup --rebuild`."
        )
    return Finding("Toolbox", "ok", f"a sandbox of {TOOLBOX} starts, and has its tools")


async def _leftovers(docker: Docker) -> Finding:
    if count := len(await find_abandoned(docker)):
        return Finding(
            "Leftovers", "note", f"{plural(count, 'object')} of killed runs", "Run `workbench clean`."
        )
    return Finding("Leftovers", "ok", "none")


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))
