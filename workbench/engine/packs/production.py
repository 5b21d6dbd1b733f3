"""What a harness is given for one row, and what it hands back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from workbench.base.trajectory import Trajectory
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.engine.packs.turns import Turn
from workbench.formats.packs.families import TerminalTask
from workbench.formats.packs.lanes import public_files, workspace_root
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.packs.tester import HarnessConfig
from workbench.sandbox.execs import ExecResult
from workbench.verify.packs.checks import Check
from workbench.verify.packs.stage import Stage
from workbench.verify.packs.verifier import Candidate
from workbench.verify.packs.workspace import Workspace

LARGEST_CANDIDATE = 16 << 20
_KINDS = {"terminal_task": "workspace", "repo_patch": "patch", "code_completion": "code"}


@dataclass(frozen=True)
class Assignment:
    pack: Pack
    row: Row
    config: HarnessConfig
    stage: Stage
    kept_at: Path | None  # the folder on this machine that gets a copy of the workspace
    turn: Turn | None = None

    @property
    def timeout(self) -> float | None:
        return self.row.environment.timeout_seconds or self.config.timeout_seconds

    @property
    def root(self) -> str:
        return workspace_root(self.row)

    @property
    def is_terminal(self) -> bool:
        return isinstance(self.row.spec, TerminalTask)

    async def wait_for_turn(self) -> None:
        if self.turn:
            await self.turn.wait()

    async def workspace(self) -> Workspace:
        files = public_files(self.pack, self.row, self.config.task_file)
        workspace = Workspace(
            self.stage, self.root, files, seed=self.row.environment.materialize_workdir_from_image
        )
        await workspace.prepare(lasting=self.is_terminal)
        return workspace


@dataclass
class Production:
    """It has a `candidate`, or else a `failure` that says why not."""

    candidate: Candidate | None = None
    failure: Check | None = None
    extraction: str | None = None
    stdout: str = ""
    stderr: str = ""
    exit_code: int | None = None
    trajectory: Trajectory | None = None
    details: dict[str, Any] = field(default_factory=dict)

    def take(self, data: bytes, *, is_cut: bool = False) -> None:
        if is_cut or len(data) > LARGEST_CANDIDATE:
            self.fail(
                "candidate_too_large", "The candidate is larger than 16 MiB.", "Have the agent give less."
            )
        else:
            # A patch to a file in another encoding must reach git byte for byte.
            self.candidate = data.decode(errors="surrogateescape")

    def take_file(self, name: str, reading: ExecResult) -> None:
        if reading.ok:
            self.take(reading.stdout, is_cut=reading.truncated)
        else:
            self.fail("missing_candidate", f"The agent left no file {name}.", "Read its output for why.")

    def fail(self, rule: str, message: str, next_step: str) -> None:
        self.failure = Check(Verdict.because(Cause.SOLUTION_FAILED, message, next_step=next_step), rule)

    def time_out(self, seconds: float | None, *evidence: Evidence) -> None:
        remedy = "Find where it hangs, or raise `timeout_seconds`: the row's overrides the harness's."
        message = f"The agent was still running after {seconds:g} s."
        self.failure = Check(
            Verdict.because(Cause.AGENT_TIMEOUT, message, *evidence, next_step=remedy), "producer_timeout"
        )


class Harness(Protocol):
    async def produce(self, assignment: Assignment) -> Production: ...


def candidate_kind(row: Row) -> str:
    return _KINDS.get(row.family, "text")
