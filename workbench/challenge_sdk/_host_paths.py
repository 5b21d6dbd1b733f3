"""Which of the caller's own paths may be mounted into a job."""

import os
from collections.abc import Sequence
from pathlib import Path

from workbench.base.settings import user_settings_path
from workbench.challenge_sdk._broker.tokens import default_token_folder
from workbench.sandbox.limits import DockerExecutorError

_SYSTEM = ("/boot", "/dev", "/etc", "/proc", "/run", "/sys", "/var/run", "/var/lib/docker", "/var/spool")
_PROGRAMS = ("/bin", "/sbin", "/lib", "/usr/bin", "/usr/sbin", "/usr/lib", "/usr/local/bin")
# Credentials, and the sockets of the engines that people run on a desktop.
_IN_HOME = (
    *(".ssh", ".gnupg", ".aws", ".azure", ".kube", ".config", ".netrc", ".git-credentials"),
    *(".docker", ".colima", ".orbstack", ".rd", "Library/Containers", "Library/Keychains"),
)


def checked_source(source: Path, read_only: bool, roots: Sequence[Path | str]) -> Path:
    """The source with its links resolved. `roots`, if there are any, replace the list of guarded places."""
    try:
        path = Path(source).resolve(strict=True)
    except (OSError, RuntimeError, ValueError) as error:
        reason = "does not exist" if isinstance(error, FileNotFoundError) else f"cannot be used: {error}"
        raise DockerExecutorError(f"The mount source {source} {reason}.") from None
    if not path.is_dir() and not path.is_file():
        raise DockerExecutorError(f"The mount source {source} is a socket, pipe or device, not a file.")
    if isinstance(roots, str):
        raise DockerExecutorError("mount_roots must be a tuple of folders, not one string.")
    if roots:
        if not any(path.is_relative_to(_real(root)) for root in roots):
            listed = ", ".join(map(str, roots))
            raise DockerExecutorError(f"The mount source {path} is outside mount_roots: {listed}.")
    elif guarded := next((place for place in _guarded(read_only) if _overlap(path, place)), None):
        raise DockerExecutorError(
            f"The mount source {path} would expose the host's {guarded} to the job. "
            "Mount a narrower folder, or name this one in the executor's mount_roots."
        )
    return path


def _guarded(read_only: bool) -> list[Path]:
    places = (*_SYSTEM, *(() if read_only else _PROGRAMS), *(f"~/{name}" for name in _IN_HOME))
    return [_real(place) for place in (*places, default_token_folder(), user_settings_path())]


def _overlap(path: Path, place: Path) -> bool:
    # Folded, because macOS finds /ETC too.
    one, other = Path(str(path).casefold()), Path(str(place).casefold())
    return one.is_relative_to(other) or other.is_relative_to(one)


def _real(path: Path | str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 - Path's raises without a home
