"""Gets each image of a pack ready once, however many rows wait for it."""

import asyncio
import os
from dataclasses import replace
from pathlib import Path

from workbench.base.decoding import decode
from workbench.base.events import Emit, Progress
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.formats.dockerfile import base_images
from workbench.formats.packs.lanes import RowDigests
from workbench.formats.packs.pack import Pack, Row
from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.images import ensure_image, find_image, is_toolbox
from workbench.sandbox.lines import LineEmitter
from workbench.sandbox.programs import run_program
from workbench.sandbox.toolbox import TOOLBOX
from workbench.sandbox.turns import turn
from workbench.verify.packs.stage import PackLimits, RowImage, Stage

_USUAL_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class Images:
    def __init__(self, docker: Docker, pack: Pack, limits: PackLimits, emit: Emit) -> None:
        self._docker, self._pack, self._limits, self._emit = docker, pack, limits, emit
        self._known: dict[str | Path, RowImage | RunError] = {}
        self._locks: dict[str | Path, asyncio.Lock] = {}

    async def of(self, row: Row) -> RowImage:
        """An image that could not be had is not tried again for each of its rows."""
        environment = row.environment
        key = self._pack.folder / environment.build if environment.build else environment.image or ""
        async with self._locks.setdefault(key, asyncio.Lock()):
            if key not in self._known:
                try:
                    name = await self._build(key) if isinstance(key, Path) else key
                    self._known[key] = await self._describe(name)
                except RunError as error:
                    self._known[key] = error
        if isinstance(image := self._known[key], RunError):
            raise image.with_traceback(None)
        return image

    async def _describe(self, name: str) -> RowImage:
        await ensure_image(self._docker, name, self._emit)
        config = (await self._docker.api.images.inspect(name)).get("Config") or {}
        env = dict(entry.partition("=")[::2] for entry in config.get("Env") or ())
        image = RowImage(name, env.get("PATH", _USUAL_PATH), env.get("PYTHONPATH", ""))
        if (self._limits.read_only.user or config.get("User") or "root") in ("root", "0", "0:0"):
            await self._try_out(image, "sleep 0")
            return image
        uid, gid = map(int, (await self._try_out(image, "sleep 0 && id -u && id -g")).split())
        return replace(image, uid=uid, gid=gid)

    async def _try_out(self, image: RowImage, script: str) -> bytes:
        """A container without `sleep` starts and only then dies, which a row would take for its own fault."""
        stage = Stage(self._docker, image, self._limits, self._emit)
        try:
            sandbox = await stage.boot(await stage.create("probe"))
            result = await sandbox.run(["sh", "-c", script], timeout=30)
        except DockerError as error:
            if await stage.has_dead_sandbox():
                raise stage.broken_image(error.message) from None
            raise
        finally:
            await stage.clear()
        if not result.ok:
            raise stage.broken_image(result.output.strip())
        return result.stdout

    async def _build(self, context: Path) -> str:
        """The tag comes from the content, so a pack can neither go stale nor take another image's name."""
        bases = base_images(decode((context / "Dockerfile").read_bytes()).text)
        base = ""
        if any(map(is_toolbox, bases)):
            await ensure_image(self._docker, TOOLBOX, self._emit)
            base = "-" + (await self._docker.api.images.inspect(TOOLBOX))["Id"][-8:]
        digest = await asyncio.to_thread(RowDigests(self._pack).of_files, context)
        tag = f"workbench-pack:{digest[:16]}{base}"
        async with turn(tag):
            if not await find_image(self._docker, tag):
                await self._run_build(context, tag)
        return tag

    async def _run_build(self, context: Path, tag: str) -> None:
        name = context.relative_to(self._pack.folder).as_posix()
        log, label = LineEmitter("build", self._emit), f"Building {name}"
        self._emit(Progress(label))
        try:
            argv = ["docker", "build", "--force-rm", "--tag", tag, str(context.absolute())]
            result = await run_program(
                argv, env=os.environ | self._docker.endpoint.environment(), on_output=log
            )
        finally:
            log.flush()
            self._emit(Progress(label, 1))
        if not result.ok:
            raise RunError(
                Cause.BUILD_FAILED,
                f"The image in {name} does not build.",
                Evidence("Last output", log.tail(), f"{name}/Dockerfile"),
                next_step="Correct the step that fails.",
            )
