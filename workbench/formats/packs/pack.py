"""A pack as it was read: its manifest, its rows, and whatever was wrong with their form."""

import itertools
import os
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from workbench.formats.packs.dialects import RENAMED_FAMILY, family_dialect, other_schema, row_dialect
from workbench.formats.packs.families import FAMILIES, OtherRow, RowFields
from workbench.formats.packs.json_lines import filled_lines, locate, read_object, whole_file_problem
from workbench.formats.packs.manifest import Environment, PackManifest
from workbench.formats.packs.paths import OUTPUT_NAMES
from workbench.formats.packs.tester import Tester, is_tester, read_tester
from workbench.formats.paths import is_file
from workbench.formats.source import NO_BUFFERS, Buffers, Problem, Source, Span, read_source
from workbench.formats.validation import missing_span, validate
from workbench.formats.wording import listed
from workbench.formats.yaml_loader import load_yaml
from workbench.formats.yaml_nodes import Document

MAX_ROWS_BYTES = 2 << 30


@dataclass(frozen=True, slots=True)
class Row:
    id: str
    family: str
    line: int
    span: Span
    data: dict[str, Any]  # as it was written
    spec: RowFields
    environment: Environment  # with the manifest's defaults


@dataclass
class Pack:
    """`rows` is filled only for a run. Lint looks at each row and lets it go."""

    document: Document
    manifest: PackManifest
    source: Source
    manifest_problems: list[Problem]
    rows: list[Row] = field(default_factory=list)
    row_problems: list[Problem] = field(default_factory=list)

    @cached_property
    def folder(self) -> Path:
        return self.document.source.path.parent

    @cached_property
    def public_root(self) -> Path:
        return self.folder / self.manifest.asset_roots.public

    @cached_property
    def eval_root(self) -> Path:
        return self.folder / self.manifest.asset_roots.eval

    @property
    def has_manifest(self) -> bool:
        """If not, `manifest` is a stand-in, and nothing can be said about what rows inherit."""
        return bool(self.manifest.id)


@dataclass(frozen=True)
class PackFiles:
    """One manifest with one file of rows, and the tester files in the folder that run them."""

    manifest: Path
    tasks: Path
    testers: tuple[Tester, ...] = ()


def find_testers(folder: Path, buffers: Buffers = NO_BUFFERS) -> list[Tester]:
    """`tester.yaml` comes first, since it is the one that the app runs unless told otherwise."""
    paths = sorted(folder.iterdir(), key=lambda path: (path.stem != "tester", path.name))
    return [read_tester(path, buffers) for path in paths if is_tester(path)]


def find_packs(folder: Path, testers: list[Tester]) -> list[PackFiles]:
    """What the testers name, or else the folder's manifest with each of its .jsonl files."""
    named: dict[tuple[Path, Path], list[Tester]] = {}
    for tester in testers:
        manifest, tasks = tester.path_at("benchmark", "manifest"), tester.path_at("benchmark", "tasks")
        if manifest and tasks and is_file(manifest) and is_file(tasks):
            pair = Path(os.path.normpath(manifest)), Path(os.path.normpath(tasks))
            named.setdefault(pair, []).append(tester)
    if named:
        return [PackFiles(*pair, tuple(users)) for pair, users in named.items()]
    names = {path.name.lower(): path for path in sorted(folder.iterdir())}
    manifest = names.get("manifest.yaml") or names.get("manifest.yml")
    rows = [name for name in names if name.endswith(".jsonl") and name[0] != "." and name not in OUTPUT_NAMES]
    return [PackFiles(manifest, names[name]) for name in rows] if manifest else []


def read_rows(pack: Pack, limit: int | None = None) -> Iterator[Row]:
    """The well-formed rows, one at a time. What is wrong with the others goes to `pack.row_problems`."""
    if not pack.row_problems and not other_schema(pack.document.root):
        yield from _RowReader(pack).read(itertools.islice(filled_lines(pack.source), limit))


def read_row(pack: Pack, line: int) -> Row | None:
    lines = ((line, span) for _, span in filled_lines(pack.source, pack.source.line_span(line)))
    return next(_RowReader(replace(pack, row_problems=[])).read(lines), None)


def row_ids(pack: Pack) -> Iterator[tuple[str, int]]:
    """Each row's id with its line, whatever else may be wrong with the row."""
    for number, span in filled_lines(pack.source):
        if isinstance(data := read_object(pack.source, span), dict) and isinstance(data.get("id"), str):
            yield data["id"], number


def open_pack(files: PackFiles, buffers: Buffers = NO_BUFFERS) -> Pack:
    """The manifest and the text of the rows, but no row yet. It never raises for a fault of the files."""
    document = load_yaml(files.manifest, buffers)
    manifest, problems = _read_manifest(document)
    stand_in = PackManifest.model_construct(id="", version=0)
    pack = Pack(document, manifest or stand_in, Source.of("", files.tasks), problems)
    try:
        pack.source = read_source(files.tasks, buffers, MAX_ROWS_BYTES)
    except OSError as error:
        message = f"{files.tasks.name} cannot be read: {error.strerror}."
        pack.row_problems.append(Problem("missing-file", Span(0, 0), message, "Check its path and mode."))
        return pack
    if problem := whole_file_problem(pack.source):
        pack.row_problems.append(problem)
    return pack


def _read_manifest(document: Document) -> tuple[PackManifest | None, list[Problem]]:
    if not document.root:
        return None, list(document.problems)
    if foreign := other_schema(document.root) or family_dialect(document.root["defaults"]["family"]):
        return None, [foreign]
    manifest, problems = validate(PackManifest, document)
    return manifest, [*document.problems, *problems]


class _RowReader:
    def __init__(self, pack: Pack) -> None:
        self.pack = pack
        self.default_family = pack.document.root["defaults"]["family"].text
        self.first_lines: dict[str, int] = {}
        self.layouts: set[Hashable] = set()
        self.warned: set[str] = set()

    def read(self, lines: Iterable[tuple[int, Span]]) -> Iterator[Row]:
        for number, span in lines:
            data = read_object(self.pack.source, span)
            if isinstance(data, Problem):
                self.pack.row_problems.append(data)
            else:
                self._check_id(data.get("id"), number, span)
                yield from self._row(data, number, span)

    def _check_id(self, row_id: Any, number: int, span: Span) -> None:
        if isinstance(row_id, str) and (first := self.first_lines.setdefault(row_id, number)) != number:
            where = locate(self.pack.source, span)["id"].span
            message = f"The row on line {first} has the id `{row_id}` too."
            remedy = "Give each row its own id: results and workspaces are kept under it."
            self.pack.row_problems.append(Problem("duplicate-id", where, message, remedy))

    def _row(self, data: dict[str, Any], number: int, span: Span) -> Iterator[Row]:
        family = data["family"] if isinstance(data.get("family"), str) else self.default_family
        model = FAMILIES.get(family, OtherRow)
        try:
            spec = model.model_validate(data)
        except ValidationError:
            spec = None
        # Positions are slow to work out, and only a row with new keys can hold an unknown one.
        layout = family, _layout(data)
        if spec is None or family in ("", RENAMED_FAMILY) or layout not in self.layouts:
            self.layouts.add(layout)
            self._explain(model, family, span)
        if spec is not None and family:
            defaults = self.pack.manifest.defaults.environment
            environment = defaults.overridden_by(spec.environment) if spec.environment else defaults
            yield Row(spec.id, family, number, span, data, spec, environment)

    def _explain(self, model: type[RowFields], family: str, span: Span) -> None:
        source = self.pack.source
        node = locate(source, span)
        found = list(row_dialect(node)) if model is not OtherRow else []
        found += filter(None, [family_dialect(node["family"])])
        if not found:
            found = validate(model, Document(source, node))[1]
        if not family and self.pack.has_manifest and node["family"].value is None:
            remedy = f"Set it here, or as `defaults.family` in the manifest: {listed(FAMILIES)}."
            found.append(Problem("missing-field", missing_span(source, node), "`family` is missing.", remedy))
        for problem in found:
            if problem.is_error or problem.message not in self.warned:
                self.pack.row_problems.append(problem)
                self.warned.add(problem.message)


def _layout(data: dict[str, Any]) -> Hashable:
    """The keys of each part of a row in which an unknown one is only a warning."""
    hidden, assets = data.get("eval"), data.get("assets")
    parts = [data, data.get("environment"), *(assets if isinstance(assets, list) else ())]
    parts += [hidden.get("rubric"), hidden.get("tests")] if isinstance(hidden, dict) else []
    return tuple([tuple(part) if isinstance(part, dict) else None for part in parts])
