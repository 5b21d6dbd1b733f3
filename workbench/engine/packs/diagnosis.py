"""Sets a row's result beside the evidence for it. It is for the author, so it shows hidden values."""

import os
import string
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from workbench.base.text import last_lines, reveal, shorten
from workbench.base.verdicts import Evidence, Verdict
from workbench.engine.packs.record import Result
from workbench.formats.packs.families import FreeResponse, MultipleChoice, ShortAnswer
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.packs.scoring import choices_meant
from workbench.verify.packs.checks import Check


def explain_record(record: Mapping[str, Any], pack: Pack, row: Row | None) -> Verdict:
    result = Result.of(record)
    outputs = (str(record.get(key) or "") for key in ("verifier_stdout", "verifier_stderr"))
    candidate = record.get("candidate_text") or record.get("candidate_patch")
    check = Check(result.verdict, result.rule, {}, *outputs)
    verdict = explain_check(check, pack, row, candidate if isinstance(candidate, str) else None)
    said = [str(record.get(key) or "") for key in ("producer_stdout", "producer_stderr")]
    output = "\n".join(text.strip() for text in said if text.strip() and text != candidate)
    workspace = record.get("candidate_workspace")
    return verdict.with_evidence(
        *([Evidence("Agent", last_lines(output))] if output else []),
        *([Evidence("Workspace", str(workspace))] if workspace else []),
    )


def explain_check(check: Check, pack: Pack, row: Row | None, candidate: str | None) -> Verdict:
    found = [Evidence("Rule", check.rule)] if check.rule else []
    if row:
        found += _expectations(row)
    code = []
    if candidate and "\n" in candidate.strip():
        code = [Evidence("Candidate", last_lines(candidate, 40))]
    elif candidate:
        found.append(Evidence("Candidate", shorten(reveal(candidate.strip()[:1000]), 600)))
    found += check.verdict.evidence
    if output := f"{check.stdout.rstrip()}\n{check.stderr}".strip():
        found.append(Evidence("Verifier", last_lines(output, 30)))
    found += code
    if row:
        found.append(Evidence("Row", row.id, os.path.relpath(pack.source.path, pack.folder), row.line))
    return replace(check.verdict, evidence=tuple(found))


def _expectations(row: Row) -> Iterator[Evidence]:
    match spec := row.spec:
        case MultipleChoice():
            choices = spec.input.choices
            right = sorted({index for answer in spec.eval.answer for index in choices_meant(answer, choices)})
            yield Evidence(
                "Expected", " or ".join(f"{string.ascii_uppercase[i]} ({choices[i]})" for i in right)
            )
        case ShortAnswer():
            within = "" if spec.eval.tolerance is None else f", within {spec.eval.tolerance:g}"
            yield Evidence("Expected", " | ".join(map(str, spec.eval.accepted_answers)) + within)
        case FreeResponse():
            yield Evidence("Accepted", " | ".join(spec.eval.rubric.accepted_answers))
            if rejected := spec.eval.rubric.rejected_answers:
                yield Evidence("Rejected", " | ".join(rejected))
