"""What a task's services will be: its compose file resolved and checked, and their images built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dotenv import dotenv_values

from workbench.base.events import Emit
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.formats.host_access import HostAccess, host_access, outside_references
from workbench.formats.task import Task
from workbench.sandbox.builds import Builder
from workbench.sandbox.compose_config import resolve_config
from workbench.sandbox.compose_policy import bound_paths
from workbench.sandbox.compose_tool import Compose, Config, find_compose
from workbench.sandbox.docker import Docker


@dataclass(frozen=True)
class Blueprint:
    """The defaults describe a task without services."""

    compose: Compose = field(default_factory=lambda: Compose((), ""))
    config: Config = field(
        default_factory=lambda: {"services": {}, "networks": {}, "volumes": {}, "secrets": {}, "configs": {}}
    )
    images: Mapping[str, str] = field(default_factory=dict)
    # By service: what it mounts from the task, and whether it may write there.
    binds: Mapping[str, Mapping[Path, bool]] = field(default_factory=dict)
    secret_values: Mapping[str, str] = field(default_factory=dict, repr=False)
    was_built: bool = False


async def draw_up(
    docker: Docker, task: Task, variables: Mapping[str, str], trusted: bool, emit: Emit
) -> Blueprint:
    if task.compose_path is None:
        return Blueprint()
    outside, inputs = outside_references(task.compose_path, task.folder, variables)
    if not trusted:
        _refuse(outside, task.compose_path)
    compose = await find_compose()
    config = await resolve_config(compose, task.compose_path, inputs, variables)
    if not trusted:
        _refuse(host_access(config, task.folder), task.compose_path)
    secret_values = _rename_secret_variables(config, task.folder, variables)
    builder = Builder(docker, compose, config, secret_values, emit)
    images = await builder.images()
    binds = {name: bound_paths(service, config, task.folder) for name, service in config["services"].items()}
    return Blueprint(compose, config, images, binds, secret_values, builder.built_any)


def _refuse(found: Sequence[HostAccess], compose_path: Path) -> None:
    if found:
        reasons = "\n".join(dict.fromkeys(access.reason for access in found))
        raise RunError(
            Cause.UNSAFE_COMPOSE,
            f"{compose_path.name} reaches outside the task, into this machine.",
            Evidence("What it asks for", reasons, compose_path.name, 1),
            next_step="Remove those settings or, if you trust the task's author, pass --trust.",
        )


def _rename_secret_variables(config: Config, folder: Path, variables: Mapping[str, str]) -> dict[str, str]:
    """Compose reads these from its own environment, where a task must neither read nor set a name."""
    entries = [e for kind in ("secrets", "configs") for e in config[kind].values() if "environment" in e]
    known = {**dotenv_values(folder / ".env", interpolate=False), **variables} if entries else {}
    values = {}
    for number, entry in enumerate(entries):
        name = f"WORKBENCH_SECRET_{number}"
        values[name], entry["environment"] = known.get(entry["environment"]) or "", name
    return values
