"""The files that Compose would read while resolving a project, checked before it reads any of them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from workbench.formats.compose.interpolation import interpolate, read_env
from workbench.formats.paths import is_file, is_inside, joined, shown
from workbench.formats.source import NO_BUFFERS, Buffers, read_source
from workbench.formats.yaml_loader import load_yaml
from workbench.formats.yaml_nodes import Document, Keys, Node

COMPOSE_TAGS = ("!reset", "!override")
MAX_FILES = 200
_REMOTE = re.compile(r"[A-Za-z][\w+.-]*://|[\w.-]+@[\w.-]+:|github\.com/")
# Compose takes these from `.env` for itself.
_STEERING = re.compile(
    r"^\s*(?:export\s+)?(DOCKER_(?:HOST|CONTEXT|CONFIG|CERT_PATH)|COMPOSE_(?:FILE|ENV_FILES)|BUILDX_\w+|BUILDKIT_HOST)\b",
    re.M,
)
# Lines that every version of Compose reads as we do.
_PLAIN_LINE = re.compile(r"""\s*(#.*)?|(export )?\w+=([^\s"'\\#]*|"[^"\\]*"|'[^'\\]*')""")


@dataclass(frozen=True)
class HostAccess:
    keys: Keys
    reason: str  # a sentence without its full stop
    path: Path | None = None  # the file that `keys` are in, where it is known
    is_unchecked: bool = False  # the file could not be parsed, so it may hide anything


def is_remote(reference: str) -> bool:
    return bool(_REMOTE.match(reference))


def outside_references(
    compose_path: Path,
    folder: Path,
    variables: Mapping[str, str],
    buffers: Buffers = NO_BUFFERS,
    parsed: Document | None = None,
) -> tuple[list[HostAccess], list[Path]]:
    """References that leave the task, and the files inside it that Compose reads or looks for.

    `variables` are those that Compose gets besides `.env`. `parsed` saves reading `compose_path` again.
    """
    scan = _Scan(folder, compose_path, buffers, {compose_path: parsed} if parsed else {})
    if scan.admit(compose_path, compose_path.name, (), compose_path):
        scope = scan.with_env_file(_Scope(dict(variables)), compose_path.parent / ".env")
        scan.visit(compose_path, (compose_path.parent,), scope)
    return list(dict.fromkeys(scan.found)), list(scan.files)


@dataclass(frozen=True)
class _Scope:
    values: dict[str, str]
    doubtful: frozenset[str] = frozenset()  # names that Compose might read otherwise than we do


@dataclass
class _Scan:
    folder: Path
    main: Path
    buffers: Buffers
    documents: dict[Path, Document]
    found: list[HostAccess] = field(default_factory=list)
    files: dict[Path, None] = field(default_factory=dict)
    visited: list[tuple[Path, tuple[Path, ...], _Scope]] = field(default_factory=list)

    def admit(self, target: Path, written: str, keys: Keys, path: Path) -> bool:
        if is_inside(self.folder, target):
            self.files[target] = None
            return True
        self.found.append(
            HostAccess(keys, f"Compose would read `{written}`, which leads outside the task", path)
        )
        return False

    def with_env_file(self, scope: _Scope, path: Path) -> _Scope:
        name = shown(path, self.folder)
        if not self.admit(path, name, (), self.main) or not is_file(path):
            return scope
        try:
            source = read_source(path, self.buffers)
        except OSError as error:
            self.found.append(HostAccess((), f"`{name}` cannot be checked: {error.strerror}", self.main))
            return scope
        for steering in _STEERING.findall(source.text):
            self.found.append(HostAccess((), f"`{name}` sets {steering}, which redirects Compose", self.main))
        values = read_env(source.text, scope.values)
        lines = source.text.split("\n")
        is_plain = (
            all(map(_PLAIN_LINE.fullmatch, lines))
            and not source.saved.bom
            and "\r" not in source.saved.line_ends
        )
        unclear = " ".join(line for line in lines if not is_plain or "$" in line)
        # Which of two env files wins differs between `include` and the main project.
        doubtful = {
            *re.findall(r"\w+", unclear),
            *(k for k, v in values.items() if scope.values.get(k, v) != v),
        }
        return _Scope(values | scope.values, scope.doubtful | doubtful)

    def visit(self, path: Path, bases: tuple[Path, ...], scope: _Scope) -> None:
        """`bases` are the folders that this file's relative paths may start at."""
        if (path, bases, scope) in self.visited or not (is_file(path) or path in self.documents):
            return
        self.visited.append((path, bases, scope))
        if path not in self.documents:
            self.documents[path] = load_yaml(path, self.buffers, COMPOSE_TAGS)
        document = self.documents[path]
        if document.problems or len(self.visited) > MAX_FILES:
            cause = document.problems[0].message.rstrip(".") if document.problems else "too many files"
            reason = f"`{shown(path, self.folder)}` cannot be checked: {cause}"
            self.found.append(HostAccess((), reason, path, is_unchecked=bool(document.problems)))
            return
        for keys, container in _containers(document.root):
            for key in ("env_file", "label_file"):
                self._targets(path, (*keys, key), container[key], bases, scope)
            for target in self._targets(
                path, (*keys, "extends", "file"), container["extends"]["file"], bases, scope
            ):
                self.visit(target, (target.parent,), scope)
        for index, entry in enumerate(document.root["include"].items):
            self._include(path, ("include", index), entry, bases, scope)

    def _include(self, path: Path, keys: Keys, entry: Node, bases: tuple[Path, ...], scope: _Scope) -> None:
        def targets(key: str) -> list[Path]:
            return self._targets(path, (*keys, key), entry[key], bases, scope)

        files = targets("path") if entry.is_mapping else self._targets(path, keys, entry, bases, scope)
        homes = targets("project_directory") or [file.parent for file in files[: len(bases)]]
        for env_file in targets("env_file") or [home / ".env" for home in homes]:
            scope = self.with_env_file(scope, env_file)
        for file in files:
            self.visit(file, tuple(dict.fromkeys((*homes, file.parent))), scope)

    def _targets(
        self, path: Path, keys: Keys, node: Node, bases: tuple[Path, ...], scope: _Scope
    ) -> list[Path]:
        """Where a reference, or each in a list of them, may lead. Those that are unsafe are noted instead."""
        targets = []
        for place, item in [((*keys, i), item) for i, item in enumerate(node.items)] or [(keys, node)]:
            written = (item["path"] if item.is_mapping else item).raw
            result = interpolate(written, scope.values)
            if not written:
                continue
            if result.is_malformed or scope.doubtful & set(re.findall(r"\$\{?(\w+)", written)):
                reason = f"Compose would read `{written}`, and it is not certain where that leads"
                self.found.append(HostAccess(place, reason, path))
            elif is_remote(result.text) or not all(
                is_inside(self.folder, result.text, base) for base in bases
            ):
                self.found.append(
                    HostAccess(place, f"Compose would read `{result.text}`, outside the task", path)
                )
            else:
                targets += [joined(base, result.text) for base in bases]
        self.files.update((target, None) for target in targets if keys[-1] != "project_directory")
        return targets


def _containers(root: Node) -> Iterator[tuple[Keys, Node]]:
    # Compose 1 reads a file without `services` as nothing but services.
    sections: list[Keys] = [("services",) if "services" in root else (), ("jobs",)]
    for keys in sections:
        for name, service in root.at(keys).entries.items():
            yield (*keys, name), service
            for index, hook in enumerate(service["pre_start"].items):
                yield (*keys, name, "pre_start", index), hook
