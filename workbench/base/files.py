"""Writing a file so that a crash or a full disk leaves the old content whole."""

import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path


def write_atomically(path: Path, data: bytes, *, durable: bool = True) -> None:
    """Replace the file in one step. Its mode and owner stay, and a symlink keeps pointing at it."""
    target = path.resolve()
    scratch = target.with_name(f".workbench-{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("xb") as file:
            _copy_permissions(target, file.fileno())
            file.write(data)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        scratch.replace(target)
    except BaseException:
        scratch.unlink(missing_ok=True)
        raise


def _copy_permissions(original: Path, descriptor: int) -> None:
    with suppress(FileNotFoundError):
        status = original.stat()
        with suppress(PermissionError):
            os.fchown(descriptor, status.st_uid, status.st_gid)
        os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
