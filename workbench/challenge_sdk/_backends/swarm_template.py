"""A job as a Swarm task template, and the promises that Swarm could not keep for it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from workbench.challenge_sdk._backends.swarm_nodes import GPU, Placement
from workbench.challenge_sdk._rules import NO_NEW_PRIVILEGES
from workbench.challenge_sdk._transport.report import Start
from workbench.challenge_sdk._types import DockerRunSpec
from workbench.sandbox.limits import DockerLimits, host_config, size_in_bytes

VOLUME_LABEL = "workbench.job-folder"
# `local` keeps bytes as they are, and holds a whole return whatever the node's own default is.
_LOG_DRIVER = {"Name": "local", "Options": {"max-size": "256m", "max-file": "2", "compress": "false"}}


@dataclass(frozen=True)
class Template:
    task: dict[str, Any]
    warnings: tuple[str, ...]


def task_template(
    spec: DockerRunSpec,
    placement: Placement,
    *,
    entrypoint: str | None,
    folders: Mapping[str, str],
    as_volumes: Collection[str],
) -> Template:
    """`folders` are tmpfs mounts beside those of the limits. See `_memory_folder` for `as_volumes`."""
    limits = spec.limits
    config = host_config(limits)
    mounts, warnings = [], []
    for target, options in (config["Tmpfs"] | dict(folders)).items():
        mount, lost = _memory_folder(target, options, placement.has_tmpfs_options, target in as_volumes)
        mounts.append(mount)
        warnings += lost
    # On a GPU node, an image or a variable could otherwise claim GPUs that Swarm did not give it.
    env = {**spec.env, **({} if limits.gpu_count else {"NVIDIA_VISIBLE_DEVICES": "void"})}
    if placement.leased_gpus:
        env[f"DOCKER_RESOURCE_{GPU}"] = ",".join(placement.leased_gpus)  # as a reservation would set it
    container = {
        "Image": spec.image,
        "Command": [entrypoint] if entrypoint else None,
        "Args": list(spec.command),
        "Env": {name: _literal(value) for name, value in env.items()},
        "Dir": spec.workdir,
        "User": limits.user,
        "Init": limits.init,
        "ReadOnly": limits.read_only,
        "CapabilityDrop": [_capability(name) for name in limits.cap_drop],
        "Privileges": {"NoNewPrivileges": _wants_no_new_privileges(limits)},
        "Ulimits": config["Ulimits"],
        "Mounts": mounts,
        "Healthcheck": {"Test": ["NONE"]},  # Swarm would hold back or kill a job that is not healthy
        "StopSignal": "SIGKILL",
    }
    if limits.network == "none":
        # Before Engine 26, an internal network still passes lookups on to the node's resolver.
        container["DNSConfig"] = {"Nameservers": ["127.0.0.1"]}
    resources: dict[str, Any] = {
        "Limits": {"NanoCPUs": config["NanoCpus"], "MemoryBytes": config["Memory"], "Pids": limits.pids_limit}
    }
    if (swap := _swap_bytes(limits)) is not None:
        resources["SwapBytes"] = swap  # known from Engine 29, and ignored before
    if limits.gpu_count and not placement.leased_gpus:
        wanted = {"DiscreteResourceSpec": {"Kind": GPU, "Value": limits.gpu_count}}
        resources["Reservations"] = {"GenericResources": [wanted]}
    if others := [option for option in limits.security_opt if not NO_NEW_PRIVILEGES.fullmatch(option)]:
        warnings.append(f"Swarm does not apply the security option {', '.join(others)}.")
    task = {
        "ContainerSpec": container,
        "Resources": resources,
        "RestartPolicy": {"Condition": "none"},
        "Placement": {"Constraints": placement.constraints},
        "LogDriver": _LOG_DRIVER,
    }
    return Template(task, tuple(warnings))


def broken_promises(limits: DockerLimits, seen: Start | None) -> tuple[str, ...]:
    """Judged by what the wrapper saw in the container, since an engine ignores fields that it lacks."""
    warnings = []
    verb = "did not get" if seen else "may not have got"
    if _wants_no_new_privileges(limits) and not (seen and seen.no_new_privileges):
        warnings.append(
            f"The job {verb} no-new-privileges. Use Engine 25 or later, "
            'or set "no-new-privileges": true in each node\'s daemon.json.'
        )
    swap = _swap_bytes(limits)
    if swap is not None and swap >= 0 and not (seen and _swap_is_within(swap, limits, seen)):
        warnings.append(
            f"The job {verb} its memory_swap limit. Use Engine 29 or later, or nodes without swap."
        )
    return tuple(warnings)


def _memory_folder(
    target: str, options: str, has_options: bool, as_volume: bool
) -> tuple[dict[str, Any], list[str]]:
    """An older Swarm's tmpfs is always noexec. A volume in memory need not be, but leaves an empty record."""
    if as_volume:
        driver = {"type": "tmpfs", "device": "tmpfs", "o": f"noexec,nosuid,nodev,{options}".rstrip(",")}
        volume = {
            "NoCopy": True,
            "Labels": {VOLUME_LABEL: ""},
            "DriverConfig": {"Name": "local", "Options": driver},
        }
        return {"Type": "volume", "Target": _literal(target), "VolumeOptions": volume}, []
    chosen = dict(option.partition("=")[::2] for option in options.split(",") if option)
    tmpfs: dict[str, Any] = {"SizeBytes": size_in_bytes(chosen.get("size", "0"))}
    if "mode" in chosen:
        tmpfs["Mode"] = int(chosen["mode"], 8)
    warnings = []
    if "exec" in chosen and has_options:
        tmpfs["Options"] = [["exec"]]
    elif "exec" in chosen:
        warnings.append(
            f"Before Engine 27.1, a program that the job writes to {target} cannot be executed, "
            f"unless tmpfs in the limits holds {target}:exec."
        )
    if lost := [name for name in ("uid", "gid", "nr_inodes") if name in chosen]:
        warnings.append(f"Swarm does not apply {', '.join(lost)} to the tmpfs at {target}.")
    mount = {"Type": "tmpfs", "Target": _literal(target), "ReadOnly": "ro" in chosen, "TmpfsOptions": tmpfs}
    return mount, warnings


def _swap_bytes(limits: DockerLimits) -> int | None:
    config = host_config(limits)
    total: int | None = config.get("MemorySwap")
    return total if total is None or total < 0 else total - int(config["Memory"])


def _swap_is_within(swap: int, limits: DockerLimits, seen: Start) -> bool:
    beyond_memory = seen.memory_and_swap_limit and seen.memory_and_swap_limit - size_in_bytes(limits.memory)
    bounds = (seen.node_swap and seen.node_swap * 1024, seen.swap_limit, beyond_memory)
    return any(bound is not None and bound <= swap for bound in bounds)


def _wants_no_new_privileges(limits: DockerLimits) -> bool:
    return any(map(NO_NEW_PRIVILEGES.fullmatch, limits.security_opt))


def _capability(name: str) -> str:
    name = name.upper()
    return name if name == "ALL" or name.startswith("CAP_") else f"CAP_{name}"


def _literal(text: str) -> str:
    """Swarm reads variables and mount targets as Go templates."""
    return text.replace("{{", '{{"{{"}}')
