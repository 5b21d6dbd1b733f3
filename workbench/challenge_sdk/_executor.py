"""The executor: checks a job, hands it to a backend, and takes its mounts back."""

import asyncio
import functools
import logging
import re
import secrets
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Self

from workbench.base.concurrency import uninterrupted
from workbench.base.errors import UserError
from workbench.challenge_sdk._backends.choice import LOCAL, QUEUE_SECONDS, engine_backend
from workbench.challenge_sdk._backends.local_flags import container_flags, repeated
from workbench.challenge_sdk._blocking import wait_for
from workbench.challenge_sdk._broker.tokens import checked_token, read_token
from workbench.challenge_sdk._host_paths import checked_source
from workbench.challenge_sdk._job import JOB, TASK, Backend, Job, Outcome, Selection
from workbench.challenge_sdk._output import CallbackFailed, OnOutput, Output, TextListener
from workbench.challenge_sdk._rules import check_name, check_timeout, checked, checked_command
from workbench.challenge_sdk._transport.shipment import Shipment
from workbench.challenge_sdk._types import (
    NO_LIMITS_GIVEN,
    DockerContainerInfo,
    DockerRunResult,
    DockerRunSpec,
)
from workbench.sandbox.limits import (
    DockerExecutorError,
    DockerExecutorSettings,
    DockerLimits,
    limits_from,
    read_settings,
)

_PULL_FLAGS = {"Always": "always", "IfNotPresent": "missing", "Never": "never"}


@dataclass
class DockerExecutor:
    """Runs one challenge's jobs, and sees no other's. It may be shared between threads and tasks."""

    challenge: str
    docker_bin: str = "docker"
    allowed_images: tuple[str, ...] = ()
    log_limit_bytes: int = 64_000
    backend: str = "cli"
    broker_url: str | None = None
    broker_token: str | None = field(default=None, repr=False)
    broker_token_file: str | Path | None = None
    _: KW_ONLY
    limits: DockerLimits = field(default_factory=DockerLimits)
    mount_roots: tuple[str | Path, ...] = ()
    queue_timeout_seconds: float = QUEUE_SECONDS

    @classmethod
    def from_settings(cls, challenge: str, settings: DockerExecutorSettings | None = None) -> Self:
        """An executor as the `CHALLENGE_DOCKER_*` variables describe it, if they enable one."""
        try:
            settings = settings or read_settings()
        except UserError as error:
            raise DockerExecutorError(str(error)) from None
        if not settings.docker_enabled:
            raise DockerExecutorError(
                "The executor is disabled. Set CHALLENGE_DOCKER_ENABLED=true to run jobs."
            )
        return cls(
            challenge,
            docker_bin=settings.docker_bin,
            allowed_images=settings.docker_allowed_images,
            backend=settings.docker_backend,
            broker_url=settings.docker_broker_url,
            broker_token=settings.docker_broker_token,
            broker_token_file=settings.docker_broker_token_file,
            limits=limits_from(settings, DockerLimits()),
        )

    def run(self, spec: DockerRunSpec, timeout_seconds: float) -> DockerRunResult:
        """Runs the job to its end and removes it. A command that fails or runs out of time does not raise."""
        return wait_for(self.arun(spec, timeout_seconds))

    async def arun(
        self, spec: DockerRunSpec, timeout_seconds: float, *, on_output: OnOutput | None = None
    ) -> DockerRunResult:
        """Like `run`. Cancelling it removes the job.

        `on_output(stream, text)` gets all of "stdout" and "stderr" as it arrives, and may be a coroutine.
        """
        job = self._job(spec, spec.name, timeout_seconds)
        backend = self._backend()
        listener = TextListener(on_output) if on_output else None
        output = self._output(listener)
        shipment = None
        if self.backend not in LOCAL:
            shipment = await asyncio.to_thread(Shipment, job.spec)
            job = replace(job, spec=replace(job.spec, mounts=()), parcels=shipment.parcels)
        try:
            outcome = await backend.run(job, output)
            if listener:
                await listener.flush()
        except CallbackFailed as failure:
            raise failure.error from None
        if shipment:
            await uninterrupted(asyncio.to_thread(shipment.receive, outcome.returned))
            outcome = replace(outcome, warnings=(*outcome.warnings, *shipment.warnings))
        return _result(job.name, outcome, output)

    def exec(self, name: str, command: Sequence[str], timeout_seconds: float) -> DockerRunResult:
        """Runs a further command inside the running job of this name. A Swarm cannot."""
        check_name(name, "name")
        check_timeout(timeout_seconds)
        output = self._output(None)
        call = self._backend().exec(
            self._selection(name=name), checked_command(command), timeout_seconds, output
        )
        return _result(name, wait_for(call), output)

    def build_run_command(self, spec: DockerRunSpec, name: str) -> list[str]:
        """The job as one `docker run`. Variables appear by name only: run it with `spec.env` set."""
        job = self._job(spec, name, 1)
        spec = job.spec
        pull = ["--pull", _PULL_FLAGS[spec.image_pull_policy]] if spec.image_pull_policy else []
        flags = [*container_flags(spec, job.name, job.labels), *pull, *repeated("-e", spec.env)]
        return [self.docker_bin, "run", "--rm", *flags, spec.image, *spec.command]

    def cleanup_job(self, job_id: str) -> None:
        """Removes this challenge's containers whose label `platform.job` is `job_id`."""
        wait_for(self._backend().remove(self._selection(job_id=str(job_id))))

    def remove_container(self, name: str) -> None:
        """Removes this challenge's container of that name, if there is one."""
        wait_for(self._backend().remove(self._selection(name=str(name))))

    def list_containers(self, job_id: str | None = None) -> list[DockerContainerInfo]:
        return wait_for(self._backend().find(self._selection(job_id=str(job_id) if job_id else None)))

    def container_name(self, job_id: str, task_id: str | None = None) -> str:
        """A fresh name: the challenge, the start of the job's id, the task and eight random digits."""
        parts = (self.challenge[:64], str(job_id)[:12], str(task_id or "")[:64], secrets.token_hex(4))
        return re.sub(r"[^A-Za-z0-9_.-]", "-", "-".join(filter(None, parts))).lstrip("_.-")

    def _job(self, spec: DockerRunSpec, name: str | None, timeout: float) -> Job:
        check_timeout(timeout)
        if spec.limits is NO_LIMITS_GIVEN:
            spec = replace(spec, limits=self.limits)
        spec = checked(spec, self.allowed_images)
        mounts = [
            replace(it, source=checked_source(it.source, it.read_only, self.mount_roots))
            for it in spec.mounts
        ]
        challenge = self._selection().challenge
        name = name or self.container_name(spec.labels.get(JOB, "job"), spec.labels.get(TASK))
        check_name(name, "name")
        return Job(challenge, name, replace(spec, mounts=tuple(mounts)), timeout)

    def _selection(self, job_id: str | None = None, name: str | None = None) -> Selection:
        if not isinstance(self.challenge, str) or not self.challenge or not self.challenge.isprintable():
            raise DockerExecutorError(f"The challenge needs a printable name, not {self.challenge!r}.")
        if "\0" in f"{job_id}{name}":
            raise DockerExecutorError("A job's id or name cannot hold NUL.")
        return Selection(self.challenge, job_id, name)

    def _output(self, listener: TextListener | None) -> Output:
        if not isinstance(self.log_limit_bytes, int) or self.log_limit_bytes < 0:
            raise DockerExecutorError(f"log_limit_bytes must be 0 or more, not {self.log_limit_bytes!r}.")
        return Output(self.log_limit_bytes, listener)

    def _backend(self) -> Backend:
        if self.backend != "broker":
            return engine_backend(self.backend, self.docker_bin, self.queue_timeout_seconds)
        if not self.broker_url:
            raise DockerExecutorError("The broker backend needs broker_url (CHALLENGE_DOCKER_BROKER_URL).")
        if self.broker_token:
            token = checked_token(self.broker_token, "broker_token")
        elif self.broker_token_file:
            token = read_token(Path(self.broker_token_file).expanduser())
        else:
            raise DockerExecutorError(
                "The broker backend needs a token: broker_token or broker_token_file "
                "(CHALLENGE_DOCKER_BROKER_TOKEN or CHALLENGE_DOCKER_BROKER_TOKEN_FILE)."
            )
        check_name(self.challenge, "challenge")
        from workbench.challenge_sdk._backends.remote import RemoteBackend

        return RemoteBackend(self.broker_url, token, self.challenge)


def _result(name: str, outcome: Outcome, output: Output) -> DockerRunResult:
    for warning in outcome.warnings:
        _log_once(warning)
    stdout, stderr = output.tails["stdout"], output.tails["stderr"]
    return DockerRunResult(
        name,
        stdout.text(),
        stderr.text(),
        outcome.returncode,
        outcome.timed_out,
        oom_killed=outcome.oom_killed,
        stdout_truncated=bool(stdout.dropped),
        stderr_truncated=bool(stderr.dropped),
        warnings=outcome.warnings,
    )


@functools.lru_cache(maxsize=256)
def _log_once(warning: str) -> None:
    """For callers who never look at `warnings`."""
    logging.getLogger("workbench.challenge_sdk").warning("%s", warning)
