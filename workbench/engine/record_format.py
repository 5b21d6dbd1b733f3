"""Format 1 of a run record: a folder of plain files. Every later release must open it.

run.json         what was run, and by which process; written first
result.json      the verdict; absent if the run was killed
events.jsonl     every event but output, one to a line
logs/NAME.log    one source's output: a time, `out` or `err`, and the line
trajectory.json  what the agent did, in ATIF
task.json        a digest of each of the task's files, and the text of the small ones
"""

import functools
import json
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote, unquote

from pydantic import TypeAdapter, ValidationError

from workbench.base.events import Event, Output, Stream
from workbench.base.verdicts import Verdict

FORMAT = 1
RUN, RESULT, EVENTS, LOGS = "run.json", "result.json", "events.jsonl", "logs"
TRAJECTORY, TASK_FILES = "trajectory.json", "task.json"


_adapter: Callable[[type], TypeAdapter[Any]] = functools.cache(TypeAdapter)


def as_data(value: Event | Verdict) -> dict[str, Any]:
    data: dict[str, Any] = _adapter(type(value)).dump_python(value)
    return data


def verdict_from(data: Any) -> Verdict:
    verdict: Verdict = _adapter(Verdict).validate_python(data)
    return verdict


def event_line(event: Event) -> str:
    return (
        json.dumps({"type": type(event).__name__, **as_data(event)}, ensure_ascii=False, default=str) + "\n"
    )


def parse_event(line: str) -> Event | None:
    """None for a line that a crash cut short, or an event that this release does not know."""
    try:
        data = json.loads(line)
        kind = next(kind for kind in Event.__subclasses__() if kind.__name__ == data["type"])
        event: Event = _adapter(kind).validate_python(data)
    except (ValueError, ValidationError, KeyError, TypeError, StopIteration):
        return None
    return event


def log_name(source: str) -> str:
    return f"{quote(source, safe='')[:200]}.log"


def log_source(name: str) -> str:
    return unquote(name.removesuffix(".log"))


def log_lines(output: Output) -> str:
    stamp = datetime.fromtimestamp(output.time, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    prefix = f"{stamp} {'err' if output.stream == 'stderr' else 'out'} "
    return prefix + f"\n{prefix}".join(output.lines) + "\n"


PREFIX_LENGTH = len("2000-01-01T00:00:00.000000Z out ")


def parse_prefix(prefix: str) -> tuple[float, Stream]:
    stamp, stream = prefix.split()
    return datetime.fromisoformat(stamp).timestamp(), "stderr" if stream == "err" else "stdout"
