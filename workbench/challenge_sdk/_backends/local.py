"""The `cli` backend: one container on the local engine for each job."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from workbench.base.concurrency import together, uninterrupted
from workbench.challenge_sdk._backends.docker_cli import DockerCli, as_the_image_would
from workbench.challenge_sdk._backends.local_flags import (
    container_flags,
    memory_folder_flags,
    repeated,
    split_variables,
)
from workbench.challenge_sdk._job import (
    CHALLENGE,
    KILLED,
    TIMED_OUT,
    Job,
    Outcome,
    Selection,
    describe,
    fit_and_tell,
)
from workbench.challenge_sdk._output import Output, Sink
from workbench.challenge_sdk._transport.report import NotStarted, Report
from workbench.challenge_sdk._transport.wrapper import PACKING_SECONDS, SHELL, wrap
from workbench.challenge_sdk._types import DockerContainerInfo, DockerRunSpec
from workbench.sandbox.endpoint import resolve_endpoint
from workbench.sandbox.limits import DockerExecutorError
from workbench.sandbox.ownership import OWNER, is_abandoned

_NOT_RUNNABLE = (126, 127)


@dataclass(frozen=True)
class _Engine:
    cli: DockerCli
    cpus: int = 0
    memory: int = 0


@dataclass(frozen=True)
class _Exit:
    """No code means that time ran out."""

    code: int | None
    oom_killed: bool = False


_known_engines: dict[tuple[str, ...], _Engine] = {}


class LocalBackend:
    """With `scoped_names`, challenges that share the engine cannot learn or take each other's names."""

    def __init__(self, program: str, *, scoped_names: bool = False) -> None:
        self._program = program
        self._scoped_names = scoped_names

    async def run(self, job: Job, output: Output) -> Outcome:
        split_variables(job.spec.env)  # what cannot be passed is refused before anything is pulled
        engine = await self._engine()
        limits, warnings = fit_and_tell(job.spec.limits, engine.cpus, engine.memory, "the engine")
        if job.spec.node_labels:
            warnings += ("node_labels was ignored: the cli backend has one engine, and no nodes.",)
        job = replace(job, spec=replace(job.spec, limits=limits))
        outcome = await (self._run_wrapped if job.parcels else self._run_plain)(engine.cli, job, output)
        return replace(outcome, warnings=warnings + outcome.warnings)

    async def exec(
        self, selection: Selection, command: Sequence[str], timeout: float, output: Output
    ) -> Outcome:
        running = [found for found in await self.find(selection) if found.status == "running"]
        if not running:
            raise DockerExecutorError(f"No job called {selection.name} is running.")
        cli = (await self._engine()).cli
        try:
            async with asyncio.timeout(timeout):
                return Outcome(await cli.stream(["exec", running[0].container_id, *command], output.write))
        except TimeoutError:
            return Outcome(TIMED_OUT, True, warnings=("The command may run on until its job ends.",))

    async def find(self, selection: Selection) -> list[DockerContainerInfo]:
        cli = (await self._engine()).cli
        identifiers = await _identifiers(cli, selection.label_filters)
        return [
            describe(found["Id"], found["State"]["Status"], found["Created"], found["Config"]["Labels"])
            for found in await _inspect(cli, identifiers)
        ]

    async def remove(self, selection: Selection) -> None:
        cli = (await self._engine()).cli
        await _remove(cli, await _identifiers(cli, selection.label_filters))

    async def _run_plain(self, cli: DockerCli, job: Job, output: Output) -> Outcome:
        if job.spec.image_pull_policy == "Always":
            await cli.pull(job.spec.image, "Always")
        async with self._container(cli, job, job.spec, []) as container:
            ended = await _attend(cli, container, output.write, job.spec.stdin, job.timeout)
        if ended.code is None:
            return Outcome(TIMED_OUT, timed_out=True)
        return Outcome(ended.code, oom_killed=ended.oom_killed)

    async def _run_wrapped(self, cli: DockerCli, job: Job, output: Output) -> Outcome:
        image = await cli.image(job.spec.image, job.spec.image_pull_policy)
        wrapped = wrap(as_the_image_would(job.spec, image), job.parcels, job.timeout)
        report = Report(job, wrapped.mark, output)
        flags = ["--entrypoint", SHELL, "--init=false", *memory_folder_flags(wrapped.folders)]
        async with self._container(cli, job, wrapped.spec, flags) as container:
            ended = await _attend(cli, container, report.write, None, job.timeout + PACKING_SECONDS)
        if ended.code in _NOT_RUNNABLE and not report.start:
            raise NotStarted("missing", SHELL)
        outcome = await report.outcome(ended.code, ended.oom_killed)
        return replace(outcome, warnings=wrapped.warnings + outcome.warnings)

    @asynccontextmanager
    async def _container(
        self, cli: DockerCli, job: Job, spec: DockerRunSpec, flags: list[str]
    ) -> AsyncIterator[str]:
        """Removes by id and never by name, so a name that is taken costs its owner nothing."""
        variables = split_variables(spec.env)
        flags = container_flags(spec, job.scoped_name if self._scoped_names else job.name, job.labels) + flags
        arguments = ["create", "--pull", "never", *flags, *variables.flags, spec.image, *spec.command]
        made: list[str] = []

        async def create() -> bool:
            reply = await cli.call(*arguments, stdin=variables.file, env=variables.inherited)
            if not reply.code:
                made.append(reply.stdout.strip())
            elif "is already in use" in reply.stderr:
                raise DockerExecutorError(f"The name {job.name} is already in use. Choose another, or none.")
            elif "no such image" not in reply.stderr.lower():
                raise reply.failure("Docker could not create the job")
            return not reply.code

        try:
            if not await uninterrupted(create()):
                await cli.pull(spec.image, spec.image_pull_policy)
                if not await uninterrupted(create()):
                    raise DockerExecutorError(f"The image {spec.image} was removed right after its pull.")
            yield made[0]
        finally:
            try:
                await uninterrupted(_remove(cli, made))
            except DockerExecutorError as error:
                logging.getLogger("workbench.challenge_sdk").warning("%s Run `workbench clean`.", error)

    async def _engine(self) -> _Engine:
        """Looked at once in a process, since doing so for every job would slow a short one down."""
        key = (self._program, *(f"{k}={v}" for k, v in os.environ.items() if k.startswith("DOCKER_")))
        if key in _known_engines:
            return _known_engines[key]
        cli = DockerCli(self._program, await asyncio.to_thread(resolve_endpoint))
        reply, _ = await together(cli.call("info", "--format", "{{.NCPU}} {{.MemTotal}}"), _sweep(cli))
        with suppress(ValueError):
            cpus, memory = map(int, reply.stdout.split())
            if cpus:
                return _known_engines.setdefault(key, _Engine(cli, cpus, memory))
        return _Engine(cli)  # if the engine is down, the next call says so in Docker's own words


async def _attend(cli: DockerCli, container: str, sink: Sink, stdin: bytes | None, timeout: float) -> _Exit:
    arguments = ["start", "--attach", *([] if stdin is None else ["--interactive"]), container]
    try:
        async with asyncio.timeout(timeout):
            code = await cli.stream(arguments, sink, stdin)
    except TimeoutError:
        return _Exit(None)
    if code == 0:
        return _Exit(0)
    # Any other code may be the job's or the program's own.
    found = await _inspect(cli, [container])
    if not found or found[0]["State"]["Status"] == "removing":
        return _Exit(KILLED)
    state = found[0]["State"]
    if state["Status"] != "exited" and state["ExitCode"] not in _NOT_RUNNABLE:
        reason = state["Error"] or "the connection to the engine was lost"
        raise DockerExecutorError(f"Docker could not run the job: {reason}")
    return _Exit(state["ExitCode"], state["OOMKilled"] and state["ExitCode"] != 0)


async def _sweep(cli: DockerCli) -> None:
    """Removes the jobs of processes that were killed. Nothing else would end them."""
    with suppress(DockerExecutorError):  # the caller's own job reports an engine that is in trouble
        jobs = await _inspect(cli, await _identifiers(cli, [CHALLENGE, OWNER]))
        await _remove(cli, [job["Id"] for job in jobs if is_abandoned(job["Config"]["Labels"])])


async def _identifiers(cli: DockerCli, labels: list[str]) -> list[str]:
    filters = repeated("--filter", [f"label={pair}" for pair in labels])
    if (reply := await cli.call("ps", "--all", "--quiet", "--no-trunc", *filters)).code:
        raise reply.failure("Docker could not list the jobs")
    return reply.stdout.split()


async def _inspect(cli: DockerCli, containers: list[str]) -> list[dict[str, Any]]:
    """Those that still exist."""
    if not containers:
        return []
    reply = await cli.call("container", "inspect", *containers)
    if reply.code and "no such" not in reply.stderr.lower().replace("no such file", ""):
        raise reply.failure("The Docker engine stopped answering")
    return reply.objects()


async def _remove(cli: DockerCli, containers: list[str]) -> None:
    if not containers:
        return
    for _ in range(100):
        reply = await cli.call("rm", "--force", "--volumes", *containers)
        if "already in progress" not in reply.stderr:
            break
        await asyncio.sleep(0.1)
    if reply.code and "no such container" not in reply.stderr.lower():
        raise reply.failure("Docker could not remove the job")
