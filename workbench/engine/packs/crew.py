"""Works through rows side by side, giving each a stage of its own."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager

from workbench.base.concurrency import together, uninterrupted
from workbench.base.events import Emit
from workbench.base.verdicts import Cause, RunError
from workbench.engine.packs.images import Images
from workbench.formats.packs.pack import Pack, Row
from workbench.sandbox.docker import ENGINE_FAULTS, Docker, DockerError, connect, engine_failure
from workbench.sandbox.leftovers import sweep
from workbench.verify.packs.stage import PackLimits, Stage


class EngineLostError(Exception):
    """No row could run now, so the run ends instead of recording an error for each."""

    def __init__(self, reason: RunError) -> None:
        self.reason = reason


class Crew:
    def __init__(self, docker: Docker, pack: Pack, emit: Emit, jobs: int) -> None:
        self.docker = docker
        self._limits = PackLimits.from_environment()
        self._images = Images(docker, pack, self._limits, emit)
        self._jobs = jobs
        self._clearing: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def stage(self, row: Row, emit: Emit) -> AsyncIterator[Stage]:
        """A row's every fault comes out as a `RunError`. Its stage is cleared as the next row starts."""
        stage = None
        try:
            stage = Stage(self.docker, await self._images.of(row), self._limits, emit)
            yield stage
        except ENGINE_FAULTS as error:
            await self._require_engine(engine_failure(error))
            if stage and isinstance(error, DockerError) and await stage.has_dead_sandbox():
                raise stage.broken_image(error.message) from None
            raise engine_failure(error) from None
        except RunError as error:
            await self._require_engine(error)
            raise
        except OSError as error:
            message = f"{error.filename or 'A file'}: {error.strerror}."
            raise RunError(
                Cause.PROVISION_FAILED, message, next_step="Mend that, then run the row again."
            ) from None
        finally:
            if stage:
                await self._clear_soon(stage)

    async def _require_engine(self, error: RunError) -> None:
        try:
            async with asyncio.timeout(20):
                await self.docker.api.version()
        except ENGINE_FAULTS as silence:
            raise EngineLostError(engine_failure(silence)) from error

    async def _clear_soon(self, stage: Stage) -> None:
        task = asyncio.create_task(stage.clear())
        self._clearing.add(task)
        task.add_done_callback(self._clearing.discard)
        if len(self._clearing) > self._jobs:
            await asyncio.wait(self._clearing, return_when=asyncio.FIRST_COMPLETED)

    async def finish(self) -> None:
        await uninterrupted(asyncio.gather(*self._clearing))


@asynccontextmanager
async def crew_for(pack: Pack, emit: Emit, jobs: int) -> AsyncIterator[Crew]:
    async with connect() as docker:
        crew = Crew(docker, pack, emit, jobs)
        try:
            await sweep(docker)
            yield crew
        except EngineLostError as lost:
            raise lost.reason from None
        except ENGINE_FAULTS as error:
            raise engine_failure(error) from None
        finally:
            await crew.finish()


async def side_by_side(rows: Iterable[Row], work: Callable[[Row], Awaitable[None]], jobs: int) -> None:
    waiting = iter(rows)

    async def worker() -> None:
        for row in waiting:
            await work(row)
            await asyncio.sleep(0)  # a row that needs no container would never let a cancellation in

    await together(*(worker() for _ in range(jobs)))
