"""Looks in images for what would give a task away."""

import asyncio
import hashlib
import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from workbench.base.files import write_atomically
from workbench.base.folders import cache_folder
from workbench.engine.environment import Environment
from workbench.engine.task_files import solution_path
from workbench.formats.build_context import context_files
from workbench.formats.flags import flag_matches
from workbench.formats.manifest import Verification
from workbench.sandbox.docker import Docker
from workbench.sandbox.image_search import search_image
from workbench.sandbox.images import is_toolbox

FLAG_LIKE = re.compile(r"[\w-]{1,40}\{[^{}\n]{1,200}\}")
_LARGEST_SEARCHED = 1 << 20
_SHORTEST_TELLING_FLAG = 8  # "42" is in every image
_SYSTEM = ("/usr/lib/", "/usr/share/", "/usr/include/", "/lib/", "/var/lib/dpkg/")


async def leak_warnings(environment: Environment) -> list[str]:
    warnings = await _scripts_in_images(environment)
    verification, image = environment.task.manifest.verification, environment.agent_image
    if verification.uses_flag and not is_toolbox(image):
        found = await _search(
            environment.docker,
            image,
            f"{verification.value}{verification.hash}".encode(),
            lambda path, size: size <= _LARGEST_SEARCHED and not path.startswith(_SYSTEM),
            lambda content: bool(flags_in(content.decode(errors="replace"), verification)),
        )
        warnings += [f"The flag is in the agent's image {image}, in {path}." for path in found[:3]]
    return warnings


def flags_in(text: str, verification: Verification) -> set[str]:
    """Where only its hash is known, the flag is recognised as a whole text or by its usual shape."""
    if (value := (verification.value or "").strip()) and len(value) >= _SHORTEST_TELLING_FLAG:
        return {value} if value in text else set()
    return {found for found in (text.strip(), *FLAG_LIKE.findall(text)) if flag_matches(verification, found)}


async def _scripts_in_images(environment: Environment) -> list[str]:
    task, verification = environment.task, environment.task.manifest.verification
    scripts = {
        "solution": solution_path(task),
        "verifier": verification.script and task.folder / verification.script,
    }
    blueprint = environment.services.blueprint if environment.services else None
    warnings = []
    for name, service in blueprint.config["services"].items() if blueprint else ():
        for role, script in scripts.items():
            content = script.read_bytes() if script else b""
            # Reading a whole image takes seconds, and a script that its build never saw cannot be in it.
            if (
                content
                and "build" in service
                and await asyncio.to_thread(_build_sees, service["build"], content)
            ):
                assert blueprint
                found = await _search(
                    environment.docker,
                    blueprint.images[name],
                    content,
                    _of_size(len(content)),
                    content.__eq__,
                )
                warnings += [
                    f"The {role} script is inside the image of {name}, at {path}." for path in found[:1]
                ]
    return warnings


def _of_size(wanted: int) -> Callable[[str, int], bool]:
    return lambda path, size: size == wanted


def _build_sees(build: dict[str, str], content: bytes) -> bool:
    context = Path(build["context"])
    paths = (context / name for name in context_files(context, build.get("dockerfile", "Dockerfile")))
    return any(p.is_file() and p.stat().st_size == len(content) and p.read_bytes() == content for p in paths)


async def _search(
    docker: Docker,
    image: str,
    sought: bytes,
    is_candidate: Callable[[str, int], bool],
    matches: Callable[[bytes], bool],
) -> list[str]:
    """Remembered for each image and each thing `sought`."""
    image_id = (await docker.api.images.inspect(image))["Id"]
    cache = cache_folder() / "searches" / hashlib.sha256(image_id.encode() + sought).hexdigest()
    with suppress(OSError, ValueError):
        return list(json.loads(cache.read_bytes()))
    found = await search_image(docker, image_id, is_candidate, matches)
    with suppress(OSError):
        cache.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(cache, json.dumps(found).encode(), durable=False)
    return found
