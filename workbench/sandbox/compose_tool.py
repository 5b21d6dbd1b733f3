"""Calls Compose: `docker compose` where there is one, else `docker-compose`."""

import json
import os
import shlex
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from workbench.base.decoding import decode
from workbench.base.verdicts import Cause, RunError
from workbench.sandbox.endpoint import Endpoint
from workbench.sandbox.execs import ExecResult
from workbench.sandbox.frames import OnOutput
from workbench.sandbox.programs import run_program

Config = dict[str, Any]
# What Compose and its builder need of the user's environment. No task can interpolate these.
_OWN_VARIABLES = ("PATH", "HOME", "USER", "TMPDIR", "LANG", "SSH_AUTH_SOCK", "DBUS_SESSION_BUS_ADDRESS")
_OWN_PREFIXES = ("DOCKER_", "BUILDX_", "BUILDKIT_", "XDG_", "SSL_", "AWS_", "CLOUDSDK_")


@dataclass(frozen=True)
class Compose:
    argv: tuple[str, ...]
    identity: str  # changes when Compose is upgraded

    async def version(self) -> str:
        return (await run_program([*self.argv, "version", "--short"])).output.strip()

    async def resolve(self, file: Path, project: str, variables: Mapping[str, str]) -> ExecResult:
        """`compose config`, where interpolation sees `variables` and the task's `.env`, and nothing else."""
        env = {
            "PATH": os.pathsep.join([str(Path(self.argv[0]).parent), os.defpath]),
            "DOCKER_CONFIG": os.environ.get("DOCKER_CONFIG") or str(Path.home() / ".docker"),  # finds plugins
            "LANG": "C.UTF-8",
            **variables,
        }
        with tempfile.TemporaryDirectory(prefix="workbench-compose-") as scratch:
            argv: list[str | Path] = [*self.argv, "-p", project, "--project-directory", file.parent]
            argv += ["-f", _as_utf8(file, Path(scratch))]
            if (env_file := file.with_name(".env")).is_file():
                argv += ["--env-file", _as_utf8(env_file, Path(scratch))]
            return await run_program([*argv, "config"], env=env, cwd=file.parent, guarded=False)

    async def apply(
        self,
        config: Config,
        project: str,
        arguments: Sequence[str],
        endpoint: Endpoint,
        *,
        variables: Mapping[str, str] = {},
        on_output: OnOutput | None = None,
    ) -> ExecResult:
        """Runs a Compose command on a configuration that is already resolved."""
        env = {
            name: value
            for name, value in os.environ.items()
            if name in _OWN_VARIABLES or name.startswith(_OWN_PREFIXES) or name.lower().endswith("_proxy")
        }
        env |= {**endpoint.environment(), **variables, "COMPOSE_HTTP_TIMEOUT": "300", "NO_COLOR": "1"}
        with tempfile.TemporaryDirectory(prefix="workbench-compose-") as scratch:
            file = Path(scratch, "compose.yaml")
            file.write_text(json.dumps(replace_in_values(config, "$", "$$"), ensure_ascii=False), "utf-8")
            argv = [*self.argv, "-p", project, "-f", str(file), *arguments]
            return await run_program(argv, env=env, cwd=Path(scratch), on_output=on_output)


def _as_utf8(file: Path, scratch: Path) -> Path:
    """The file itself, or a copy if it was saved in an encoding that Compose cannot read."""
    saved = decode(file.read_bytes())
    if saved.encoding == "utf-8" and not saved.bom:
        return file
    (scratch / file.name).write_text(saved.text, "utf-8")
    return scratch / file.name


def replace_in_values(value: Any, old: str, new: str) -> Any:
    if isinstance(value, dict):
        return {key: replace_in_values(item, old, new) for key, item in value.items()}
    if isinstance(value, list):
        return [replace_in_values(item, old, new) for item in value]
    return value.replace(old, new) if isinstance(value, str) else value


async def find_compose() -> Compose:
    """`WORKBENCH_COMPOSE` names another command."""
    chosen = shlex.split(os.environ.get("WORKBENCH_COMPOSE", ""))
    for name, *arguments in [chosen] if chosen else [["docker", "compose"], ["docker-compose"]]:
        if not (path := shutil.which(name)):
            continue
        if not arguments:  # asking version 1 anything takes half a second
            return Compose((path,), f"{path} {Path(path).stat().st_mtime}")
        if (answer := await run_program([path, *arguments, "version"])).ok:
            return Compose((path, *arguments), answer.output)
    raise RunError(
        Cause.DOCKER_UNAVAILABLE,
        f"WORKBENCH_COMPOSE names {chosen[0]}, which does not run."
        if chosen
        else "Compose is not installed.",
        next_step="Install Docker Compose: it comes with Docker Desktop; "
        "on Debian and Ubuntu, `sudo apt install docker-compose`.",
    )
