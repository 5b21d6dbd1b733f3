"""The `swarm` backend: one service for each job, made through a manager's Engine API."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from typing import Any

from workbench.base.verdicts import RunError
from workbench.challenge_sdk._backends.docker_cli import DockerCli, as_the_image_would
from workbench.challenge_sdk._backends.swarm_gpus import with_gpus
from workbench.challenge_sdk._backends.swarm_logs import Logs
from workbench.challenge_sdk._backends.swarm_nodes import Node, Placement, place
from workbench.challenge_sdk._backends.swarm_objects import (
    NOT_A_MANAGER,
    job_service,
    remove_abandoned_jobs,
    remove_service,
)
from workbench.challenge_sdk._backends.swarm_template import broken_promises, task_template
from workbench.challenge_sdk._backends.swarm_watch import Watch
from workbench.challenge_sdk._job import KILLED, TIMED_OUT, Job, Outcome, Selection, describe
from workbench.challenge_sdk._output import Output
from workbench.challenge_sdk._rules import split_image
from workbench.challenge_sdk._transport.report import UNKNOWN_MEMORY_KILL, NotStarted, Report
from workbench.challenge_sdk._transport.wrapper import PACKING_SECONDS, SHELL, with_stdin, wrap
from workbench.challenge_sdk._types import DockerContainerInfo
from workbench.sandbox.docker import ENGINE_FAULTS, Docker, DockerError, connect
from workbench.sandbox.limits import DockerExecutorError

_swept_managers: set[str] = set()


class SwarmBackend:
    def __init__(self, program: str, queue_seconds: float) -> None:
        self._program = program
        self._queue_seconds = queue_seconds

    async def run(self, job: Job, output: Output) -> Outcome:
        with_stdin(job.spec, job.parcels)  # too large a job is refused before anything is sent
        async with manager() as docker:
            if docker.endpoint.host not in _swept_managers:
                _swept_managers.add(docker.endpoint.host)
                await remove_abandoned_jobs(docker)
            placement = place(job.spec, [Node.parse(node) for node in await docker.api.nodes.list()])
            cli = DockerCli(self._program, docker.endpoint)
            image = await cli.image(job.spec.image, job.spec.image_pull_policy)
            job = replace(job, spec=replace(job.spec, limits=placement.limits))
            async with with_gpus(docker, job, placement, self._queue_seconds) as placement:
                outcome = await _Dispatch(docker, job, image, placement, output, self._queue_seconds).run()
        return replace(outcome, warnings=placement.warnings + outcome.warnings)

    async def exec(
        self, selection: Selection, command: Sequence[str], timeout: float, output: Output
    ) -> Outcome:
        raise DockerExecutorError("A Swarm manager cannot run a command inside a job. Use the cli backend.")

    async def find(self, selection: Selection) -> list[DockerContainerInfo]:
        async with manager() as docker:
            services = await docker.api.services.list(filters={"label": selection.label_filters})
            tasks = await docker.api.tasks.list(filters={"label": selection.label_filters})
        states = {task["ServiceID"]: task["Status"]["State"] for task in tasks}
        return [
            describe(it["ID"], states.get(it["ID"], "pending"), it["CreatedAt"], it["Spec"]["Labels"])
            for it in services
        ]

    async def remove(self, selection: Selection) -> None:
        async with manager() as docker:
            for service in await docker.api.services.list(filters={"label": selection.label_filters}):
                await remove_service(docker, service["ID"], service["Spec"]["Labels"])


@asynccontextmanager
async def manager() -> AsyncIterator[Docker]:
    try:
        async with connect() as docker:
            yield docker
    except RunError as error:
        raise DockerExecutorError(f"{error.verdict.message} {error.verdict.next_step}") from None
    except ENGINE_FAULTS as error:
        if isinstance(error, DockerError) and "not a swarm manager" in error.message:
            message = NOT_A_MANAGER
        elif isinstance(error, DockerError) and error.status < 900:
            message = f"The Swarm refused the request: {error.message}"
        else:
            message = f"The Swarm's manager stopped answering: {str(error) or 'no answer in time'}"
        raise DockerExecutorError(message) from None


@dataclass
class _Dispatch:
    """Every job gets the wrapper if it can: nothing else on a Swarm tells why a job was killed."""

    docker: Docker
    job: Job
    image: Mapping[str, Any]
    placement: Placement
    output: Output
    queue_seconds: float

    async def run(self) -> Outcome:
        try:
            return await self._run_wrapped(all_as_volumes=False)
        except NotStarted as refusal:
            if refusal.reason == "unwritable":  # an older runc kept the mode of the image's own folder
                return await self._run_wrapped(all_as_volumes=True)
            if refusal.reason == "missing" and not self.job.parcels and self.job.spec.stdin is None:
                return await self._run_plain()
            raise

    async def _run_wrapped(self, all_as_volumes: bool) -> Outcome:
        job = self.job
        spec = replace(as_the_image_would(job.spec, self.image), image=self._pinned_image())
        wrapped = wrap(spec, job.parcels, job.timeout)
        template = task_template(
            wrapped.spec,
            self.placement,
            entrypoint=SHELL,
            folders=wrapped.folders,
            as_volumes=self._needing_exec(wrapped.folders) | set(wrapped.folders if all_as_volumes else ()),
        )
        report = Report(job, wrapped.mark, self.output)
        async with job_service(self.docker, job, template.task) as service:
            logs = Logs(self.docker, service, report.write)
            watch = Watch(self.docker, service, logs, lambda: report.is_complete)
            ending = await watch.until_the_end(self.queue_seconds, job.timeout + PACKING_SECONDS)
        if SHELL in ending.start_error:
            raise NotStarted("missing", SHELL)
        if ending.start_error:
            raise DockerExecutorError(ending.start_error)
        outcome = await report.outcome(ending.code)
        broken = ending.warnings + broken_promises(job.spec.limits, report.start)
        return replace(outcome, warnings=wrapped.warnings + template.warnings + broken + outcome.warnings)

    async def _run_plain(self) -> Outcome:
        job = self.job
        spec = replace(job.spec, image=self._pinned_image())
        template = task_template(
            spec, self.placement, entrypoint=None, folders={}, as_volumes=self._needing_exec({})
        )
        async with job_service(self.docker, job, template.task) as service:
            watch = Watch(self.docker, service, Logs(self.docker, service, self.output.write), lambda: False)
            ending = await watch.until_the_end(self.queue_seconds, job.timeout)
        if ending.start_error:
            raise DockerExecutorError(ending.start_error)
        warnings = template.warnings + ending.warnings + broken_promises(spec.limits, None)
        if ending.code is None:
            return Outcome(TIMED_OUT, timed_out=True, warnings=warnings)
        return Outcome(
            ending.code, warnings=(*warnings, UNKNOWN_MEMORY_KILL) if ending.code == KILLED else warnings
        )

    def _pinned_image(self) -> str:
        """A node pulls a tag every time, whatever the policy. By digest or id it runs the manager's image."""
        repository = split_image(self.job.spec.image)[0]
        digests = [it for it in self.image.get("RepoDigests") or () if split_image(it)[0] == repository]
        return str(digests[0] if digests and self.job.spec.image_pull_policy != "Never" else self.image["Id"])

    def _needing_exec(self, folders: Mapping[str, str]) -> set[str]:
        if self.placement.has_tmpfs_options:
            return set()
        entries = (entry.partition(":") for entry in self.job.spec.limits.tmpfs)
        asked = {target for target, _, options in entries if "exec" in options.split(",")}
        programs = [f"{parcel.folder}/" for parcel in self.job.parcels if parcel.has_programs]
        return asked | {folder for folder in folders if any(it.startswith(f"{folder}/") for it in programs)}
