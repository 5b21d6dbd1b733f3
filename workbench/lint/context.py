"""A task as the rules see it. Each file is read once, and a broken part never hides the others."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from workbench.formats.compose.builds import Build, build_of
from workbench.formats.compose.project import Project, load_project
from workbench.formats.compose.service import Service
from workbench.formats.discovery import find_compose, find_manifest
from workbench.formats.methods import method_of, setting
from workbench.formats.paths import is_file, is_inside, joined
from workbench.formats.source import Buffers, Source, read_source
from workbench.formats.templates import Route, Variable, port_variables, routes
from workbench.formats.yaml_loader import load_yaml
from workbench.formats.yaml_nodes import Node

MODEL_VARIABLES = ("DREADNODE_LLM_BASE", "DREADNODE_LLM_API_KEY")
SCRIPT_ROLES = ("provision", "verification", "solution", "teardown")


@dataclass(frozen=True)
class Script:
    role: str  # the manifest's key above `script`
    node: Node
    path: Path
    is_inside: bool
    source: Source | None  # None unless it is a readable file inside the task

    @property
    def interpreter(self) -> str:
        """The program that a shebang names, else bash."""
        first = self.source.text.partition("\n")[0] if self.source else ""
        words = [word.rpartition("/")[2] for word in first[2:].split()] if first.startswith("#!") else []
        return next((word for word in words if word != "env" and not re.match(r"-|\w+=", word)), "bash")

    @property
    def is_shell(self) -> bool:
        return (
            self.interpreter in ("bash", "sh", "dash")
            and self.source is not None
            and "\0" not in self.source.text
        )


class TaskContext:
    def __init__(self, folder: Path, buffers: Buffers) -> None:
        self.folder, self.buffers = folder, buffers
        self.manifest = load_yaml(find_manifest(folder) or folder / "task.yaml", buffers)
        self.source, self.root = self.manifest.source, self.manifest.root
        self.compose_path = find_compose(folder)
        self._sources: dict[Path, Source | None] = {}

    def read(self, path: Path) -> Source | None:
        """A file of the task; None if it is outside, absent, unreadable or too large."""
        if path not in self._sources:
            try:
                self._sources[path] = (
                    read_source(path, self.buffers) if is_inside(self.folder, path) else None
                )
            except OSError:
                self._sources[path] = None
        return self._sources[path]

    @cached_property
    def sources(self) -> dict[Path, Source]:
        """The task's main files: the manifest, then compose files, scripts and Dockerfiles."""
        found = [
            self.source,
            *(file.document.source for file in (self.compose.files.values() if self.compose else ())),
            *(script.source for script in self.scripts.values()),
            *(build.source for build in self.builds.values()),
        ]
        return {source.path: source for source in found if source}

    @cached_property
    def instructions(self) -> list[Node]:
        """The instruction, or each variant's text."""
        written = self.root["instruction"]
        return [
            node for node in (written, *(variant["text"] for variant in written.items)) if node.text.strip()
        ]

    @cached_property
    def method(self) -> str:
        return method_of(self.root["verification"])

    def flag(self, key: str) -> Node:
        """`path`, `value` or `hash`, under either spelling; absent unless the task is verified by a flag."""
        verification = self.root["verification"]
        return (
            setting(verification, key)
            if self.method.startswith("flag") or not self.method
            else verification[""]
        )

    @cached_property
    def ports(self) -> dict[str, dict[int, Node]]:
        """The declared ports that are valid, by service."""
        return {
            service: {
                int(item.raw if item.text else item.value): item
                for item in (declared.items or [declared])
                if re.fullmatch(r"[1-9][0-9]{0,4}", str(item.value)) and int(item.value) <= 65535
            }
            for service, declared in self.root["ports"].entries.items()
        }

    @cached_property
    def routes(self) -> list[Route]:
        return routes({service: list(ports) for service, ports in self.ports.items()})

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return port_variables(self.routes)

    @cached_property
    def model_ids(self) -> dict[str, str]:
        """The declared ids: by role, or by position in a list."""
        models = self.root["models"]
        named = models.entries or {f"#{index}": item for index, item in enumerate(models.items)}
        return {
            key: text for key, node in named.items() if (text := (node.text or node["model"].text).strip())
        }

    @cached_property
    def compose_variables(self) -> dict[str, str]:
        """What a run gives Compose besides `.env` and `-e`. Only the models' ids are known beforehand."""
        roles = {f"MODEL_{role.upper()}": model for role, model in self.model_ids.items() if role[:1] != "#"}
        return roles | dict.fromkeys(MODEL_VARIABLES, "set-by-the-run") if self.model_ids else {}

    @cached_property
    def compose(self) -> Project | None:
        if self.compose_path is None:
            return None
        return load_project(self.compose_path, self.folder, self.buffers, self.compose_variables)

    @cached_property
    def services(self) -> dict[str, Service]:
        """The services that a run starts."""
        project = self.compose
        if project is None:
            return {}
        return {
            name: s
            for name, s in project.services.items()
            if s.definition.node.is_mapping and project.is_active(s)
        }

    @cached_property
    def builds(self) -> dict[str, Build]:
        found = (build_of(self.compose, service) for service in self.services.values() if self.compose)
        return {build.service.name: build for build in found if build}

    @cached_property
    def scripts(self) -> dict[str, Script]:
        found = {}
        for role in SCRIPT_ROLES:
            if (node := self.root[role]["script"]).text.strip():
                path = joined(self.folder, node.text)
                source = self.read(path) if not node.text.startswith(("/", "~")) else None
                stays = source is not None or (node.text[0] != "/" and is_inside(self.folder, node.text))
                found[role] = Script(role, node, path, stays, source)
        return found

    @cached_property
    def provision_text(self) -> str:
        """The provision script and the task's files that it names, any of which may print its variables."""
        script = self.scripts.get("provision")
        if not script or not script.source:
            return ""
        names = dict.fromkeys(re.findall(r"(?<![\w.-])(?:[\w-]+/)?[\w-]+\.[a-z]{1,4}\b", script.source.text))
        paths = {
            base / form
            for name in list(names)[:50]
            for form in (name, name.rpartition("/")[2])
            for base in (self.folder, script.path.parent)
        }
        helpers = (self.read(path) for path in sorted(paths - {self.source.path}) if is_file(path))
        return "\n".join([script.source.text, *(helper.text for helper in helpers if helper)])

    @cached_property
    def provision_keys(self) -> list[str]:
        """What look like the keys of the JSON that provision prints."""
        pattern = r"""["'](\w+)\\?["']\s*:|[{,]\s*([a-z_]\w*):\s"""
        return list(
            dict.fromkeys(quoted or bare for quoted, bare in re.findall(pattern, self.provision_text))
        )
