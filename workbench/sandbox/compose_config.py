"""A task's compose file as Compose resolves it, in one shape for Compose 1.29 and later ones."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from workbench.base.files import write_atomically
from workbench.base.folders import cache_folder
from workbench.base.text import last_lines
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.sandbox.compose_tool import Compose, Config, replace_in_values

_PLACEHOLDER = "workbench"  # the project's name while resolving, so that the result suits every run


async def resolve_config(
    compose: Compose, file: Path, inputs: Iterable[Path], variables: Mapping[str, str]
) -> Config:
    """`inputs` are the files that Compose will read. While they are unchanged, it is not asked again."""
    cache = cache_folder() / "compose" / f"{hashlib.sha256(bytes(file)).hexdigest()[:24]}.json"
    key = _digest(compose, {file, file.with_name(".env"), *inputs}, variables)
    with suppress(OSError, ValueError, KeyError):
        if (cached := json.loads(cache.read_bytes()))["key"] == key:
            return _normalised(cached["config"], file.parent)
    result = await compose.resolve(file, _PLACEHOLDER, variables)
    if not result.ok or not result.stdout.strip():
        raise RunError(
            Cause.LINT_ERROR,
            f"Compose refuses {file.name}.",
            Evidence("Compose says", last_lines(result.output), file.name, 1),
            next_step="Correct the file. Interpolation sees only the task's .env and what you pass with -e.",
        )
    config = replace_in_values(YAML(typ="safe").load(result.stdout), "$$", "$")
    if not variables:  # their values may be secrets
        with suppress(OSError):
            cache.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            entry = json.dumps({"key": key, "config": config}, default=str)
            write_atomically(cache, entry.encode(), durable=False)
    return _normalised(config, file.parent)


def _digest(compose: Compose, files: set[Path], variables: Mapping[str, str]) -> str:
    digest = hashlib.sha256(json.dumps([compose.identity, dict(variables)]).encode())
    for path in sorted(files):
        digest.update(bytes(path) + hashlib.sha256(path.read_bytes() if path.is_file() else b"").digest())
    return digest.hexdigest()


def _normalised(config: Config, folder: Path) -> Config:
    is_version_1 = config.pop("name", None) is None
    config.pop("version", None)
    services = config.get("services") or {}
    if is_version_1:  # it lists services whose profile is off, too
        needed = {name for service in services.values() for name in service.get("depends_on") or ()}
        services = {name: s for name, s in services.items() if not s.get("profiles") or name in needed}
    config["services"] = {name: _service(service, folder) for name, service in services.items()}
    for kind in ("networks", "volumes", "secrets", "configs"):
        config[kind] = {name: entry or {} for name, entry in (config.get(kind) or {}).items()}
        for name, entry in config[kind].items():
            if entry.get("name") == f"{_PLACEHOLDER}_{name}":
                del entry["name"]
    return config


def _service(service: Config, folder: Path) -> Config:
    service = {key: value for key, value in service.items() if key not in ("profiles", "develop")}
    if not service.get("network_mode"):
        service["networks"] = {k: v or {} for k, v in (service.get("networks") or {"default": {}}).items()}
    service["environment"] = _assigned(service.get("environment"))
    service["volumes"] = [_mount(entry, folder) for entry in service.get("volumes") or ()]
    if sources := service.get("volumes_from"):
        service["volumes_from"] = [source.removeprefix("service:") for source in sources]
    if build := service.get("build"):
        build["args"] = _assigned(build.get("args"))
    return service


def _assigned(variables: Mapping[str, Any] | None) -> dict[str, Any]:
    """Drops bare names, which a later call of Compose would fill from the user's environment."""
    return {name: value for name, value in (variables or {}).items() if value is not None}


def _mount(entry: str | Config, folder: Path) -> Config:
    if isinstance(entry, str):
        parts = entry.replace(str(folder), "/\0").split(":")  # the folder's own path may hold a colon
        parts = [part.replace("/\0", str(folder)) for part in parts]
        source, target, mode = [*parts, ""][:3] if parts[1:] else ("", entry, "")
        entry = {"type": "bind" if source.startswith("/") else "volume", "target": target}
        entry |= {"source": source} if source else {}
        entry |= {"read_only": True} if "ro" in mode.split(",") else {}
    # Compose is not told the user's home, so it takes `~` for a folder in the task.
    if entry["type"] == "bind" and Path(entry["source"]).is_relative_to(folder / "~"):
        entry["source"] = str(Path.home() / Path(entry["source"]).relative_to(folder / "~"))
    return entry


def replicas(service: Config) -> int:
    return int(service.get("scale", service.get("deploy", {}).get("replicas", 1)))


def shared_namespaces(service: Config) -> dict[str, str]:
    """The settings that join another service's namespace, each with that service."""
    modes = {key: str(service.get(key)) for key in ("network_mode", "pid", "ipc")}
    return {key: mode.removeprefix("service:") for key, mode in modes.items() if mode.startswith("service:")}


def dependencies(service: Config) -> dict[str, str]:
    """The services that must come first, each with its condition."""
    implied = [entry.split(":")[0] for key in ("links", "volumes_from") for entry in service.get(key) or ()]
    implied += shared_namespaces(service).values()
    stated = {name: entry["condition"] for name, entry in (service.get("depends_on") or {}).items()}
    return dict.fromkeys(implied, "service_started") | stated


@dataclass(frozen=True)
class RestartPolicy:
    after_success: bool = False
    attempts: float = 0

    @classmethod
    def of(cls, service: Config) -> "RestartPolicy":
        when, _, attempts = str(service.get("restart") or "no").partition(":")
        if stated := service.get("deploy", {}).get("restart_policy"):
            when, attempts = stated.get("condition", "any"), stated.get("max_attempts")
        if when in ("no", "none"):
            return cls()
        return cls(when != "on-failure", int(attempts or 0) or math.inf)

    def revives(self, exit_code: int, restarts: int) -> bool:
        return restarts < self.attempts and (exit_code != 0 or self.after_success)


def published_ports(service: Config) -> dict[int, int]:
    """TCP ports on the host, each with the container's port that it leads to."""
    found = {}
    for entry in service.get("ports") or ():
        if not isinstance(entry, dict):
            numbers, _, protocol = str(entry).partition("/")
            *_, published, target = ["", *numbers.split(":")]
            entry = {"published": published, "target": target, "protocol": protocol}
        published = str(entry.get("published") or "").partition("-")[0]
        if published.isdigit() and int(published) and (entry.get("protocol") or "tcp") == "tcp":
            found[int(published)] = int(str(entry["target"]).partition("-")[0])
    return found


def network_host(config: Config, name: str) -> str:
    """The service whose address `name` answers on: itself, or the one whose network it shares."""
    host = shared_namespaces(config["services"].get(name, {})).get("network_mode")
    return network_host(config, host) if host else name
