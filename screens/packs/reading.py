"""Reads packs and their results for the app. It is slow to import and to run, so it is used on a thread."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from screens.packs.table import Line, ResultTable
from workbench.base.verdicts import Verdict
from workbench.formats.packs import lanes, paths
from workbench.formats.packs.pack import Pack, Row, find_packs, find_testers, open_pack, read_row, row_ids
from workbench.formats.packs.prompts import prompt_for
from workbench.formats.packs.tester import Tester
from workbench.formats.source import Buffers

_LANES = {"evaluation_inputs": "the verifier alone gets", "hidden": "no container gets"}


class RowPlace(NamedTuple):
    id: str
    path: Path
    line: int


@dataclass(frozen=True)
class RowView:
    id: str
    about: str
    root: str
    task_file: str
    public: dict[str, Any]
    files: list[str]
    prompt: str
    hidden: dict[str, dict[str, Any]]


@dataclass
class Reading:
    """A pack folder as its files and the editor's unsaved text have it now."""

    testers: list[Tester]
    tester: Tester | None = None
    pack: Pack | None = None
    places: dict[str, RowPlace] = field(default_factory=dict)

    @property
    def output(self) -> Path | None:
        return self.tester.output_dir if self.tester else None

    def is_output(self, path: Path) -> bool:
        folders = filter(None, (tester.output_dir for tester in self.testers))
        return any(path.is_relative_to(folder / name) for folder in folders for name in paths.OUTPUT_NAMES)

    def row_at(self, line: int) -> Row | None:
        return read_row(self.pack, line) if self.pack else None

    def row(self, name: str) -> Row | None:
        return self.row_at(self.places[name].line) if name in self.places else None

    def stored_results(self) -> ResultTable:
        """In the order of the pack's rows."""
        table = ResultTable(self.tester.path.name if self.tester else "")
        if self.output and (self.output / paths.RESULTS).exists():
            from workbench.engine.packs.results import OutputFolder

            results = OutputFolder(self.output).read()
            for row in self.places:
                if result := results.get(row):
                    table.put(Line(row, result.status, result.rule, result.seconds, result.verdict))
        return table

    def stored_diagnosis(self, row: str) -> Verdict | None:
        from workbench.engine.packs.diagnosis import explain_record
        from workbench.engine.packs.results import OutputFolder

        record = OutputFolder(self.output).record(row) if self.output else None
        return explain_record(record, self.pack, self.row(row)) if record and self.pack else None

    def view(self, row: Row) -> RowView:
        assert self.pack
        harness = self.tester.fields.harness if self.tester and self.tester.fields else None
        task_file, root = harness.config.task_file if harness else paths.TASK_FILE, lanes.workspace_root(row)
        files = [
            file.target + (" (read-only)" if file.read_only else "")
            for file in lanes.public_files(self.pack, row, task_file)
            if isinstance(file.content, Path)
        ]
        files.append(f"{paths.PUBLIC_LANE}/<key>.json")
        if row.environment.materialize_workdir_from_image:
            files.append("and what the image has there")
        hidden: dict[str, dict[str, Any]] = {}
        for resource in lanes.resources(row):
            if resource.visibility != "public":
                hidden.setdefault(_LANES[resource.visibility], {})[resource.name] = resource.value
        if row.spec.metadata:
            hidden.setdefault(_LANES["hidden"], {})["metadata"] = row.spec.metadata
        image = f"built from {row.environment.build}/" if row.environment.build else row.environment.image
        return RowView(
            row.id,
            f"{row.family} · {image or 'no image'}",
            root,
            f"{root}/{paths.tidy(task_file)}",
            lanes.public_data(row),
            files,
            prompt_for(row, task_file) if harness and harness.type != "command" else "",
            hidden,
        )


def read_folder(folder: Path, buffers: Buffers, tester_path: Path | None) -> Reading:
    testers = find_testers(folder, buffers) if folder.is_dir() else []
    tester = next((one for one in testers if one.path == tester_path), testers[0] if testers else None)
    found = find_packs(folder, [tester] if tester else []) if folder.is_dir() else []
    if not found:
        return Reading(testers, tester)
    pack = open_pack(found[0], buffers)
    return Reading(
        testers, tester, pack, {row: RowPlace(row, pack.source.path, line) for row, line in row_ids(pack)}
    )
