"""One line of `candidates.jsonl`. Other tools read it and users keep it: add fields, and rename nothing.

Everything that only the workbench knows is under the key `workbench`.
"""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from workbench.base.text import mask, shorten
from workbench.base.verdicts import Status, Verdict
from workbench.engine.packs.production import Production, candidate_kind
from workbench.engine.record_format import as_data, verdict_from
from workbench.formats.packs.lanes import resources, workspace_root
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.packs.tester import TesterFields, allowed_domain
from workbench.verify.packs.checks import Check
from workbench.verify.packs.policy import Decision

FORMAT = 1
REDACTED = "<redacted>"
STATUSES = ("passed", "failed", "error", "pending")
_LONGEST_OUTPUT = 1 << 20
_SURROGATE = re.compile("[\ud800-\udfff]")
Record = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """How one row went. `check` is None where the row's family cannot be scored."""

    row: Row
    production: Production
    check: Check | None
    is_verified: bool  # whether a verifier, and not the harness or the engine, had the last word
    decisions: list[Decision]
    seconds: float
    workspace: Path | None

    @property
    def status(self) -> str:
        return status_of(self.check.verdict) if self.check else "pending"


@dataclass(frozen=True)
class Result:
    """As much of a record as a table or a resumed run needs."""

    row: str
    status: str
    rule: str
    seconds: float | None
    verdict: Verdict
    row_digest: str | None = None
    harness_digest: str | None = None

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "Result":
        """Reads the records of other tools too, which lack `workbench`."""
        status, own = str(record.get("verification_status")), record.get("workbench")
        try:
            assert isinstance(own, dict)
            verdict, digests = verdict_from(own["verdict"]), (own["row_digest"], own["harness_digest"])
            return cls(record["task_id"], status, own["rule"], own["seconds"], verdict, *digests)
        except (AssertionError, KeyError, ValueError):
            message = f"Another tool recorded this row as {status}."
            verdict = Verdict(Status.PASSED if status == "passed" else Status.FAILED, None, message)
            return cls(record["task_id"], status, "", None, verdict)


def status_of(verdict: Verdict) -> str:
    return {Status.PASSED: "passed", Status.INFRA_ERROR: "error"}.get(verdict.status, "failed")


def make_record(outcome: Outcome, pack: Pack, tester: TesterFields, digests: tuple[str, str]) -> Record:
    row, production, check = outcome.row, outcome.production, outcome.check
    kind, config = candidate_kind(row), tester.harness.config
    text = production.candidate if isinstance(production.candidate, str) else None
    has_workspace = production.candidate is not None and text is None
    return {
        "run_id": tester.run.id,
        "task_id": row.id,
        "benchmark_id": pack.manifest.id,
        "task_type": row.family,
        "verification_status": outcome.status,
        "candidate_text": None if kind == "patch" else text,
        "candidate_patch": text if kind == "patch" else None,
        "candidate_workspace": str(outcome.workspace) if has_workspace else None,
        "producer_stdout": production.stdout[-_LONGEST_OUTPUT:],
        "producer_stderr": production.stderr[-_LONGEST_OUTPUT:],
        "producer_metadata": {
            "harness": tester.harness.type,
            "exit_code": production.exit_code,
            "task_file": config.task_file,
            "workspace_root": str(outcome.workspace) if outcome.workspace else None,
            "workspace_mount": workspace_root(row),
            "allowed_domains": list(dict.fromkeys(map(allowed_domain, config.allowed_domains))),
            "candidate_kind": kind,
            "candidate_extraction": production.extraction,
            **production.details,
        },
        "resource_summary": list(_resource_summary(row)),
        "hidden_values": REDACTED,
        **(_conclusion(outcome, check) if check else {}),
        "workbench": {
            "format": FORMAT,
            "rule": check.rule if check else "unknown_family",
            "verdict": as_data(check.verdict if check else _unscored(row)),
            "seconds": round(outcome.seconds, 3),
            "row_digest": digests[0],
            "harness_digest": digests[1],
        },
    }


def _unscored(row: Row) -> Verdict:
    message = f"The candidate is kept, but the family `{row.family}` cannot be scored here."
    return Verdict(Status.INFRA_ERROR, None, message, next_step="Score it with a tool that knows the family.")


def _conclusion(outcome: Outcome, check: Check) -> Record:
    verdict, fields = check.verdict, Record()
    if outcome.status != "error":  # an error is no wrong answer, so it has no score
        fields |= {"passed": verdict.passed, "score": float(verdict.passed)}
    if not verdict.passed:
        fields |= {
            "failure_reason": check.rule,
            "failure_phase": check.details.get("phase", "verifier" if outcome.is_verified else "producer"),
            "failure_message": verdict.message,
            "cause": verdict.cause,
        }
    if outcome.is_verified:
        hidden = {
            text for one in resources(outcome.row) if one.visibility == "hidden" for text in _texts(one.value)
        }
        details = {
            key: value if not isinstance(value, str) else REDACTED if value in hidden else shorten(value, 500)
            for key, value in check.details.items()
        }
        metadata = {"verifier": outcome.row.family, **details}
        metadata |= {} if verdict.passed else {"failure_reason": check.rule}
        metadata |= {"dangerous_commands": [*map(asdict, outcome.decisions)]} if outcome.decisions else {}
        fields |= {
            "verifier_stdout": check.stdout,
            "verifier_stderr": check.stderr,
            "verifier_metadata": metadata,
        }
    return fields


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    else:
        yield str(value)


def _resource_summary(row: Row) -> Iterator[Record]:
    for resource in resources(row):
        kind = "text" if isinstance(resource.value, str) else "json"
        shown = {"value": resource.value} if resource.visibility == "public" else {"redacted": True}
        yield {"name": resource.name, "visibility": resource.visibility, "kind": kind, **shown}


def record_line(record: Record, secrets: Collection[str]) -> bytes:
    return json.dumps(_cleaned(record, secrets), sort_keys=True).encode() + b"\n"


def _cleaned(value: Any, secrets: Collection[str]) -> Any:
    """Without keys, and without the lone surrogates that strict JSON readers refuse."""
    if isinstance(value, str):
        return _SURROGATE.sub("\ufffd", mask(value, secrets))
    if isinstance(value, dict):
        return {key: item if key == "task_id" else _cleaned(item, secrets) for key, item in value.items()}
    return [_cleaned(item, secrets) for item in value] if isinstance(value, list | tuple) else value
