"""What a job may ask for. The executor applies these rules, and the broker applies them again."""

import math
import posixpath
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from workbench.challenge_sdk._job import RESERVED_LABELS
from workbench.challenge_sdk._transport.wrapper import RESERVED_VARIABLES, SCRATCH
from workbench.challenge_sdk._types import DockerRunSpec
from workbench.sandbox.limits import DockerExecutorError, DockerLimits

NO_NEW_PRIVILEGES = re.compile(r"no-new-privileges([=:]true)?")
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,199}")
_IMAGE = re.compile(r"[A-Za-z0-9][A-Za-z0-9./_:@+-]{0,254}")
_NETWORK = re.compile(r"none|default|platform_[A-Za-z0-9_.-]*")
_KEY = re.compile(r"[^\s=#\x00\ufeff][^\s=\x00]*")
_WEAKENING = re.compile(r"no-new-privileges.+|.*[=:](unconfined|disable)|disable|writable-cgroups.*", re.S)
_TMPFS_OPTION = re.compile(r"r[ow]|(no)?exec|nosuid|nodev|noatime|(size|mode|uid|gid|nr_inodes)=\d+[kmgKMG]?")
_PULL_POLICIES = (None, "Always", "IfNotPresent", "Never")
_LONGEST_STRING = 128 * 1024 - 1  # Linux starts no program with a longer argument or variable
_MOST_MOUNTS = 64


def checked(spec: DockerRunSpec, allowed_images: Sequence[str]) -> DockerRunSpec:
    """The spec with plain strings throughout. Raises `DockerExecutorError` with the reason it is unsafe."""
    check_image(spec.image, allowed_images)
    _check_hardening(spec.limits)
    if spec.image_pull_policy not in _PULL_POLICIES:
        raise DockerExecutorError(
            f"The pull policy {spec.image_pull_policy!r} is not Always, IfNotPresent or Never."
        )
    if spec.workdir and not _text(spec.workdir, "The workdir").startswith("/"):
        raise DockerExecutorError(f"The workdir {spec.workdir!r} must be an absolute path.")
    if not isinstance(spec.stdin, bytes | None):
        raise DockerExecutorError("stdin must be bytes. Encode the text first.")
    targets = checked_targets([mount.target for mount in spec.mounts])
    return replace(
        spec,
        command=checked_command(spec.command),
        mounts=tuple(replace(mount, target=to) for mount, to in zip(spec.mounts, targets, strict=True)),
        workdir=str(spec.workdir) if spec.workdir else None,
        env=_pairs(spec.env, "variable", (RESERVED_VARIABLES, "DOCKER_RESOURCE_")),
        labels=_pairs(spec.labels, "label", RESERVED_LABELS),
        node_labels=_pairs(spec.node_labels, "node label", ()),
    )


def check_image(image: str, allowed_images: Sequence[str]) -> None:
    if not isinstance(image, str) or not _IMAGE.fullmatch(image):
        raise DockerExecutorError(
            f"The image name {image!r} is unsafe. It must start with a letter or digit, "
            "hold only those and ./_:@+- and be at most 255 characters long."
        )
    if isinstance(allowed_images, str):
        raise DockerExecutorError("allowed_images must be a tuple of names, not one string.")
    if allowed_images and not any(_admits(entry, image) for entry in allowed_images):
        raise DockerExecutorError(
            f"The image {image} is not allowed. The allow-list holds: {', '.join(allowed_images)}."
        )


def checked_command(command: Sequence[str]) -> tuple[str, ...]:
    if isinstance(command, str | bytes):
        raise DockerExecutorError("The command must be a tuple of words, such as ('sh', '-c', 'make test').")
    if not command:
        raise DockerExecutorError("The command is empty. Name a program to run.")
    return tuple(_text(word, "A word of the command") for word in command)


def checked_targets(targets: Sequence[str]) -> list[str]:
    if len(targets) > _MOST_MOUNTS:
        raise DockerExecutorError(f"A job takes at most {_MOST_MOUNTS} mounts. Mount a common parent.")
    paths = [_target(_text(target, "A mount target")) for target in targets]
    if twice := next((path for path in paths if paths.count(path) > 1), None):
        raise DockerExecutorError(f"Two mounts have the target {twice}.")
    return paths


def check_name(name: str, what: str) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise DockerExecutorError(
            f"The {what} {name!r} must start with a letter or digit, "
            "hold only those and _.- and be at most 200 characters long."
        )


def check_timeout(seconds: float) -> None:
    if not isinstance(seconds, int | float) or not 0 < seconds < math.inf:
        raise DockerExecutorError(f"timeout_seconds must be a positive number, not {seconds!r}.")


def split_image(image: str) -> tuple[str, str]:
    """The repository without Docker Hub's optional prefix, and the `:tag` or `@digest` after it."""
    image = re.sub(r"^((index\.)?docker\.io/)?(library/(?=.))?", "", image)
    version = re.search(r"(:[^/@:]*)?(@[^/]*)?$", image)
    at = version.start() if version else len(image)
    return image[:at], image[at:]


def _admits(entry: str, image: str) -> bool:
    """An entry matches whole parts of a name, so `python` admits neither `python-evil` nor `python/evil`."""
    if entry.endswith("/") and image.startswith(entry):
        return True
    (allowed, allowed_version), (repository, version) = split_image(entry), split_image(image)
    if allowed_version not in ("", ":", "@"):
        return (allowed, allowed_version) == (repository, version or ":latest")
    is_namespace = "/" in allowed or "." in allowed
    return repository == allowed or (is_namespace and repository.startswith(allowed.removesuffix("/") + "/"))


def _check_hardening(limits: DockerLimits) -> None:
    if limits.privileged:
        raise DockerExecutorError("A privileged job would control the host, so none is run.")
    if not isinstance(limits.network, str) or not _NETWORK.fullmatch(limits.network):
        raise DockerExecutorError(f"The network {limits.network!r} is not none, default or platform_*.")
    for option in limits.security_opt:
        if _WEAKENING.fullmatch(option) and not NO_NEW_PRIVILEGES.fullmatch(option):
            raise DockerExecutorError(f"The security option {option!r} turns a protection off. Remove it.")
    for entry in limits.tmpfs:
        target, _, options = entry.partition(":")
        _target(target, allow=("/dev/shm",))
        if odd := [option for option in options.split(",") if option and not _TMPFS_OPTION.fullmatch(option)]:
            raise DockerExecutorError(f"The tmpfs option {odd[0]!r} in {entry!r} is not allowed. Remove it.")
    _text(limits.user, "The user")


def _target(target: str, allow: Sequence[str] = ()) -> str:
    if not target.startswith("/") or ".." in target.split("/") or not target.isprintable():
        raise DockerExecutorError(
            f"The mount target {target!r} must be an absolute path, without .. or control characters."
        )
    path = posixpath.normpath("/" + target.lstrip("/"))
    is_kept = any(PurePosixPath(path).is_relative_to(kept) for kept in ("/proc", "/sys", "/dev", SCRATCH))
    if (path == "/" or is_kept) and path not in allow:
        raise DockerExecutorError(f"Nothing may be mounted at {path}. Choose a target such as /work.")
    return path


def _pairs(pairs: Mapping[str, str], what: str, reserved: tuple[str, ...]) -> dict[str, str]:
    for key, value in pairs.items():
        if not isinstance(key, str) or not _KEY.fullmatch(key):
            raise DockerExecutorError(f"{key!r} cannot be the name of a {what}: leave out spaces and =.")
        if key.startswith(reserved):
            raise DockerExecutorError(f"The {what} {key} is reserved. Choose another name.")
        _text(f"{key}={value}", f"The {what} {key!r}")
    return {key: str(value) for key, value in pairs.items()}


def _text(value: object, what: str) -> str:
    """The value stays out of the message, since it may be a secret."""
    text = str(value)
    if isinstance(value, bytes) or re.search("[\0\ud800-\udfff]", text):
        raise DockerExecutorError(f"{what} must be text, without NUL or invalid Unicode.")
    if len(text.encode()) > _LONGEST_STRING:
        raise DockerExecutorError(f"{what} is over Linux's limit of 128 KiB. Use a mount or stdin.")
    return text
