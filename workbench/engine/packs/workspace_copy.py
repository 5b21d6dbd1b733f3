"""Copies a workspace onto this machine. An agent wrote it, so nothing in it may reach outside its folder."""

import os
import shutil
import tarfile
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from workbench.formats.paths import is_inside

LARGEST_COPY = 1 << 30


def wipe(folder: Path) -> None:
    if folder.is_symlink() or folder.is_file():
        folder.unlink()
    elif folder.exists():
        shutil.rmtree(folder)


def extract_workspace(archive: BinaryIO, folder: Path) -> str | None:
    """Unpacks a tar of one folder. Returns what had to be left out, if anything."""
    archive.seek(0)
    left_out, links = [], []
    with tarfile.open(fileobj=archive, mode="r:") as tar:
        for member in tar:
            parts = PurePosixPath(member.name).parts[1:]
            if member.issym():
                links.append((parts, member.linkname))
            elif not _write(tar, member, folder, parts):
                left_out.append("/".join(parts))
    # Links come last, so that nothing is written through one.
    left_out += ["/".join(parts) for parts, target in links if not _link(folder, parts, target)]
    for parts, _ in links:
        if (path := folder.joinpath(*parts)).is_symlink() and not is_inside(folder, path):
            path.unlink()
            left_out.append("/".join(parts))
    if not left_out:
        return None
    more = f" and {len(left_out) - 1} more" if len(left_out) > 1 else ""
    return f"links that lead out of it and special files are not copied ({left_out[0]}{more})"


def _write(tar: tarfile.TarFile, member: tarfile.TarInfo, folder: Path, parts: tuple[str, ...]) -> bool:
    path = folder.joinpath(*parts)
    if ".." in parts or not (member.isdir() or member.isfile() or member.islnk()):
        return False
    try:
        if member.isdir():
            path.mkdir(exist_ok=True)
        elif member.islnk():
            original = PurePosixPath(member.linkname).parts[1:]
            if ".." in original:
                return False
            os.link(folder.joinpath(*original), path)
        elif content := tar.extractfile(member):
            with path.open("xb") as file:
                shutil.copyfileobj(content, file)
            path.chmod(0o755 if member.mode & 0o100 else 0o644)
    except OSError:
        return False
    return True


def _link(folder: Path, parts: tuple[str, ...], target: str) -> bool:
    path = folder.joinpath(*parts)
    try:
        if ".." in parts or not is_inside(folder, path.parent):
            return False
        path.symlink_to(target)
    except OSError:
        return False
    return True
