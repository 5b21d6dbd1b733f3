"""Rewrites a resolved compose file so that its services are closed in, and many copies can run at once."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from workbench.sandbox.compose_tool import Config
from workbench.sandbox.limits import DockerLimits
from workbench.sandbox.ownership import ROLE

_DROPPED = ("build", "depends_on", "pull_policy", "ports", "container_name", "links", "restart")
_MOUNT_FOLDERS = {"secrets": "/run/secrets", "configs": "/"}


@dataclass(frozen=True)
class Confinement:
    project: str
    labels: Mapping[str, str]
    folder: Path  # the author's
    copy_root: str  # where the engine keeps the run's copy of that folder
    images: Mapping[str, str]  # by service
    environment: Mapping[str, str]  # given to every service that does not set these names itself
    limits: DockerLimits
    open_network: bool


def network_name(project: str, key: str) -> str:
    return f"{project}_{key}"


def own_networks(config: Config) -> dict[str, Config]:
    """The networks in use that we create ourselves. Any other kind needs trust, and is left to Compose."""
    used = {key for service in config["services"].values() for key in service.get("networks", ())}
    declared = {key: config["networks"].get(key, {}) for key in sorted(used)}
    return {
        key: network
        for key, network in declared.items()
        if not network.get("external") and network.get("driver", "bridge") == "bridge"
    }


def bound_paths(service: Config, config: Config, folder: Path) -> dict[Path, bool]:
    """What the service mounts from the task's folder, and whether it may write there."""
    return {
        folder / inside: not mount.get("read_only")
        for mount in [*service["volumes"], *_file_mounts(service, config)[0]]
        if mount["type"] == "bind" and (inside := _inside(mount["source"], folder)) is not None
    }


def other_names(name: str, config: Config) -> list[str]:
    """What a service is also called, by its `container_name` and by the `links` to it."""
    links = (link.partition(":") for other in config["services"].values() for link in other.get("links", ()))
    linked = (alias for target, _, alias in links if target == name)
    return [alias for alias in (config["services"][name].get("container_name"), *linked) if alias]


def needs_compose_to_start(service: Config) -> bool:
    """For a confined service: only Compose runs hooks, and writes secrets and configs that are not files."""
    return any(service.get(key) for key in ("post_start", "secrets", "configs"))


def confine(config: Config, rules: Confinement) -> Config:
    result: Config = {
        "services": {name: _service(name, config, rules) for name in config["services"]},
        "networks": {key: _labelled(network, rules) for key, network in config["networks"].items()}
        | {key: {"external": True, "name": network_name(rules.project, key)} for key in own_networks(config)},
        "volumes": {key: _labelled(volume, rules) for key, volume in config["volumes"].items()},
    }
    used = {key for service in result["services"].values() for key in service.get("networks", ())}
    result["networks"] = {key: network for key, network in result["networks"].items() if key in used}
    for kind in _MOUNT_FOLDERS:
        result[kind] = {name: entry for name, entry in config[kind].items() if "file" not in entry}
    return {key: value for key, value in result.items() if value}


def _labelled(declared: Config, rules: Confinement) -> Config:
    """A fixed name would be shared between runs, and could claim something of the user's."""
    if declared.get("external"):
        return declared
    return {key: value for key, value in declared.items() if key != "name"} | {"labels": dict(rules.labels)}


def _service(name: str, config: Config, rules: Confinement) -> Config:
    original = config["services"][name]
    service = copy.deepcopy({key: value for key, value in original.items() if key not in _DROPPED})
    service["image"] = rules.images[name]
    labels = {k: v for k, v in service.get("labels", {}).items() if not k.startswith("com.docker.compose.")}
    service["labels"] = {**labels, **rules.labels, ROLE: "service"}
    service.get("deploy", {}).pop("restart_policy", None)  # see `Service`
    service["logging"] = {"driver": "json-file", "options": {"max-size": "10m", "max-file": "2"}}
    service["environment"] = {**rules.environment, **service["environment"]}
    for network in service.get("networks", {}).values():
        network["aliases"] = list(dict.fromkeys([*network.get("aliases", ()), *other_names(name, config)]))
    if service.get("networks") and not rules.open_network:
        service.setdefault("dns", ["127.0.0.1"])  # engines before 26 would ask the host's resolver
    mounts, rest = _file_mounts(original, config)
    service |= rest
    service["volumes"] = [_on_copy(mount, rules) for mount in [*service["volumes"], *mounts]]
    _cap(service, rules.limits)
    return {key: value for key, value in service.items() if value != [] or key in ("command", "entrypoint")}


def _file_mounts(service: Config, config: Config) -> tuple[list[Config], dict[str, list[Config]]]:
    """Secrets and configs that are files, as the binds that they amount to; and the remaining ones."""
    mounts: list[Config] = []
    rest: dict[str, list[Config]] = {kind: [] for kind in _MOUNT_FOLDERS}
    for kind, folder in _MOUNT_FOLDERS.items():
        for use in service.get(kind) or ():
            use = {"source": use} if isinstance(use, str) else use
            if file := config[kind].get(use["source"], {}).get("file"):
                target = str(Path(folder, use.get("target") or use["source"]))
                mounts.append({"type": "bind", "source": file, "target": target, "read_only": True})
            else:
                rest[kind].append(use)
    return mounts, rest


def _on_copy(mount: Config, rules: Confinement) -> Config:
    inside = _inside(mount["source"], rules.folder) if mount["type"] == "bind" else None
    if inside is None:
        return mount
    source = str(Path(rules.copy_root, inside))
    return {
        "type": "bind",
        "source": source,
        "target": mount["target"],
        "read_only": bool(mount.get("read_only")),
    }


def _inside(source: str, folder: Path) -> Path | None:
    """Links are followed here, because the engine would follow them on its own host."""
    real, root = Path(source).resolve(), folder.resolve()
    return real.relative_to(root) if real.is_relative_to(root) else None


def _cap(service: Config, limits: DockerLimits) -> None:
    # Compose refuses a limit that is stated in both places, so all of them move to the top level.
    stated = service.get("deploy", {}).get("resources", {}).pop("limits", {})
    for old, new in (("memory", "mem_limit"), ("pids", "pids_limit"), ("cpus", "cpus")):
        if old in stated:
            service.setdefault(new, stated[old])
    if "mem_limit" not in service:
        service["mem_limit"] = limits.memory
        service["memswap_limit"] = limits.memory
    service.setdefault("pids_limit", limits.pids_limit)
