"""One service of a Compose project, put together from the definitions that it extends."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from workbench.formats.compose.ports import PortMapping, parse_port
from workbench.formats.source import Source
from workbench.formats.yaml_nodes import Document, Node


@dataclass(eq=False)
class ComposeFile:
    """Its nodes hold interpolated values; each one's `raw` is what was written."""

    document: Document
    base: Path  # where its relative paths start
    unset: dict[Node, list[str]] = field(default_factory=dict)  # values that wait for `-e`
    malformed: list[Node] = field(default_factory=list)


@dataclass(frozen=True)
class Setting:
    """A value, and the file that it is written in."""

    file: ComposeFile
    node: Node

    def __getitem__(self, key: str) -> "Setting":
        return Setting(self.file, self.node[key])

    def __bool__(self) -> bool:
        return self.node.exists

    @property
    def source(self) -> Source:
        return self.file.document.source

    @property
    def text(self) -> str:
        return self.node.text

    @property
    def is_unset(self) -> bool:
        """Whether it uses a variable that has no value yet."""
        if not self.file.unset and not self.file.malformed:
            return False
        return any(node in self.file.unset or node in self.file.malformed for _, node in self.node.walk())

    def members(self) -> list["Setting"]:
        """A list's items, or the one value."""
        nodes = self.node.items if self.node.is_list else [self.node] * (self.node.value is not None)
        return [Setting(self.file, node) for node in nodes]

    def names(self) -> Iterator[tuple[str, "Setting"]]:
        """A list of names, or the keys of a mapping."""
        yield from ((item.text, Setting(self.file, item)) for item in self.node.items if item.text)
        yield from ((name, self[name]) for name in self.node.entries)


@dataclass(frozen=True)
class Dependency:
    name: str
    setting: Setting
    condition: str = "service_started"
    is_required: bool = True


@dataclass
class Service:
    name: str
    layers: list[Setting]  # its own definition, then each that it extends
    is_complete: bool = True  # false if a definition that it extends could not be read

    @property
    def definition(self) -> Setting:
        return self.layers[0]

    def every(self, *keys: str) -> list[Setting]:
        """The value at `keys` in each layer that counts, the nearest first."""
        found = []
        for layer in self.layers:
            if keys[0] not in layer.node.entries:
                continue
            node, tags = layer.node, set()
            for key in keys:
                node = node[key]
                tags.add(node.tag)
            if node.exists and "!reset" not in tags:
                found.append(Setting(layer.file, node))
            if "!reset" in tags or "!override" in tags:
                break
        return found

    def get(self, *keys: str) -> Setting:
        """The value in force; absent if there is none."""
        found = self.every(*keys)
        return found[0] if found else self._absent

    @cached_property
    def _absent(self) -> Setting:
        return Setting(self.definition.file, Node(None, self.definition.node.name_span, exists=False))

    def members(self, *keys: str) -> list[Setting]:
        return [member for setting in self.every(*keys) for member in setting.members()]

    def ports(self, key: str = "ports") -> list[PortMapping] | None:
        """What `ports` or `expose` lists; None if an entry cannot be read, so that the list may be short."""
        try:
            mappings = [parse_port(member.node.value) for member in self.members(key)]
        except ValueError:
            return None
        return mappings if self.is_complete else None

    def environment(self) -> dict[str, tuple[Setting, str | None]]:
        """Each variable's place and value. One without a value is passed through."""
        variables: dict[str, tuple[Setting, str | None]] = {}
        for setting in reversed(self.every("environment")):
            for name, entry in setting.names():
                if setting.node.is_list:
                    name, equals, value = name.partition("=")
                    variables[name] = entry, value if equals else None
                else:
                    variables[name] = entry, None if entry.node.value is None else str(entry.node.value)
        return variables

    def dependencies(self) -> list[Dependency]:
        found = [
            Dependency(
                name,
                entry,
                entry["condition"].text or "service_started",
                entry["required"].node.value is not False,
            )
            for setting in self.every("depends_on")
            for name, entry in setting.names()
        ]
        for key in ("links", "volumes_from"):
            linked = (
                entry for entry in self.members(key) if entry.text and not entry.text.startswith("container:")
            )
            found += (Dependency(entry.text.split(":")[0], entry) for entry in linked)
        for key in ("network_mode", "pid", "ipc"):
            if shared := re.fullmatch("service:(.+)", self.get(key).text):
                found.append(Dependency(shared[1], self.get(key)))
        return found
