"""Builds the image that serves the sandboxes, the relays and the sample tasks."""

import os
import re
import shutil
import tempfile
from pathlib import Path

from workbench.base.events import Emit, Event, Output, Progress
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.sandbox.docker import Docker
from workbench.sandbox.lines import LineEmitter
from workbench.sandbox.programs import run_program

TOOLBOX = "workbench-toolbox"
SUITE = "bookworm"
BASE_IMAGE = f"debian:{SUITE}-slim"
PACKAGES = (
    *("bash", "ca-certificates", "curl", "git", "jq", "procps"),
    *("python3", "python-is-python3", "python3-pytest"),
)
_SETTINGS = (
    "ENV LANG=C.UTF-8 PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
    'CMD ["bash"]',
)
_DOCKERFILE = f"""\
FROM {BASE_IMAGE}
RUN apt-get update \\
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends {" ".join(PACKAGES)} \\
 && rm -rf /var/lib/apt/lists/*
""" + "\n".join(_SETTINGS)
_LABEL = "Building the toolbox image (once)"
_PACKAGE_STEP = re.compile(r"Get:\d|Unpacking |Setting up |Retrieving |Configuring ")


async def build_toolbox(docker: Docker, emit: Emit) -> None:
    """From Debian's base image or, where no registry answers, from Debian's packages."""
    build = _Build(docker, emit)
    emit(Progress(_LABEL, 0))
    try:
        with tempfile.TemporaryDirectory(prefix="workbench-toolbox-") as scratch:
            if await build.has_base_image():
                built = await build.from_base_image(Path(scratch))
            else:
                built = await build.from_packages(Path(scratch))
    finally:
        emit(Progress(_LABEL, 1))
    if not built:
        raise RunError(
            Cause.IMAGE_UNAVAILABLE,
            f"The {TOOLBOX} image could not be built.",
            Evidence("Last output", build.log.tail()),
            next_step=f"Let Docker pull {BASE_IMAGE}; or, on Debian, install mmdebstrap; "
            "or load a saved image with `workbench setup --from FILE`.",
        )


async def load_toolbox(docker: Docker, archive: Path) -> None:
    """Loads what `docker save` wrote, and names it as the toolbox."""
    env = os.environ | docker.endpoint.environment()
    result = await run_program(["docker", "load", "--input", archive], env=env)
    loaded = re.findall(r"^Loaded image(?: ID)?: (\S+)", result.output, re.MULTILINE)
    if not result.ok or not loaded:
        raise RunError(
            Cause.IMAGE_UNAVAILABLE,
            f"{archive} holds no image.",
            Evidence("docker load", result.output.strip()),
            next_step=f"Make the file with `docker save {TOOLBOX} -o FILE`.",
        )
    if f"{TOOLBOX}:latest" not in loaded:
        await docker.api.images.tag(loaded[0], TOOLBOX, tag="latest")


class _Build:
    def __init__(self, docker: Docker, emit: Emit) -> None:
        self.log = LineEmitter("toolbox", self._advance)
        self._emit = emit
        self._env = os.environ | docker.endpoint.environment()
        self._steps = 0
        self._expected_steps = 220

    async def has_base_image(self) -> bool:
        present = await run_program(["docker", "image", "inspect", BASE_IMAGE], env=self._env)
        return present.ok or await self._run("docker", "pull", BASE_IMAGE)

    async def from_base_image(self, scratch: Path) -> bool:
        (scratch / "Dockerfile").write_text(_DOCKERFILE)
        return await self._run("docker", "build", "--no-cache", "--force-rm", "--tag", TOOLBOX, scratch)

    async def from_packages(self, scratch: Path) -> bool:
        self._expected_steps = 520
        mirror = await _debian_mirror()
        archive = scratch / "root.tar"
        options = (f"--include={','.join(PACKAGES)}", SUITE)
        if shutil.which("mmdebstrap"):
            made = await self._run("mmdebstrap", "--verbose", "--variant=apt", *options, archive, *mirror)
        else:
            root = scratch / "root"
            made = await self._run("debootstrap", "--variant=minbase", *options, root, *mirror)
            skipped = "--exclude=./var/cache/apt/archives/*.deb"
            made = made and await self._run("tar", "-C", root, skipped, "-cf", archive, ".")
        changes = [f"--change={setting}" for setting in _SETTINGS]
        return made and await self._run("docker", "import", *changes, archive, TOOLBOX)

    async def _run(self, *argv: str | Path) -> bool:
        result = await run_program(argv, env=self._env, on_output=self.log)
        self.log.flush()
        return result.ok

    def _advance(self, event: Event) -> None:
        if isinstance(event, Output) and (steps := sum(bool(_PACKAGE_STEP.search(x)) for x in event.lines)):
            self._steps += steps
            self._emit(Progress(_LABEL, min(0.95, self._steps / self._expected_steps)))


async def _debian_mirror() -> list[str]:
    """The mirror that the user's apt is set to. Without one, the bootstrap tool takes its own default."""
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian"]
    result = await run_program(query)
    return result.stdout.decode().split()[:1] if result.ok else []
