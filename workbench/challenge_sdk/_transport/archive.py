"""Trees of plain files and folders, to and from a compressed tar. An archive may be hostile."""

import gzip
import io
import posixpath
import tarfile
import zlib
from dataclasses import dataclass, field
from typing import IO, Any, cast

from workbench.sandbox.limits import DockerExecutorError

UNPACKED_LIMIT = 256 << 20
ENTRY_LIMIT = 100_000
_PIECE = 1 << 20
_LONGEST_PATH = 4096
_LATEST_TIME = 1 << 33
_KINDS = {tarfile.SYMTYPE: "symlink", tarfile.LNKTYPE: "hard link", tarfile.FIFOTYPE: "pipe"}


@dataclass(frozen=True)
class Entry:
    """A file, or with no `content` a folder."""

    content: bytes | None
    mode: int
    mtime: int = field(default=0, compare=False)

    @classmethod
    def safe(cls, content: bytes | None, mode: int, mtime: float) -> "Entry":
        """Without setuid, setgid or sticky bits, and readable by its owner."""
        least = 0o500 if content is None else 0o400
        return cls(content, mode & 0o777 | least, int(mtime) if 0 < mtime < _LATEST_TIME else 0)

    @property
    def is_folder(self) -> bool:
        return self.content is None


# By relative path. Every parent of an entry is in the tree too.
Tree = dict[str, Entry]


class Budget:
    """What all the mounts of one job may add up to, in one direction."""

    def __init__(self) -> None:
        self.size = UNPACKED_LIMIT
        self.entries = ENTRY_LIMIT

    def spend(self, path: str, size: int) -> None:
        self.size -= size + len(path)
        self.entries -= 1
        if self.size < 0:
            raise DockerExecutorError(
                f"The mounts are over the limit of {UNPACKED_LIMIT >> 20} MiB unpacked."
            )
        if self.entries < 0:
            raise DockerExecutorError(f"The mounts are over the limit of {ENTRY_LIMIT:,} files and folders.")


def pack(tree: Tree, limit: int) -> bytes | None:
    """None, as soon as the archive is known to be larger than `limit`."""
    buffer = io.BytesIO()
    with gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=6, mtime=0) as compressed:
        # A folder comes after its content, so that a read-only one is filled before it gets its mode.
        for path, entry in sorted(tree.items(), reverse=True):
            content = entry.content or b""
            member = tarfile.TarInfo(path)
            member.type = tarfile.DIRTYPE if entry.is_folder else tarfile.REGTYPE
            member.size, member.mode, member.mtime = len(content), entry.mode, entry.mtime
            compressed.write(member.tobuf(tarfile.GNU_FORMAT, "utf-8"))
            for start in range(0, len(content), _PIECE):
                if buffer.tell() > limit:
                    return None
                compressed.write(content[start : start + _PIECE])
            compressed.write(bytes(-len(content) % tarfile.BLOCKSIZE))
        compressed.write(bytes(2 * tarfile.BLOCKSIZE))
    return buffer.getvalue() if buffer.tell() <= limit else None


def unpack(data: bytes, budget: Budget) -> tuple[Tree, list[str]]:
    """The tree, and a description of each member that was dropped. A hard link becomes a copy."""
    tree: Tree = {}
    dropped = []
    try:
        source = _Inflater(data)
        with tarfile.open(fileobj=cast(IO[bytes], source), mode="r:", encoding="utf-8") as archive:
            for member in archive:
                path = _inside(member.name)
                budget.spend(path, max(member.size, 0))
                if entry := _entry(archive, member, tree, budget):
                    _add(tree, path, entry, budget)
                else:
                    dropped.append(f"{_KINDS.get(member.type, 'device')} {path!r}")
        source.check_end()
    except (
        tarfile.TarError,
        OSError,
        EOFError,
        zlib.error,
        ValueError,
        LookupError,
        RecursionError,
    ) as error:
        raise DockerExecutorError(f"The archive is corrupt: {error}.") from None
    return tree, dropped


def _inside(name: str) -> str:
    if name.startswith("/") or ".." in name.split("/") or "\0" in name:
        raise DockerExecutorError(f"The archive's member {name[:200]!r} points outside its mount.")
    if len(name) > _LONGEST_PATH:
        raise DockerExecutorError(f"The archive has a path of over {_LONGEST_PATH} characters.")
    return posixpath.normpath(name)


def _entry(archive: tarfile.TarFile, member: tarfile.TarInfo, tree: Tree, budget: Budget) -> Entry | None:
    if member.size < 0:
        raise ValueError("a member has a negative size")
    if member.isdir():
        return Entry.safe(None, member.mode, member.mtime)
    if member.isreg() and (file := archive.extractfile(member)):
        return Entry.safe(b"".join(iter(lambda: file.read(_PIECE), b"")), member.mode, member.mtime)
    first = tree.get(posixpath.normpath(member.linkname)) if member.islnk() else None
    if first and first.content is not None:
        budget.spend("", len(first.content))
        return first
    return None


def _add(tree: Tree, path: str, entry: Entry, budget: Budget) -> None:
    if path == ".":  # the mount point itself keeps its own mode
        return
    if path in tree and not (entry.is_folder and tree[path].is_folder):
        raise ValueError(f"it holds {path!r} twice")
    tree[path] = entry
    while (path := posixpath.dirname(path)) and path not in tree:
        budget.spend(path, 0)
        tree[path] = Entry(None, 0o755, entry.mtime)
    if path and not tree[path].is_folder:
        raise ValueError(f"{path!r} is both a file and a folder")


class _Inflater(gzip.GzipFile):
    """tarfile reads a header of any size into memory, and takes a damaged one for the archive's end."""

    def __init__(self, data: bytes) -> None:
        super().__init__(fileobj=io.BytesIO(data))
        self._room = 2 * UNPACKED_LIMIT  # headers and padding are not in the budget
        self._last = b""

    def read(self, size: Any = -1) -> bytes:
        self._room -= size
        if not 0 <= size <= _PIECE or self._room < 0:
            raise ValueError("its headers are far too large")
        self._last = super().read(size)
        return self._last

    def check_end(self) -> None:
        if self._last != bytes(tarfile.BLOCKSIZE):
            raise ValueError("it stops before its end")
        while rest := self.read(_PIECE):  # reading to the end checks gzip's own checksum
            if rest.strip(b"\0"):
                raise ValueError("data follows its end")
