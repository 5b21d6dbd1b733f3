"""Gets an image for each service. A build is named after its inputs, so an unchanged one is skipped."""

import asyncio
import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

from workbench.base.concurrency import together, uninterrupted
from workbench.base.events import Emit
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.formats.build_context import context_files
from workbench.formats.dockerfile import base_images
from workbench.sandbox.compose_tool import Compose, Config
from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.images import ensure_image, find_image, is_toolbox
from workbench.sandbox.lines import LineEmitter
from workbench.sandbox.turns import turn

REPOSITORY = "workbench-build"
_LARGE_FILE = 8 << 20  # known by size and date, since reading it would cost more than asking the builder
_NO_BASE = re.compile(
    r"pull access denied|manifest .*not found|failed to resolve source metadata"
    r"|failed to load metadata|Get \"?https?://\S+/v2/"
)


def context_digest(context: Path, dockerfile: str | Path = "Dockerfile") -> str:
    """Changes whenever the Dockerfile or a file that the build can see does."""
    digest = hashlib.sha256()
    for name in (str(dockerfile), *context_files(context, dockerfile)):
        path = context / name
        with suppress(OSError):
            status = path.lstat()
            digest.update(f"{name}\0{status.st_mode}\0{status.st_size}\0".encode(errors="replace"))
            if path.is_symlink():
                digest.update(bytes(path.readlink()))
            if status.st_size > _LARGE_FILE:
                digest.update(str(status.st_mtime_ns).encode())
            elif path.is_file() and (name == str(dockerfile) or not path.is_symlink()):
                digest.update(path.read_bytes())
    return digest.hexdigest()


class Builder:
    def __init__(
        self, docker: Docker, compose: Compose, config: Config, variables: Mapping[str, str], emit: Emit
    ) -> None:
        self.built_any = False
        self._docker, self._compose, self._variables, self._emit = docker, compose, variables, emit
        self._config = config
        self._services: dict[str, Config] = config["services"]
        # A service may run, or build upon, the image that another one builds.
        self._makers = {
            _full(s["image"]): name for name, s in self._services.items() if "build" in s and "image" in s
        }
        self._makers |= {f"service:{name}": name for name, s in self._services.items() if "build" in s}
        self._jobs: dict[str, asyncio.Future[str]] = {}

    async def images(self) -> dict[str, str]:
        """The image that each service is to run."""
        self._jobs = {name: asyncio.ensure_future(self._image(name)) for name in self._services}
        return dict(zip(self._jobs, await together(*self._jobs.values()), strict=True))

    async def _image(self, name: str) -> str:
        service = self._services[name]
        if "build" in service:
            return await self._build(name)
        if maker := self._makers.get(_full(service["image"])):
            return await asyncio.shield(self._jobs[maker])
        await ensure_image(self._docker, service["image"], self._emit, service.get("platform"))
        return str(service["image"])

    async def _build(self, name: str) -> str:
        service = self._services[name]
        siblings = {
            base: await asyncio.shield(self._jobs[maker]) for base, maker in self._siblings(name).items()
        }
        bases = {base: await self._base_id(base) for base in _bases(service["build"]) if base not in siblings}
        tag = await asyncio.to_thread(_tag, name, service, [siblings, bases])
        if await find_image(self._docker, tag):
            return tag
        async with turn(tag), AsyncExitStack() as aliases:
            if not await find_image(self._docker, tag):
                for alias, image in siblings.items():
                    await self._lend_name(alias, image, aliases)
                await self._run_build(name, tag, siblings)
                await self._drop_older(tag)
        return tag

    def _siblings(self, name: str, trail: tuple[str, ...] = ()) -> dict[str, str]:
        build = self._services[name]["build"]
        sources = [*_bases(build), *_extra_contexts(build).values()]
        found = {
            source: maker for source in sources if (maker := self._makers.get(_full(source), name)) != name
        }
        if name in trail:
            message = f"The builds of {' and '.join(trail)} start from each other."
            raise RunError(Cause.BUILD_FAILED, message, next_step="Give one of them another base image.")
        for maker in found.values():
            self._siblings(maker, (*trail, name))
        return found

    async def _base_id(self, base: str) -> str | None:
        if is_toolbox(base):
            await ensure_image(self._docker, base, self._emit)
        image = await find_image(self._docker, base)
        return image["Id"] if image else None

    async def _lend_name(self, alias: str, image: str, cleanup: AsyncExitStack) -> None:
        """A task never replaces one of the user's images, and its own names last for one build."""
        if not alias.startswith("service:"):
            await cleanup.enter_async_context(turn(_full(alias)))
            if not await find_image(self._docker, alias):
                repository, _, tag = _full(alias).rpartition(":")
                cleanup.push_async_callback(self._untag, alias)
                await self._docker.api.images.tag(image, repository, tag=tag)

    async def _run_build(self, name: str, tag: str, siblings: Mapping[str, str]) -> None:
        service = self._services[name]
        build = dict(service["build"])
        if contexts := _extra_contexts(build):
            build["additional_contexts"] = {
                key: f"docker-image://{siblings[source]}" if source in siblings else source
                for key, source in contexts.items()
            }
        definition = {"build": build, "image": tag} | {k: service[k] for k in ("platform",) if k in service}
        config = {"services": {name: definition}} | {k: self._config[k] for k in ("secrets",) if build.get(k)}
        log = LineEmitter("build", self._emit)
        self.built_any = True
        result = await self._compose.apply(
            config,
            "workbench",
            ["build", "--force-rm"],
            self._docker.endpoint,
            variables=self._variables,
            on_output=log,
        )
        log.flush()
        if result.ok and await find_image(self._docker, tag):
            return
        evidence = Evidence("Build output", log.tail(25), source="build", time=log.last_time)
        if _NO_BASE.search(log.tail()):
            message = f"The base image of {name} is not on this engine and could not be pulled."
            remedy = "Check the FROM line, or `docker login` if the image is private."
            raise RunError(Cause.IMAGE_UNAVAILABLE, message, evidence, next_step=remedy)
        remedy = "Correct the step of its Dockerfile that failed."
        raise RunError(Cause.BUILD_FAILED, f"The image of {name} did not build.", evidence, next_step=remedy)

    async def _drop_older(self, tag: str) -> None:
        """Keeps the newest few builds of a service: one may be in use, and an edit may be undone."""
        images = await self._docker.api.images.list(filters={"reference": [tag.partition(":")[0]]})
        for image in sorted(images, key=lambda image: -image["Created"])[3:]:
            for old in image["RepoTags"] or ():
                if old != tag and old.startswith(tag.partition(":")[0]):
                    await self._untag(old)

    async def _untag(self, name: str) -> None:
        with suppress(DockerError):
            await uninterrupted(self._docker.api.images.delete(name))


async def remove_builds(docker: Docker) -> int:
    """Removes every image that was built for a task or a pack and is not in use."""
    removed, prefixes = 0, (f"{REPOSITORY}/", "workbench-pack:")
    for image in await docker.api.images.list(filters={"reference": [f"{start}*" for start in prefixes]}):
        for tag in (tag for tag in image["RepoTags"] or () if tag.startswith(prefixes)):
            with suppress(DockerError):
                await docker.api.images.delete(tag)
                removed += 1
    return removed


def _full(image: str) -> str:
    return image if ":" in image.rpartition("/")[2] else f"{image}:latest"


def _extra_contexts(build: Config) -> dict[str, str]:
    return dict(build.get("additional_contexts") or {})


def _bases(build: Config) -> list[str]:
    text = build.get("dockerfile_inline", "")
    with suppress(OSError):
        text = text or Path(build["context"], build.get("dockerfile", "Dockerfile")).read_text(
            errors="replace"
        )
    return base_images(text, {name: str(value) for name, value in build["args"].items()})


def _tag(name: str, service: Config, bases: Any) -> str:
    build = service["build"]
    context = Path(build["context"])
    folders = [Path(source) for source in _extra_contexts(build).values()]
    inputs = [
        {key: value for key, value in build.items() if key != "context"},
        service.get("platform"),
        bases,
        context_digest(context, build.get("dockerfile", "Dockerfile")),
        [context_digest(folder) for folder in folders if folder.is_dir()],
    ]
    words = "-".join(re.findall("[a-z0-9]+", name.lower())) or "service"
    place = hashlib.sha256(bytes(context)).hexdigest()[:8]
    return f"{REPOSITORY}/{words}-{place}:{hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:16]}"
