"""The command harness on a Swarm. Each row is a job of the executor's; its verifier runs on the manager."""

import asyncio
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from workbench.base.errors import UserError
from workbench.base.events import Notice, Stream
from workbench.base.verdicts import Cause, RunError
from workbench.challenge_sdk import (
    DockerExecutor,
    DockerExecutorError,
    DockerMount,
    DockerRunSpec,
)
from workbench.challenge_sdk._transport.parcels import PAYLOAD_LIMIT, check_payload
from workbench.challenge_sdk._transport.shipment import Shipment
from workbench.engine.packs.command_harness import read_command
from workbench.engine.packs.production import LARGEST_CANDIDATE, Assignment, Production
from workbench.formats.packs.fields import command_argv
from workbench.formats.packs.lanes import Placement, entries_under, public_files, workspace_root
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.packs.tester import CommandConfig, Tester
from workbench.sandbox.docker import connect
from workbench.sandbox.execs import ExecResult
from workbench.sandbox.limits import read_settings, size_in_bytes
from workbench.sandbox.lines import LineEmitter
from workbench.verify.packs.stage import PackLimits
from workbench.verify.packs.workspace import Workspace

_NO_TIME_LIMIT = 86_400
_MOST_NAMED = 20


@dataclass(frozen=True)
class SwarmHarness:
    config: CommandConfig
    env: Mapping[str, str]
    executor: DockerExecutor

    @classmethod
    async def checked(cls, tester: Tester, pack: Pack, env: Mapping[str, str]) -> "SwarmHarness":
        """Raises `UserError` with all that a Swarm cannot do for this run."""
        kind, config = tester.valid.harness.type, tester.valid.harness.config
        if not isinstance(config, CommandConfig):
            raise _refusal([f"{_place(tester, 'type')}: the {kind} harness needs a relay to its model."])
        # Unlimited CPUs would send every job to the largest node.
        limits = replace(PackLimits.from_environment().read_only, cpus=read_settings().docker_cpus)
        executor = DockerExecutor(
            "workbench-pack", backend="swarm", log_limit_bytes=LARGEST_CANDIDATE, limits=limits
        )
        harness = cls(config, env, executor)
        reasons = await asyncio.to_thread(lambda: list(harness._obstacles(pack)))
        if config.allowed_domains:
            reasons.insert(
                0, f"{_place(tester, 'config', 'allowed_domains')}: its jobs have no egress proxy."
            )
        if reasons:
            raise _refusal(reasons)
        async with connect() as docker:
            if not (await docker.api.system.info()).get("Swarm", {}).get("ControlAvailable"):
                raise UserError(
                    f"The engine at {docker.endpoint.host} is no Swarm manager. Point DOCKER_HOST at one."
                )
        return harness

    async def produce(self, assignment: Assignment) -> Production:
        folder, stage = assignment.kept_at, assignment.stage
        assert folder
        spec = await asyncio.to_thread(self._lay_out, assignment.pack, assignment.row, folder)
        await assignment.wait_for_turn()
        log = LineEmitter("agent", stage.emit)

        def show(stream: Stream, text: str) -> None:
            log(stream, text.encode(errors="replace"))

        try:
            done = await self.executor.arun(spec, assignment.timeout or _NO_TIME_LIMIT, on_output=show)
        except DockerExecutorError as error:
            remedy = "Check `docker node ls`, and that every node can get the image. Then use --resume."
            raise RunError(Cause.AGENT_ERROR, str(error), next_step=remedy) from None
        finally:
            log.flush()
        for warning in done.warnings:
            if warning.startswith("Dropped"):
                stage.emit(Notice(warning, "warning"))
        stdout, stderr = (text.encode(errors="replace") for text in (done.stdout, done.stderr))
        production = read_command(assignment, ExecResult(done.returncode, stdout, stderr, done.timed_out))
        production.details = {"backend": "swarm", "backend_warnings": list(done.warnings)}
        if production.failure:
            return production
        if artifact := self.config.artifact_path:
            production.extraction = f"file:{artifact}"
            production.take_file(artifact, _read(folder / artifact))
        elif assignment.is_terminal:
            production.extraction, production.candidate = (
                "workspace",
                await _returned_workspace(assignment, folder),
            )
        else:
            production.take(stdout, is_cut=done.stdout_truncated)
        return production

    def _lay_out(self, pack: Pack, row: Row, folder: Path) -> DockerRunSpec:
        """Writes the workspace on this machine, from where the executor carries it to a node and back."""
        root = workspace_root(row)
        mounts = [DockerMount(folder, root, read_only=False)]
        for file in public_files(pack, row, self.config.task_file):
            _write(file, folder / file.target)
            if file.read_only:
                mounts.append(DockerMount(folder / file.target, f"{root}/{file.target}"))
        command = tuple(command_argv(self.config.command))
        limits = self.executor.limits
        space = f"{root}:exec,size={size_in_bytes(limits.memory) // 2}"
        limits = replace(limits, tmpfs=(*limits.tmpfs, space))
        return DockerRunSpec(
            row.environment.image or "", command, tuple(mounts), root, self.env, limits=limits
        )

    def _obstacles(self, pack: Pack) -> Iterator[str]:
        tried: dict[str, str | None] = {}
        for row in pack.rows:
            place = f"{pack.source.path}:{row.line}: `{row.id}`"
            if row.environment.build:
                yield f"{place} builds its image, which the other nodes would lack."
            elif row.environment.materialize_workdir_from_image:
                yield f"{place} takes its workspace from the image, and a job's mount would hide that."
            else:
                # Small rows with the same assets all get the same answer.
                is_large = row.span.end - row.span.start > PAYLOAD_LIMIT // 100
                key = row.id if is_large else f"{row.environment.image} {row.spec.assets}"
                if key not in tried:
                    tried[key] = self._why_not_carried(pack, row)
                if tried[key]:
                    yield f"{place} cannot be sent. {tried[key]}"

    def _why_not_carried(self, pack: Pack, row: Row) -> str | None:
        with tempfile.TemporaryDirectory() as scratch:
            spec = self._lay_out(pack, row, Path(scratch))
            try:
                self.executor.build_run_command(spec, "trial")
                check_payload(spec, Shipment(spec).parcels)
            except DockerExecutorError as error:
                return str(error)
        return None


async def _returned_workspace(assignment: Assignment, folder: Path) -> Workspace:
    files = public_files(assignment.pack, assignment.row, assignment.config.task_file)
    workspace = Workspace(assignment.stage, assignment.root, files)
    await workspace.prepare_from(folder)
    return workspace


def _write(file: Placement, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(file.content, bytes):
        target.write_bytes(file.content)
        return
    if file.content.is_dir():
        target.mkdir()
    for source in entries_under(file.content):
        (copy := target / source.relative_to(file.content)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, copy)


def _read(path: Path) -> ExecResult:
    """The executor brings back nothing but plain files and folders."""
    return ExecResult(0, path.read_bytes(), b"") if path.is_file() else ExecResult(1, b"", b"")


def _place(tester: Tester, *keys: str) -> str:
    node = tester.document.root.at(("harness", *keys))
    return f"{tester.path}:{tester.document.source.position(node.name_span.start)[0]}"


def _refusal(reasons: list[str]) -> UserError:
    if len(reasons) > _MOST_NAMED:
        reasons[_MOST_NAMED:] = [f"And {len(reasons) - _MOST_NAMED:,} more."]
    return UserError(
        "\n".join(["A Swarm cannot run this. Change it, or leave out --backend swarm.", *reasons])
    )
