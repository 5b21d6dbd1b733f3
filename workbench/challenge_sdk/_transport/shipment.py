"""The caller's side of the transport: reads a spec's mounts, and later takes the writable ones back."""

import os
import posixpath
import stat
from collections.abc import Mapping
from pathlib import Path

from workbench.challenge_sdk._transport.archive import Budget, Entry, Tree, unpack
from workbench.challenge_sdk._transport.parcels import make_parcel
from workbench.challenge_sdk._transport.write_back import STAGING_PREFIX, Change, write_back
from workbench.challenge_sdk._types import DockerMount, DockerRunSpec
from workbench.sandbox.limits import DockerExecutorError

_KINDS = {stat.S_IFLNK: "symlink", stat.S_IFIFO: "pipe", stat.S_IFSOCK: "socket"}
_MOST_NAMED = 20


class Shipment:
    def __init__(self, spec: DockerRunSpec) -> None:
        self.warnings: list[str] = []
        self._mounts = spec.mounts
        self._targets = [mount.target for mount in spec.mounts]
        self._targets += [entry.partition(":")[0] for entry in spec.limits.tmpfs]
        budget = Budget()
        try:
            files = [mount.source.is_file() for mount in spec.mounts]
            self._sent = [
                self._read_file(mount, budget) if is_file else self._read_folder(mount, budget)
                for mount, is_file in zip(spec.mounts, files, strict=True)
            ]
        except OSError as error:
            raise DockerExecutorError(f"Cannot read {error.filename}: {error.strerror}.") from None
        self.parcels = tuple(
            make_parcel(mount.target, tree, read_only=mount.read_only, is_file=is_file)
            for mount, tree, is_file in zip(spec.mounts, self._sent, files, strict=True)
        )

    def receive(self, returned: Mapping[int, bytes]) -> None:
        """Changes the caller's folders only if every archive is sound and every write succeeds."""
        budget = Budget()
        try:
            changes = [self._change(index, archive, budget) for index, archive in returned.items()]
            in_the_way = write_back([change for change in changes if change])
        except (DockerExecutorError, OSError) as error:
            raise DockerExecutorError(
                f"The job's output could not be taken back, and your files are as they were. {error}"
            ) from None
        self._warn("Not written, because something else of yours is there", in_the_way)

    def _change(self, index: int, archive: bytes, budget: Budget) -> Change | None:
        mount, sent = self._mounts[index], self._sent[index]
        tree, dropped = unpack(archive, budget) if archive else ({}, [])
        self._warn(f"Dropped on the way back from {mount.target}", dropped)
        if archive and not self.parcels[index].is_file:
            covered = self._covered(mount)
            kept = {path: entry for path, entry in tree.items() if not f"{path}/".startswith(covered)}
            return Change(mount.source, sent, kept)
        name = posixpath.basename(mount.target)
        if name in tree and not tree[name].is_folder:
            own_name = mount.source.name
            return Change(mount.source.parent, {own_name: sent[name]}, {own_name: tree[name]})
        self.warnings.append(f"The job removed or replaced {mount.target}; {mount.source} is as it was.")
        return None

    def _read_file(self, mount: DockerMount, budget: Budget) -> Tree:
        name = posixpath.basename(mount.target)
        return {name: _read(mount.source, name, mount.source.stat(), budget)}

    def _read_folder(self, mount: DockerMount, budget: Budget) -> Tree:
        tree: Tree = {}
        dropped = []
        covered = self._covered(mount)
        folders = [mount.source]
        while folders:
            for path in sorted(folders.pop().iterdir()):
                name = path.relative_to(mount.source).as_posix()
                if f"{name}/".startswith(covered) or path.name.startswith(STAGING_PREFIX):
                    continue
                status = path.lstat()
                if stat.S_ISDIR(status.st_mode):
                    folders.append(path)
                elif not stat.S_ISREG(status.st_mode):
                    dropped.append(f"{_KINDS.get(stat.S_IFMT(status.st_mode), 'device')} {name!r}")
                    continue
                tree[name] = _read(path, name, status, budget)
        self._warn(f"Dropped on the way to {mount.target}", dropped)
        return tree

    def _covered(self, mount: DockerMount) -> tuple[str, ...]:
        """The places in this mount where the job sees another mount. They travel in neither direction."""
        prefix = f"{mount.target}/"
        return tuple(f"{to.removeprefix(prefix)}/" for to in self._targets if to.startswith(prefix))

    def _warn(self, what: str, names: list[str]) -> None:
        if names:
            more = f", and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
            self.warnings.append(f"{what}: {', '.join(names[:_MOST_NAMED])}{more}.")


def _read(path: Path, name: str, status: os.stat_result, budget: Budget) -> Entry:
    is_folder = stat.S_ISDIR(status.st_mode)
    budget.spend(name, 0 if is_folder else status.st_size)
    return Entry.safe(None if is_folder else path.read_bytes(), status.st_mode, status.st_mtime)
