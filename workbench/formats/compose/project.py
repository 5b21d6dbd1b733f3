"""A task's Compose project: its files interpolated, and `extends` and `include` followed.

Nothing outside the task is read. What is left unread makes the project incomplete, not wrong.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from workbench.formats.compose.interpolation import interpolate, read_env
from workbench.formats.compose.references import COMPOSE_TAGS, MAX_FILES, is_remote
from workbench.formats.compose.service import ComposeFile, Service, Setting
from workbench.formats.paths import is_file, is_inside, joined
from workbench.formats.source import Buffers, read_source
from workbench.formats.yaml_loader import load_yaml
from workbench.formats.yaml_nodes import Node

RESOURCES = ("networks", "volumes", "secrets", "configs")


@dataclass
class Project:
    folder: Path
    buffers: Buffers
    variables: Mapping[str, str]
    files: dict[Path, ComposeFile] = field(default_factory=dict)  # the main one first
    whole_files: list[ComposeFile] = field(default_factory=list)  # all but those that are only extended
    services: dict[str, Service] = field(default_factory=dict)
    broken_extends: list[tuple[Setting, str]] = field(default_factory=list)  # each with what is wrong
    is_complete: bool = True

    def resources(self, section: str) -> dict[str, Setting]:
        sections = (Setting(file, file.document.root[section]) for file in self.whole_files)
        return {name: found[name] for found in sections for name in found.node.entries}

    def is_active(self, service: Service) -> bool:
        """A service with `profiles` starts only when one of them is switched on."""
        profiles = {profile.text for profile in service.members("profiles")}
        return not profiles or bool(
            (profiles | {"*"}) & set(self.variables.get("COMPOSE_PROFILES", "").split(","))
        )

    def path_of(self, reference: Setting) -> Path | None:
        """Where a path in a compose file leads, if that is known and inside the task."""
        text, base = reference.text, reference.file.base
        is_local = text and not is_remote(text) and not reference.is_unset
        return joined(base, text) if is_local and is_inside(self.folder, text, base) else None


def load_project(path: Path, folder: Path, buffers: Buffers, given: Mapping[str, str]) -> Project:
    """`given` are the variables that a run adds to those of `.env`."""
    project = Project(folder, buffers, {"COMPOSE_PROJECT_NAME": "task", **given})
    project.variables = _with_env_file(project, project.variables, folder / ".env")
    _include(project, path, folder, project.variables)
    return project


def _with_env_file(project: Project, variables: Mapping[str, str], path: Path | None) -> Mapping[str, str]:
    if path and is_file(path) and is_inside(project.folder, path):
        with suppress(OSError):
            return {**read_env(read_source(path, project.buffers).text, variables), **variables}
    return variables


def _open(
    project: Project, path: Path | None, base: Path, variables: Mapping[str, str]
) -> ComposeFile | None:
    if path and path not in project.files and len(project.files) < MAX_FILES:
        if not is_inside(project.folder, path) or (project.files and not is_file(path)):
            return None
        file = project.files[path] = ComposeFile(load_yaml(path, project.buffers, COMPOSE_TAGS), base)
        if "$" in file.document.source.text:
            _interpolate(file, file.document.root, variables, set())
    found = project.files.get(path) if path else None
    return found if found and found.document.root.is_mapping else None


def _interpolate(file: ComposeFile, node: Node, variables: Mapping[str, str], done: set[Node]) -> None:
    if node in done:
        return
    done.add(node)
    for child in (*node.entries.values(), *node.items):
        _interpolate(file, child, variables, done)
    if node.is_mapping:
        node.value = {name: child.value for name, child in node.entries.items()}
    elif node.is_list:
        node.value = [item.value for item in node.items]
    elif "$" in node.text:
        result = interpolate(node.text, variables)
        node.value = result.text
        if result.is_malformed:
            file.malformed.append(node)
        elif result.unset:
            file.unset[node] = result.unset


def _include(project: Project, path: Path | None, base: Path, variables: Mapping[str, str]) -> None:
    file = _open(project, path, base, variables)
    if file is None:
        project.is_complete = False
    if file is None or file in project.whole_files:
        return
    project.whole_files.append(file)
    root = Setting(file, file.document.root)
    for name in root.node["services"].entries:
        service = _service(project, name, root["services"][name], variables)
        if earlier := project.services.get(name):
            earlier.layers += service.layers
        else:
            project.services[name] = service
    for entry in root["include"].members():
        paths = [project.path_of(part) for part in included_paths(entry)]
        home = project.path_of(entry["project_directory"]) or (
            paths[0].parent if paths and paths[0] else base
        )
        scope = variables
        for env_file in [project.path_of(part) for part in entry["env_file"].members()] or [home / ".env"]:
            scope = _with_env_file(project, scope, env_file)
        for included in reversed(paths):  # a later file overrides an earlier one
            _include(project, included, home, scope)


def included_paths(entry: Setting) -> list[Setting]:
    return entry["path"].members() if entry.node.is_mapping else [entry]


def _service(project: Project, name: str, definition: Setting, variables: Mapping[str, str]) -> Service:
    service = Service(name, [definition])
    while (extends := service.layers[-1]["extends"]).node.value is not None:
        wanted = extends["service"] if extends.node.is_mapping else extends
        file: ComposeFile | None = extends.file
        if extends["file"]:
            path = project.path_of(extends["file"])
            file = _open(project, path, path.parent, variables) if path else None
        service.is_complete = False
        if file is None or not wanted.text or wanted.is_unset:
            break
        base = Setting(file, file.document.root["services"][wanted.text])
        if not base or base in service.layers:
            fault = "leads back to itself" if base else f"is not in {file.document.source.path.name}"
            project.broken_extends.append((wanted, fault))
            break
        service.layers.append(base)
        service.is_complete = True
    return service
