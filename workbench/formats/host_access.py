"""Everything by which a Compose project can reach the host. The linter warns of it, and a run asks for trust.

For each setting the harmless values are listed, so that a new one is unsafe until it is known.
Fixed names and host ports are not here, because a run replaces them.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from workbench.formats.compose.mounts import Mount, parse_mount
from workbench.formats.compose.references import HostAccess, is_remote, outside_references
from workbench.formats.paths import is_inside
from workbench.formats.yaml_nodes import Keys

__all__ = ["HostAccess", "host_access", "outside_references"]

# Docker's default set, and those that act only on the container's own processes.
_SAFE_CAPABILITIES = (
    "AUDIT_WRITE|CHOWN|DAC_OVERRIDE|FOWNER|FSETID|KILL|MKNOD|NET_BIND_SERVICE|NET_RAW|SETFCAP|SETGID|SETPCAP"
    "|SETUID|SYS_CHROOT|IPC_LOCK|IPC_OWNER|LEASE|NET_BROADCAST|SYS_NICE|SYS_PTRACE|SYS_RESOURCE"
)
_OFF = "(?i)false|no|off|n"
_NEVER = "(?!)"
_NO_GATEWAY = r"(?s)(?!.*host-gateway).*"

# Where to look, the pattern of harmless values, and what any other does. A list is checked item by item.
Table = tuple[tuple[Keys, str, str], ...]
_SERVICE: Table = (
    (("privileged",), _OFF, "runs privileged, with full control of the host"),
    (("network_mode",), "none|service:.+", "joins the network `{}`, outside the task"),
    (("net",), "none", "joins the network `{}`, outside the task"),
    (("pid",), "service:.+", "shares the processes of `{}`"),
    (("ipc",), "none|private|shareable|service:.+", "shares memory with `{}`"),
    (("uts",), _NEVER, "shares the host name of `{}`"),
    (("userns_mode",), _NEVER, "uses the user namespace `{}`"),
    (("cgroup",), "private", "uses the control groups of `{}`"),
    (("cgroup_parent",), _NEVER, "puts itself in the host's control group `{}`"),
    (("runtime",), "runc|runsc", "asks for the runtime `{}`"),
    (("cap_add",), f"(?i)(CAP_)?({_SAFE_CAPABILITIES})", "adds the capability {}"),
    (
        ("security_opt",),
        r"no-new-privileges([:=]\w+)?|apparmor[:=]docker-default",
        "changes its confinement: `{}`",
    ),
    (("devices",), _NEVER, "takes a device of the host"),
    (("device_cgroup_rules",), _NEVER, "may open the host's devices"),
    (("gpus",), _NEVER, "takes the host's GPUs"),
    (("deploy", "resources", "reservations", "devices"), _NEVER, "takes a device of the host"),
    (("volumes_from",), "(?!container:).*", "mounts the volumes of `{}`, outside the task"),
    (("volume_driver",), "local", "uses the volume driver `{}`"),
    (("external_links",), _NEVER, "links to the container `{}`, outside the task"),
    (("extra_hosts",), _NO_GATEWAY, "gives the host a name through `host-gateway`"),
    (("use_api_socket",), _OFF, "gets the Docker socket and your registry logins"),
    (("provider",), _NEVER, "runs a provider's program on the host"),
    (("models",), _NEVER, "uses the host's model runner"),
    (("credential_spec",), _NEVER, "takes credentials from the host"),
    (("logging", "driver"), "json-file|local|none", "has the host send its logs through `{}`"),
    (
        ("annotations",),
        r"(?s)(?!org\.systemd\.|run\.oci\.|cdi\.k8s\.io|dev\.gvisor\.).*",
        "instructs the runtime: `{}`",
    ),
    (("build", "network"), "none|default", "builds on the network `{}`"),
    (("build", "privileged"), _OFF, "builds with full control of the host"),
    (("build", "entitlements"), _NEVER, "builds with the entitlement `{}`"),
    (("build", "ssh"), _NEVER, "builds with your SSH keys"),
    (("build", "extra_hosts"), _NO_GATEWAY, "builds with a name for the host, through `host-gateway`"),
    (("build", "cache_to"), "type=inline", "writes its build cache to `{}`"),
    (("build", "cache_from"), r"(type=registry,ref=)?[^=,]+", "reads a build cache from `{}`"),
    (("build", "tags"), _NEVER, "would replace your image `{}`"),
)
_EXTERNAL: Table = ((("external",), _OFF, "is external, so it belongs to the host"),)
_SAFE_NETWORK_OPTIONS = r"com\.docker\.network\.(driver\.mtu|bridge\.(enable_icc|enable_ip_masquerade))=.*"
_RESOURCES: dict[str, Table] = {
    "networks": (
        *_EXTERNAL,
        (("driver",), "bridge|default", "uses the driver `{}`, which can reach the host's network"),
        (("driver_opts",), _SAFE_NETWORK_OPTIONS, "sets `{}` on the host's side"),
        (("ipam", "driver"), "default", "uses the address driver `{}`"),
    ),
    "volumes": (
        *_EXTERNAL,
        (("driver",), "local", "uses the driver `{}`"),
    ),
    "secrets": (*_EXTERNAL, (("driver",), _NEVER, "uses the driver `{}`")),
    "configs": _EXTERNAL,
}

Found = Iterator[tuple[Keys, str]]
Inside = Callable[[str], bool]


def host_access(config: Mapping[str, Any], folder: Path, base: Path | None = None) -> list[HostAccess]:
    """`config` is interpolated Compose data. Its relative paths start at `base`, or else at `folder`."""

    def inside(path: str) -> bool:
        # `compose config` doubles each `$`, and reading its output undoes that.
        return all(is_inside(folder, form, base) for form in {path, path.replace("$$", "$")})

    found: list[HostAccess] = []
    for section in ("services", "jobs", *_RESOURCES):
        for name, body in _mapping(config.get(section)).items():
            if section in _RESOURCES:
                reasons = _resource(section, _mapping(body), inside)
            else:
                reasons = _container(_mapping(body), inside)
            subject = f"{section.removesuffix('s').capitalize()} `{name}`"
            found += (HostAccess((section, name, *keys), f"{subject} {reason}") for keys, reason in reasons)
    return found + list(_swappable_binds(_mapping(config.get("services")), base or folder))


def _mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _entries(value: Any) -> list[tuple[Keys, Any]]:
    """A list's items, a mapping's `key=value` pairs, or the one value."""
    if isinstance(value, list):
        return [((index,), item) for index, item in enumerate(value)]
    if isinstance(value, Mapping):
        return [((key,), f"{key}={item}") for key, item in value.items()]
    return [] if value is None or value == "" else [((), value)]


def _from_table(table: Table, body: Mapping[str, Any]) -> Found:
    for keys, harmless, reason in table:
        if keys[0] not in body:
            continue
        value: Any = body
        for key in keys:
            value = _mapping(value).get(str(key))
        if keys == ("external",) and isinstance(value, Mapping):
            value = True
        for more, entry in _entries(value):
            if not re.fullmatch(harmless, str(entry)):
                yield (*keys, *more), reason.format(entry)


def _container(service: Mapping[str, Any], inside: Inside) -> Found:
    yield from _from_table(_SERVICE, service)
    for keys, entry in _entries(service.get("volumes")):
        if reason := _mount(parse_mount(entry), inside):
            yield ("volumes", *keys), reason
    yield from _build(service.get("build"), inside)
    for hook in ("pre_start", "post_start", "pre_stop"):
        for keys, step in _entries(service.get(hook)):
            for more, reason in _container(_mapping(step), inside):
                yield (hook, *keys, *more), f"has a `{hook}` hook that {reason}"


def _mount(mount: Mount, inside: Inside) -> str | None:
    if mount.kind in ("volume", "tmpfs", "image"):
        return None
    if mount.kind == "bind" and inside(mount.source) and "\\" not in mount.source:
        return "shares the mounts that it makes with the host" if mount.is_shared else None
    if mount.source.endswith("docker.sock"):
        return f"mounts the Docker socket `{mount.source}`, which gives full control of the host"
    return f"mounts `{mount.source}`, outside the task"


def _build(build: Any, inside: Inside) -> Found:
    if not build:
        return
    options = _mapping(build)
    context = str(options.get("context") or ".") if options else str(build)
    dockerfile = str(options.get("dockerfile") or "Dockerfile")
    if is_remote(context) or not inside(context):
        yield ("build", "context"), f"builds from `{context}`, outside the task"
    else:
        for name in (dockerfile, ".dockerignore", f"{dockerfile}.dockerignore"):
            if name.startswith("~") or not inside(str(Path(context, name))):
                yield ("build", "dockerfile"), f"builds with `{name}`, which is outside the task"
                break
    for keys, pair in _entries(options.get("additional_contexts")):
        source = str(pair).partition("=")[2]
        is_image = source.startswith(("docker-image://", "service:"))
        if not is_image and (is_remote(source) or not inside(source)):
            yield ("build", "additional_contexts", *keys), f"builds from `{source}`, outside the task"


def _resource(section: str, body: Mapping[str, Any], inside: Inside) -> Found:
    yield from _from_table(_RESOURCES[section], body)
    options = _mapping(body.get("driver_opts"))
    if section == "volumes" and options and not _is_plain_tmpfs(options):
        yield ("driver_opts",), f"mounts `{options.get('device')}` through its driver's options"
    if body.get("file") and not inside(str(body["file"])):
        yield ("file",), f"reads `{body['file']}`, outside the task"


def _is_plain_tmpfs(options: Mapping[str, Any]) -> bool:
    """The option `bind` makes any type of mount a bind."""
    flags = str(options.get("o", "rw")).split(",")
    is_plain = all(
        re.fullmatch(r"(size|uid|gid|mode|nr_inodes)=\w+|r[ow]|no(exec|suid|dev)|exec", f) for f in flags
    )
    return options.get("type") == options.get("device") == "tmpfs" and is_plain


def _swappable_binds(services: Mapping[str, Any], base: Path) -> Iterator[HostAccess]:
    """Docker follows a bind's path at each start, so whoever can write above it can point it anywhere."""
    binds = [
        (name, keys, mount, os.path.realpath(base / mount.source))
        for name, service in services.items()
        for keys, entry in _entries(_mapping(service).get("volumes"))
        if (mount := parse_mount(entry)).kind == "bind" and is_inside(Path("/"), mount.source, base)
    ]
    writers: dict[str, set[str]] = {}
    for name, _, mount, path in binds:
        if mount.is_writable:
            writers.setdefault(path, set()).add(name)
    for name, keys, mount, path in binds:
        service = _mapping(services[name])
        starts_once = service.get("restart") in (None, "no", False) and not service.keys() & {
            "deploy",
            "scale",
        }
        above = {
            os.path.realpath(parent) for form in (base / mount.source, Path(path)) for parent in form.parents
        }
        others = {writer for parent in above for writer in writers.get(parent, ())}
        if others := others - ({name} if starts_once else set()):
            reason = (
                f"Service `{name}` mounts `{mount.source}`, which `{min(others)}` could replace with"
                " a link to the host, because it mounts a folder above it without `:ro`"
            )
            yield HostAccess(("services", name, "volumes", *keys), reason)
