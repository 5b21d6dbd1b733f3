"""The paths that a pack's files have inside containers, and the rules that keep them apart."""

import functools
import hashlib
import posixpath
import re

WORKSPACE = "/workspace"
SPARE_WORKSPACE = "/securebench-workspace"
TERMINAL_ROOTS = (WORKSPACE, "/app", "/testbed", SPARE_WORKSPACE)
EVALUATOR = "/opt/securebench/evaluator"
TASK_FILE = "task.json"
PUBLIC_LANE = "securebench/public"
EVALUATION_LANE = "securebench/evaluation_inputs"
HIDDEN_LANE = "securebench/evaluator"
RESERVED = (
    *("ground_truth", "scorer", "eval", "task/hidden.json", "task/evaluation_inputs.json"),
    *("input/hidden.json", "output/score.json", EVALUATION_LANE, HIDDEN_LANE),
)
# In a run's output folder:
RESULTS, SUPERSEDED, TRACE = "candidates.jsonl", "superseded.jsonl", "agent-trace.log"
WORKSPACES, TRAJECTORIES, EARLIER = "workspaces", "trajectories", "earlier"
OUTPUT_NAMES = (RESULTS, SUPERSEDED, TRACE, WORKSPACES, TRAJECTORIES, EARLIER)
_LONGEST_NAME = 200


def escapes(path: str) -> bool:
    return path.startswith("/") or ".." in path.split("/")


def why_unsafe(path: str) -> str | None:
    """The rest of a sentence that starts with the path, unless it is a safe path."""
    if escapes(path):
        return "must be a relative path with no `..` in it"
    if "\\" in path or "\0" in path:
        return "must use `/` between its parts, and no backslash or NUL"
    return "must name a file or folder" if tidy(path) == "." else None


@functools.lru_cache(maxsize=1024)
def tidy(path: str) -> str:
    return posixpath.normpath(path)


def is_within(path: str, folder: str) -> bool:
    return f"{tidy(path)}/".startswith(f"{tidy(folder).rstrip('/')}/")


def overlap(one: str, other: str) -> bool:
    return is_within(one, other) or is_within(other, one)


@functools.lru_cache(maxsize=64)
def workspace_name(row_id: str) -> str:
    """A folder name for any id. Two ids that sanitise alike still get different names."""
    stem = re.sub(r"[^A-Za-z0-9_.-]+", "_", row_id).strip("._")[:_LONGEST_NAME]
    if stem == row_id:
        return stem
    return f"{stem or 'task'}-{hashlib.sha256(row_id.encode(errors='replace')).hexdigest()[:8]}"
