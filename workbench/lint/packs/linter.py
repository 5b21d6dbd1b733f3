"""Gathers every problem of a pack and its tester files."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from workbench.base.errors import UserError
from workbench.formats.packs import paths
from workbench.formats.packs.json_lines import locate
from workbench.formats.packs.pack import Pack, PackFiles, Row, find_packs, find_testers, open_pack, read_rows
from workbench.formats.packs.tester import CommandConfig, Tester, TesterFields
from workbench.formats.paths import is_file
from workbench.formats.source import NO_BUFFERS, Buffers, Problem, Source, Span
from workbench.formats.validation import refusal
from workbench.formats.wording import did_you_mean
from workbench.lint.diagnostic import Diagnostic
from workbench.lint.encoding import encoding_problems
from workbench.lint.packs.answers import answer_faults
from workbench.lint.packs.environments import environment_faults
from workbench.lint.packs.faults import Fault
from workbench.lint.packs.places import Places, bad_target, input_targets
from workbench.lint.rule import from_problems

Report = list[tuple[Source, list[Problem]]]
_MOST_ERRORS_SHOWN = 40


def lint_pack(folder: Path, buffers: Buffers = NO_BUFFERS) -> list[Diagnostic]:
    testers = find_testers(folder, buffers)
    report = [_tester_report(tester) for tester in testers]
    for files in find_packs(folder, testers):
        pack = open_pack(files, buffers)
        report += _pack_report(pack, read_rows(pack), files.testers)
    report += {source.path: (source, encoding_problems(source)) for source, _ in report}.values()
    return [diagnostic for source, problems in report for diagnostic in from_problems(source, problems)]


def sound_pack(files: PackFiles, limit: int | None = None) -> Pack:
    """The pack, or a `UserError` that lists its errors. Nothing silences these: a run relies on them."""
    pack = open_pack(files)
    pack.rows = list(read_rows(pack, limit))
    _refuse_errors([*map(_tester_report, files.testers), *_pack_report(pack, pack.rows, files.testers)])
    return pack


def sound_pack_of(tester: Tester, limit: int | None = None) -> Pack:
    files = find_packs(tester.path.parent, [tester])
    if not files or not files[0].testers:
        _refuse_errors([_tester_report(tester)])
    return sound_pack(files[0], limit)


def _refuse_errors(report: Report) -> None:
    lines = [line for source, found in report for line in str(refusal(source, found)).splitlines()]
    if len(lines) > _MOST_ERRORS_SHOWN:
        lines[_MOST_ERRORS_SHOWN:] = [
            f"And {len(lines) - _MOST_ERRORS_SHOWN:,} more; `workbench lint` lists them."
        ]
    if lines:
        raise UserError("\n".join(lines))


def _tester_report(tester: Tester) -> tuple[Source, list[Problem]]:
    source, root = tester.document.source, tester.document.root
    faults = [*_missing_files(tester), *(_harness_faults(tester.fields, {}) if tester.fields else ())]
    return source, [*tester.problems, *(fault.placed(source, root) for fault in faults)]


def _missing_files(tester: Tester) -> Iterator[Fault]:
    for key in ("manifest", "tasks"):
        if (path := tester.path_at("benchmark", key)) and not is_file(path):
            names = [file.name for file in tester.path.parent.iterdir()]
            remedy = did_you_mean(path.name, names, "The path counts from this file's folder.")
            written = tester.document.root["benchmark"][key].text
            yield Fault("missing-file", ("benchmark", key), f"There is no file `{written}`.", remedy)


def _harness_faults(tester: TesterFields, taken: dict[str, str]) -> Iterator[Fault]:
    config = tester.harness.config
    if fault := bad_target(("harness", "config", "task_file"), config.task_file, taken):
        yield fault
    elif isinstance(config, CommandConfig) and config.artifact_path is not None:
        taken = taken | {config.task_file: "the task file"}
        yield from filter(
            None, [bad_target(("harness", "config", "artifact_path"), config.artifact_path, taken)]
        )


def _pack_report(pack: Pack, rows: Iterable[Row], testers: Sequence[Tester]) -> Report:
    manifest, places = pack.document, Places(pack)
    in_manifest = {fault.keys: fault for fault in places.root_faults()}
    has_places = pack.has_manifest and not in_manifest
    in_rows: list[Problem] = []
    taken: dict[str, str] = {}
    families: set[str] = set()
    input_names: set[str] = set()
    for row in rows:
        faults = list(answer_faults(row))
        if has_places:
            faults += [
                *environment_faults(pack, row, places),
                *places.faults(row),
                *_task_file_taken(row, testers),
            ]
        node = None
        for fault in faults:
            if _is_inherited(pack, row, fault):
                in_manifest.setdefault(fault.keys, fault._replace(keys=("defaults", *fault.keys)))
            elif fault.rule != "unknown-family" or row.family not in families:
                node = node or locate(pack.source, row.span)
                in_rows.append(fault.placed(pack.source, node))
        families.add(row.family)
        input_names.update(row.data.get("input") or ())
        for asset in row.spec.assets:
            taken[asset.mount or asset.path] = f"an asset of the row `{row.id}`"
    taken |= input_targets(sorted(input_names))
    if not families and not pack.row_problems and pack.has_manifest:
        in_rows.append(
            Problem("missing-field", Span(0, 0), "The pack has no rows.", "Write one object a line.")
        )
    placed = [fault.placed(manifest.source, manifest.root) for fault in in_manifest.values()]
    return [
        (manifest.source, [*pack.manifest_problems, *placed]),
        (pack.source, [*pack.row_problems, *in_rows]),
        *(_collisions_with_rows(tester, taken) for tester in testers),
    ]


def _is_inherited(pack: Pack, row: Row, fault: Fault) -> bool:
    """Whether to say it once in the manifest, instead of on each of the rows that take its default."""
    if fault.keys == ("family",):
        return row.spec.family is None
    if fault.keys[0] != "environment":
        return False
    if row.spec.environment is None:
        return fault.keys[1] == "image" or bool(pack.document.root["defaults"].at(fault.keys))
    is_own = fault.keys[1] in row.spec.environment.model_fields_set
    return not is_own and bool(pack.document.root["defaults"].at(fault.keys))


def _task_file_taken(row: Row, testers: Sequence[Tester]) -> Iterator[Fault]:
    """Where a tester names the task file, the collision is reported there."""
    named = (tester.document.root["harness"]["config"]["task_file"] for tester in testers)
    if row.spec.assets and not (testers and all(named)):
        for index, asset in enumerate(row.spec.assets):
            if paths.overlap(target := asset.mount or asset.path, paths.TASK_FILE):
                keys = ("assets", index, "mount" if asset.mount else "path")
                message = f"`{target}` collides with the task file at `{paths.TASK_FILE}`."
                yield Fault("path-collision", keys, message, "Give the asset another `mount`.")


def _collisions_with_rows(tester: Tester, taken: dict[str, str]) -> tuple[Source, list[Problem]]:
    source, root = tester.document.source, tester.document.root
    if tester.fields is None:
        return source, []
    known = set(_harness_faults(tester.fields, {}))
    faults = [f for f in _harness_faults(tester.fields, taken) if f not in known and root.at(f.keys)]
    return source, [fault.placed(source, root) for fault in faults]
