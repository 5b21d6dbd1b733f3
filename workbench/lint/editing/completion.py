"""What can be typed at a cursor, and what the thing under it means."""

import re
from dataclasses import dataclass
from pathlib import Path

from workbench.formats.compose.project import RESOURCES
from workbench.formats.discovery import Entry
from workbench.formats.source import NO_BUFFERS, Buffers, Span
from workbench.formats.templates import PLACEHOLDER, environment_name
from workbench.formats.yaml_nodes import dotted
from workbench.lint.context import MODEL_VARIABLES, TaskContext
from workbench.lint.editing.cursor import Cursor, locate
from workbench.lint.editing.vocabulary import FileKind, kind_of, vocabulary

_OPEN_PLACEHOLDER = re.compile(r"\{\{ *(\w*)$")
_OPEN_VARIABLE = re.compile(r"\$\{?([A-Z_][A-Z0-9_]*|)$")
_SCRIPT_SUFFIXES = (".sh", ".bash", ".py")


@dataclass(frozen=True)
class Completion:
    label: str
    text: str  # what replaces the span
    detail: str = ""


@dataclass(frozen=True)
class Completions:
    span: Span
    items: list[Completion]  # those that fit what has been typed, the best first


@dataclass(frozen=True)
class FieldHelp:
    name: str
    text: str


def complete(entry: Entry, path: Path, text: str, offset: int, buffers: Buffers = NO_BUFFERS) -> Completions:
    """`text` is the content of `path`, and `offset` the cursor in it."""
    kind = kind_of(entry, path, text)
    before = text[text.rfind("\n", 0, offset) + 1 : offset]
    buffers = {**buffers, path: text}
    if kind == "task" and (typed := _OPEN_PLACEHOLDER.search(before)):
        span = _word_around(text, offset, typed[1])
        closing = "" if re.match(r" *\}\}", text[span.end : span.end + 10]) else "}}"
        variables = _variables(_readable(entry, path, text, offset, buffers))
        items = [
            Completion(name, name + closing, about)
            for name, about in variables.items()
            if name.isidentifier()
        ]
    elif (
        entry.kind == "task" and path.suffix in _SCRIPT_SUFFIXES and (typed := _OPEN_VARIABLE.search(before))
    ):
        span = _word_around(text, offset, typed[1])
        names = {
            environment_name(name): about
            for name, about in _variables(TaskContext(entry.path, buffers)).items()
        }
        items = [Completion(name, name, about) for name, about in names.items()]
    elif kind and not (cursor := locate(text, offset)).in_prose:
        span, items = cursor.word, _from_format(kind, cursor)
        if entry.kind == "task":
            items += _from_task(_readable(entry, path, text, offset, buffers), kind, cursor)
    else:
        return Completions(Span(offset, offset), [])
    start = text[span.start : offset].lower()
    fitting = [
        item for item in items if start in item.label.lower() and item.text != text[span.start : span.end]
    ]
    return Completions(span, sorted(fitting, key=lambda item: not item.label.lower().startswith(start)))


def help_at(
    entry: Entry, path: Path, text: str, offset: int, buffers: Buffers = NO_BUFFERS
) -> FieldHelp | None:
    """About the variable under the cursor, or else the nearest key that the format describes."""
    kind = kind_of(entry, path, text)
    if kind is None:
        return None
    start = text.rfind("\n", 0, offset) + 1
    line = text[start:].partition("\n")[0]
    for found in PLACEHOLDER.finditer(line) if kind == "task" else ():
        if found.start() <= offset - start < found.end():
            about = _variables(TaskContext(entry.path, {**buffers, path: text})).get(found[1])
            return FieldHelp(found.group(), about or "Not set by `ports`, nor seen in the provision script.")
    cursor = locate(text, max(offset, start + len(line) - len(line.lstrip(" -"))))
    keys = (*cursor.keys, text[slice(*cursor.word)]) if cursor.starts_entry else cursor.keys
    while keys:
        if about := vocabulary(kind, keys[:-1]).keys.get(str(keys[-1])):
            return FieldHelp(dotted(keys).replace("[0]", "[]"), about)
        keys = keys[:-1]
    return None


def _word_around(text: str, offset: int, typed: str) -> Span:
    return Span(offset - len(typed), offset + len(re.split(r"\W", text[offset : offset + 200])[0]))


def _readable(entry: Entry, path: Path, text: str, offset: int, buffers: Buffers) -> TaskContext:
    """The task as it is, or, if the file does not parse, without the line that is being typed."""
    task = TaskContext(entry.path, buffers)
    if task.root if path == task.source.path else task.compose and task.compose.is_complete:
        return task
    without = text[: text.rfind("\n", 0, offset) + 1] + text[offset:].partition("\n")[2]
    return TaskContext(entry.path, {**buffers, path: without})


def _variables(task: TaskContext) -> dict[str, str]:
    from_ports = {name: f"{variable.value}, from `ports`" for name, variable in task.variables.items()}
    return from_ports | dict.fromkeys(task.provision_keys, "printed by the provision script")


def _key(name: str, detail: str, cursor: Cursor) -> Completion:
    return Completion(name, name if cursor.has_colon else f"{name}: ", detail)


def _from_format(kind: FileKind, cursor: Cursor) -> list[Completion]:
    words = vocabulary(kind, cursor.keys)
    if cursor.starts_entry and words.offered:
        return [_key(name, words.keys[name], cursor) for name in words.offered if name not in cursor.siblings]
    return [Completion(value.strip('"'), value) for value in words.values]


def _from_task(task: TaskContext, kind: FileKind, cursor: Cursor) -> list[Completion]:
    """Names that the task's own files define."""
    names: list[str] = []
    detail = "service"
    match kind, cursor.keys:
        case "task", ("ports",):
            names = list(task.services)
        case "task", ("ports", str(name), 0) if name in task.services:
            ports = (task.services[name].ports() or []) + (task.services[name].ports("expose") or [])
            names, detail = (
                [str(port) for mapping in ports for port in mapping.container[:20]],
                "container port",
            )
        case "task", (_, "script"):
            found = (path for pattern in ("*", "*/*") for path in sorted(task.folder.glob(pattern)))
            names, detail = (
                [str(p.relative_to(task.folder)) for p in found if p.suffix in _SCRIPT_SUFFIXES],
                "file",
            )
        case "compose", ("services", own, "depends_on" | "links" | "extends", *rest) if rest in (
            [],
            [0],
            ["service"],
        ):
            names = [name for name in task.services if name != own]
        case "compose", ("services", _, str(section), *rest) if section in RESOURCES and rest in ([], [0]):
            names, detail = (
                list(task.compose.resources(section) if task.compose else ()),
                section.removesuffix("s"),
            )
        case "compose", ("services", _, "environment", *rest) if task.model_ids and rest in ([], [0]):
            names, detail = list(MODEL_VARIABLES), "set by the run"
    is_key = cursor.starts_entry and cursor.keys[-1:] not in ((0,), ("extends",))
    if (
        names
        and not is_key
        and cursor.keys[-1] in ("ports", "depends_on", "links", "environment", *RESOURCES)
    ):
        return []  # these take a list or a mapping, not one name
    fresh = (name for name in dict.fromkeys(names) if name not in cursor.siblings)
    return [_key(name, detail, cursor) if is_key else Completion(name, name, detail) for name in fresh]
