"""The `command` harness: any program that reads the task file and prints its candidate."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from workbench.base.settings import Settings
from workbench.base.text import last_lines
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.engine.packs.agent_room import agent_room
from workbench.engine.packs.production import LARGEST_CANDIDATE, Assignment, Production
from workbench.formats.packs.fields import command_argv
from workbench.formats.packs.tester import CommandConfig
from workbench.sandbox.execs import ExecResult
from workbench.sandbox.lines import LineEmitter
from workbench.verify.packs.checks import Check

_NOT_FOUND = re.compile(
    rb"^sh: (?:exec: )?(?:(?:line )?\d+: )?(?:exec: |eval: )?(\S+): (?:command )?not found", re.M
)


@dataclass(frozen=True)
class CommandHarness:
    config: CommandConfig
    env: Mapping[str, str]
    settings: Settings

    async def produce(self, assignment: Assignment) -> Production:
        async with agent_room(assignment, self.settings) as room:
            log = LineEmitter("agent", assignment.stage.emit)
            result = await room.sandbox.run(
                command_argv(self.config.command),
                cwd=assignment.root,
                env={**self.env, **room.proxy_env},
                timeout=assignment.timeout,
                on_output=log,
                keep=LARGEST_CANDIDATE,
            )
            log.flush()
            production = read_command(assignment, result)
            if production.failure:
                return production
            if artifact := self.config.artifact_path:
                production.extraction = f"file:{artifact}"
                production.take_file(artifact, await room.read(artifact))
            elif assignment.is_terminal:
                production.extraction, production.candidate = "workspace", room.workspace
            else:
                production.take(result.stdout, is_cut=result.truncated)
            return production


def read_command(assignment: Assignment, result: ExecResult) -> Production:
    """All but the candidate. An exit status other than 0 is only recorded, except for a terminal task."""
    stdout, stderr = (stream.decode(errors="replace") for stream in (result.stdout, result.stderr))
    production = Production(extraction="stdout", stdout=stdout, stderr=stderr, exit_code=result.exit_code)
    missing = _NOT_FOUND.search(result.stderr[-4096:]) if result.exit_code == 127 else None
    if result.timed_out:
        production.time_out(assignment.timeout)
    elif result.exit_code in (126, 127) and stdout.startswith("OCI runtime exec failed"):
        raise assignment.stage.broken_image(stdout.strip())
    elif missing and not stdout.strip():
        verdict = Verdict.because(
            Cause.AGENT_ERROR,
            f"The harness's command needs {missing[1].decode(errors='replace')}, which is not in the image.",
            Evidence("Last output", last_lines(stderr)),
            next_step="The command runs inside the row's image: install it there, or add it as an asset.",
        )
        production.failure = Check(verdict, "agent_error")
    elif assignment.is_terminal and not result.ok:
        message = f"The harness's command exits {result.exit_code}, so its workspace is not judged."
        production.fail("producer_failed", message, "Read its output. It must exit 0 once it is done.")
    return production
