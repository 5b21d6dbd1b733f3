"""Past runs, for the terminal and as JSON."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from rich.table import Table
from rich.text import Text

from workbench.base.errors import UserError
from workbench.base.text import plural, printable, shorten
from workbench.cli.report import console, diagnosis, print_json, verdict_fields
from workbench.engine.history.comparison import compare
from workbench.engine.history.narration import ENGINE, ROW_LOOKS, Moment, moments
from workbench.engine.history.outcome import duration, outcome_of, short_id, timestamp, when
from workbench.engine.history.passages import (
    Line,
    about_agent,
    about_phase,
    comparison_lines,
    trajectory_lines,
)
from workbench.engine.history.story import Story, read_story
from workbench.engine.records import RunRecord

_STYLES = {
    "success": "green",
    "error": "red",
    "warning": "yellow",
    "muted": "dim",
    "heading": "bold",
    "primary": "blue",
    "secondary": "cyan",
    "accent": "magenta",
    "": "",
}
_LISTED_RUNS = 20
_SHOWN_MOMENTS = 15
_SHOWN_ROWS = 30
_LOG_BUDGET = 64 << 10
_ROOM_FOR_WHOLE_IDS = 110


def print_runs(records: Sequence[RunRecord], limit: int | None, *, as_json: bool) -> None:
    if as_json:
        print_json([_facts(record) for record in records[:limit]])
        return
    if not records:
        console(stderr=True).print(
            "No run is on record. `workbench prove` and `workbench run` each leave one."
        )
        return
    out, shown = console(), records[: limit or _LISTED_RUNS]
    table = Table(box=None, pad_edge=False, header_style="dim")
    for title in ("Run", "Started", "Task", "Action", "Agent", "Time", "Result"):
        table.add_column(title, no_wrap=title != "Task", justify="right" if title == "Time" else "left")
    for record in shown:
        outcome = outcome_of(record)
        name = record.id if out.width >= _ROOM_FOR_WHOLE_IDS else short_id(record)
        cells = (
            name,
            when(record.started),
            record.task,
            record.action,
            record.agent,
            duration(record.seconds),
        )
        table.add_row(*(Text(printable(cell)) for cell in cells), Text(outcome.brief, _STYLES[outcome.tone]))
    out.print(table)
    if more := len(records) - len(shown):
        console(stderr=True).print(f"{plural(more, 'older run')} not shown: raise --limit.", style="dim")


def print_run(record: RunRecord, *, as_json: bool) -> None:
    story = read_story(record, _LOG_BUDGET)
    if as_json:
        print_json(_details(story))
        return
    out, outcome = console(), story.outcome
    out.print(diagnosis(record.task, story.diagnosis, outcome.status))
    _print(_overview(story))


def print_logs(record: RunRecord, sources: Sequence[str], *, as_json: bool) -> None:
    """Streams the record, however long it is."""
    seen: set[str] = set()
    for moment in moments(record.events()):
        seen.add(moment.source)
        if sources and moment.source not in sources:
            continue
        if as_json:
            print_json({"time": moment.time, "source": moment.source, "text": moment.text})
        else:
            sys.stdout.write(f"{_stamped(moment, record)}\n")
    if unknown := [source for source in sources if source not in seen]:
        raise UserError(f"Run {record.id} has no lines from {unknown[0]}. It has: {', '.join(sorted(seen))}.")


def print_trajectory(record: RunRecord, *, as_json: bool) -> None:
    if not (trajectory := record.trajectory()):
        raise UserError(f"Run {record.id} has no trajectory. `workbench runs show` says how far it got.")
    if as_json:
        print_json(trajectory.model_dump(exclude_none=True))
    else:
        _print(trajectory_lines(trajectory, most=200))


def print_comparison(record: RunRecord, other: RunRecord, *, as_json: bool) -> None:
    comparison = compare(read_story(record), other)
    if not as_json:
        _print(comparison_lines(comparison))
        return
    print_json(
        {
            "from": _facts(other) | {"phases": _phases(comparison.before)},
            "to": _facts(record) | {"phases": _phases(comparison.after)},
            "files": comparison.files and [asdict(file) for file in comparison.files],
            "instruction": comparison.instruction,
            "rows": [asdict(row) for row in comparison.rows],
        }
    )


def _overview(story: Story) -> Iterator[Line]:
    record = story.record
    took = f", in {duration(record.seconds)}" if record.seconds is not None else ""
    yield from (Line(), Line(f"Run {record.id}", "heading"))
    yield Line(f"{record.action} ({record.agent}) at {timestamp(record.started)}{took}", "", "  ")
    yield from (Line(f"task    {record.task_path}", "", "  "), Line(f"record  {record.folder}", "", "  "))
    if story.phases:
        yield from (Line(), Line("Phases", "heading"))
    for result in story.phases.values():
        yield Line(f"{result.phase:<11}{about_phase(result)}", "" if result.ok else result.tone, "  ")
    yield from _rows(story)
    timeline = list(moments(story.events))
    total = len(timeline) + sum(log.left_out for log in story.logs)
    part = f": the last {_SHOWN_MOMENTS} lines; --logs prints all" if total > _SHOWN_MOMENTS else ""
    yield from (Line(), Line(f"Timeline{part}", "heading"))
    yield from (Line(shorten(_stamped(x, record), 300), x.tone) for x in timeline[-_SHOWN_MOMENTS:])
    if trajectory := record.trajectory():
        yield from (Line(), Line("Trajectory: --trajectory prints it", "heading"))
        yield Line(about_agent(trajectory), "", "  ")


def _rows(story: Story) -> Iterator[Line]:
    if not story.rows:
        return
    counts = ", ".join(f"{count:,} {status}" for status, count in story.row_counts.items())
    yield from (Line(), Line(f"Rows: {counts}", "heading"))
    rows = sorted(story.rows.values(), key=lambda row: row.status == "passed")
    for row in rows[:_SHOWN_ROWS]:
        sign, tone = ROW_LOOKS.get(row.status, ("?", "muted"))
        yield Line(f"{sign} {row.row}: {row.message or row.status}", tone, "  ")
    if len(rows) > _SHOWN_ROWS:
        yield Line(f"and {len(rows) - _SHOWN_ROWS:,} more, which --json lists", "muted", "  ")


def _stamped(moment: Moment, record: RunRecord) -> str:
    source = "" if moment.source == ENGINE else moment.source
    return f"{moment.time - record.started:8.3f}s  {source:<10} {moment.text}"


def _print(lines: Iterable[Line]) -> None:
    texts = (Text.assemble((x.margin, "dim"), (printable(x.text), _STYLES[x.tone])) for x in lines)
    console().print(Text("\n").join(texts), soft_wrap=True)


def _facts(record: RunRecord) -> dict[str, Any]:
    outcome = outcome_of(record)
    return {
        "id": record.id,
        "task": record.task,
        "task_path": str(record.task_path),
        "action": record.action,
        "agent": record.agent,
        "started": datetime.fromtimestamp(record.started, UTC).isoformat(timespec="milliseconds"),
        "seconds": record.seconds and round(record.seconds, 3),
        "status": outcome.status,
        "cause": outcome.cause or None,
        "message": outcome.message,
        "run_dir": str(record.folder),
    }


def _details(story: Story) -> dict[str, Any]:
    record, trajectory = story.record, story.record.trajectory()
    return {
        **_facts(record),
        **verdict_fields(story.diagnosis, record.folder),
        "instruction": record.instruction,
        "phases": _phases(story),
        "rows": [asdict(row) for row in story.rows.values()],
        "log_lines": {log.source: log.lines for log in story.logs},
        "trajectory": trajectory and trajectory.model_dump(exclude_none=True),
    }


def _phases(story: Story) -> list[dict[str, Any]]:
    return [asdict(result) for result in story.phases.values()]
