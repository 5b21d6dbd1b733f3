"""The `codex` and `claude_code` harnesses: the agents of single tasks, told how to hand in a candidate."""

import asyncio
from collections.abc import Mapping

from workbench.agents.base import Agent, AgentJob
from workbench.base.settings import Settings
from workbench.base.text import last_lines
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.engine.packs.agent_room import AgentRoom, agent_room
from workbench.engine.packs.production import LARGEST_CANDIDATE, Assignment, Production
from workbench.formats.packs.lanes import repository
from workbench.formats.packs.prompts import answer_file, prompt_for
from workbench.sandbox.container import Sandbox, VolumeMount
from workbench.sandbox.execs import ExecResult
from workbench.verify.packs.checks import Check
from workbench.verify.packs.patch import GIT

_HOMES = {"codex": "/opt/securebench/codex-home", "claude_code": "/opt/securebench/claude-home"}
_ADD = "git add -A -- :/ ':(top,exclude,glob)**/__pycache__/**' ':(top,exclude,glob)**/.pytest_cache/**'"
# What the image left uncommitted is not the agent's work.
_BASELINE = f"""{GIT}cd "$1" && {_ADD} || exit
git diff --cached --quiet || git -c user.name=workbench -c user.email=workbench@localhost \\
  -c commit.gpgsign=false commit -q --no-verify -m Baseline >&2 || exit
git rev-parse HEAD"""
# Against the baseline, so that new, staged and committed changes all count.
_DIFF = f"""{GIT}cd "$1" && {_ADD} &&
git diff --cached --binary --no-color --no-ext-diff --no-textconv --src-prefix=a/ --dst-prefix=b/ "$2" --"""


class VendorHarness:
    def __init__(self, agent: Agent, env: Mapping[str, str], settings: Settings) -> None:
        self._agent, self._env, self._settings = agent, env, settings
        self._overlays: dict[str, tuple[VolumeMount, ...] | RunError] = {}
        self._preparing = asyncio.Lock()

    async def produce(self, assignment: Assignment) -> Production:
        row, home = assignment.row, _HOMES[self._agent.name]
        overlay, checkout = await self._overlay(assignment), repository(row)
        async with agent_room(assignment, self._settings, overlay=overlay, home=home) as room:
            assert room.relay
            baseline = await _commit_baseline(room.sandbox, checkout) if checkout else ""
            job = AgentJob(
                room.sandbox,
                room.relay,
                prompt_for(row, assignment.config.task_file),
                checkout or assignment.root,
                home,
                {**self._env, **room.proxy_env},
                assignment.timeout,
                assignment.stage.emit,
            )
            outcome = await self._agent.run(job)
            said = [
                step.message for step in outcome.trajectory.steps if step.source == "agent" and step.message
            ]
            production = Production(stdout="".join(said[-1:]), trajectory=outcome.trajectory)
            production.details = {
                "model": outcome.trajectory.agent.model_name,
                "version": outcome.trajectory.agent.version,
            }
            if outcome.failure is None:
                production.exit_code = 0
                await _collect(production, assignment, room, baseline)
            elif outcome.failure.cause is Cause.AGENT_TIMEOUT:
                production.time_out(assignment.timeout, *outcome.failure.evidence)
            else:
                production.failure = Check(outcome.failure, str(outcome.failure.cause))
            return production

    async def _overlay(self, assignment: Assignment) -> tuple[VolumeMount, ...]:
        stage = assignment.stage
        async with self._preparing:
            if (image := stage.image.name) not in self._overlays:
                try:
                    self._overlays[image] = await self._agent.prepare(stage.docker, image, stage.emit)
                except RunError as error:
                    self._overlays[image] = error
        if isinstance(overlay := self._overlays[image], RunError):
            raise overlay.with_traceback(None)
        return overlay


async def _collect(production: Production, assignment: Assignment, room: AgentRoom, baseline: str) -> None:
    if assignment.is_terminal:
        production.extraction, production.candidate = "workspace", room.workspace
    elif checkout := repository(assignment.row):
        production.extraction = "git_diff"
        diff = await _git(room.sandbox, _DIFF, checkout, baseline)
        if diff.ok:
            production.take(diff.stdout, is_cut=diff.truncated)
        else:
            message = f"Git cannot tell what the agent changed: {last_lines(diff.output, 1)}"
            production.fail("missing_candidate", message, "Read what the agent did to the repository.")
    else:
        name = answer_file(assignment.row)
        production.extraction = f"file:{name}"
        production.take_file(name, await room.read(name))


async def _commit_baseline(sandbox: Sandbox, checkout: str) -> str:
    result = await _git(sandbox, _BASELINE, checkout)
    if not result.ok:
        raise RunError(
            Cause.IMAGE_UNAVAILABLE,
            f"{sandbox.spec.image} has no repository at {checkout} that its user can commit to.",
            Evidence("git says", last_lines(result.output)),
            next_step="The image needs git, and the repository at `environment.workdir`.",
        )
    return result.stdout.decode().strip()


async def _git(sandbox: Sandbox, script: str, *arguments: str) -> ExecResult:
    return await sandbox.run(["sh", "-c", script, "sh", *arguments], timeout=300, keep=LARGEST_CANDIDATE)
