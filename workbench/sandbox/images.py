"""Makes sure that an image is there, and says what it is."""

import os
from typing import Any

from workbench.base.events import Emit, Progress
from workbench.base.text import last_lines
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.programs import run_program
from workbench.sandbox.toolbox import TOOLBOX, build_toolbox
from workbench.sandbox.turns import turn


async def find_image(docker: Docker, name: str) -> dict[str, Any] | None:
    try:
        return await docker.api.images.inspect(name)
    except DockerError as error:
        if error.status in (400, 404):
            return None
        raise


def is_toolbox(name: str) -> bool:
    return name.removesuffix(":latest") == TOOLBOX


async def ensure_image(docker: Docker, name: str, emit: Emit, platform: str | None = None) -> None:
    """Builds the toolbox, or pulls any other image, unless the engine has it."""
    if await find_image(docker, name):
        return
    async with turn(TOOLBOX if is_toolbox(name) else name):
        if await find_image(docker, name):
            return
        if is_toolbox(name):
            await build_toolbox(docker, emit)
        else:
            await _pull(docker, name, emit, platform)


async def image_platform(docker: Docker, name: str) -> str:
    """Such as `linux/amd64`."""
    image = await docker.api.images.inspect(name)
    return f"{image['Os']}/{image['Architecture']}"


async def _pull(docker: Docker, name: str, emit: Emit, platform: str | None) -> None:
    label = f"Pulling {name}"
    emit(Progress(label))
    # The CLI knows the user's credential helpers; the API does not.
    argv = ["docker", "pull", "--quiet", *(["--platform", platform] if platform else []), "--", name]
    try:
        result = await run_program(argv, env=os.environ | docker.endpoint.environment())
    finally:
        emit(Progress(label, 1))
    if not result.ok:
        raise RunError(
            Cause.IMAGE_UNAVAILABLE,
            f"The image {name} is not on this engine and could not be pulled.",
            Evidence("docker pull", last_lines(result.output)),
            next_step="Check the image's name and tag, `docker login` if it is private, or build it here.",
        )
