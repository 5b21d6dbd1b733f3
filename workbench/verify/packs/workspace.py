"""A row's workspace. It lives in a volume, since the engine may not share a filesystem with us."""

import asyncio
import io
import os
import posixpath
import tarfile
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import BinaryIO, cast

from workbench.formats.packs.lanes import Placement, entries_under
from workbench.sandbox.container import Sandbox, VolumeMount
from workbench.verify.packs.stage import RowImage, Stage

_HELD_IN_MEMORY = 64 << 20


class Workspace:
    def __init__(self, stage: Stage, root: str, files: Sequence[Placement], *, seed: bool = False) -> None:
        """With `seed`, it starts with the image's own files at `root`."""
        self.stage, self.root, self.files, self.seed = stage, root, files, seed
        self.volume = ""  # without a name, it comes and goes with the agent's container
        self.loader: Sandbox | None = None  # reaches the named volume, whatever the agent does to its mounts

    async def prepare(self, *, lasting: bool) -> None:
        """Most workspaces need no preparing: `hand_over` fills them through the agent's own container."""
        if lasting or self.seed or self.stage.image.uid or any(file.read_only for file in self.files):
            await self._load(self.files)

    async def prepare_from(self, folder: Path) -> None:
        """Takes over what an agent left in a folder of this machine."""
        await self._load([Placement(".", folder)], as_they_are=True)

    async def _load(self, files: Sequence[Placement], *, as_they_are: bool = False) -> None:
        self.volume = await self.stage.volume("workspace")
        self.loader = await self.stage.loader(VolumeMount(self.volume, self.root, seed=self.seed))
        # Only from above can the folder itself be given to the image's user.
        parent, name = posixpath.split(self.root)
        await unpack(self.loader, parent, files, self.stage.image, under=name, as_they_are=as_they_are)

    async def hand_over(self, sandbox: Sandbox) -> None:
        if not self.volume:
            await unpack(sandbox, self.root, self.files, self.stage.image)

    def mounts(self, more: Iterable[Placement] = ()) -> list[VolumeMount]:
        locked = (file.target for file in (*self.files, *more) if file.read_only)
        parts = (VolumeMount(self.volume, f"{self.root}/{path}", True, subpath=path) for path in locked)
        return [VolumeMount(self.volume, self.root), *parts]

    async def untouched(self) -> "Workspace":
        """Another, as this one was before the agent began."""
        other = Workspace(self.stage, self.root, self.files, seed=self.seed)
        await other.prepare(lasting=True)
        return other


async def unpack(
    sandbox: Sandbox,
    folder: str,
    files: Iterable[Placement],
    owner: RowImage,
    *,
    under: str = "",
    wiping: Iterable[str] = (),
    as_they_are: bool = False,
) -> None:
    """Writes `files` into a volume, having removed whatever is at the paths in `wiping`.

    An asset is only its bytes. `as_they_are` keeps executable bits and empty folders too.
    """
    with tempfile.TemporaryFile() as file:
        archive = _Archive(cast(BinaryIO, file), owner, as_they_are)
        await asyncio.to_thread(archive.write, PurePosixPath(under), files, wiping)
        size = file.tell()
        file.seek(0)
        await sandbox.put_archive(folder, file.read() if size <= _HELD_IN_MEMORY else cast(BinaryIO, file))


class _Archive:
    """Every folder gets an entry, which makes the engine replace a link that the agent left in its place."""

    def __init__(self, file: BinaryIO, owner: RowImage, as_they_are: bool) -> None:
        self._tar = tarfile.TarFile(fileobj=file, mode="w")
        self._owner, self._as_they_are = owner, as_they_are
        self._folders = {PurePosixPath()}

    def write(self, top: PurePosixPath, files: Iterable[Placement], wiping: Iterable[str]) -> None:
        with self._tar:
            for path in wiping:
                self._add(top / path, io.BytesIO(), 0)  # a file displaces a whole folder
            for file in files:
                if isinstance(file.content, bytes):
                    self._add(top / file.target, io.BytesIO(file.content), len(file.content))
                else:
                    self._add_tree(top / file.target, file.content)

    def _add_tree(self, target: PurePosixPath, source: Path) -> None:
        if source.is_dir():
            self._add_folder(target)
            for folder, _, _ in os.walk(source) if self._as_they_are else ():
                self._add_folder(target / os.path.relpath(folder, source))
        for path in entries_under(source):
            if path.is_file() and not path.is_symlink():
                status = path.stat()
                mode = 0o755 if self._as_they_are and status.st_mode & 0o100 else 0o644
                with path.open("rb") as content:
                    self._add(target / path.relative_to(source), content, status.st_size, mode)

    def _add(self, path: PurePosixPath, content: BinaryIO, size: int, mode: int = 0o644) -> None:
        self._add_folder(path.parent)
        member = self._member(path, mode)
        member.size = size
        self._tar.addfile(member, content)

    def _add_folder(self, path: PurePosixPath) -> None:
        if path not in self._folders:
            self._add_folder(path.parent)
            self._folders.add(path)
            member = self._member(path, 0o755)
            member.type = tarfile.DIRTYPE
            self._tar.addfile(member)

    def _member(self, path: PurePosixPath, mode: int) -> tarfile.TarInfo:
        member = tarfile.TarInfo(str(path))
        member.mode, member.mtime = mode, int(time.time())
        member.uid, member.gid = self._owner.uid, self._owner.gid
        return member
