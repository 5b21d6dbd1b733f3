"""Hands a candidate to the verifier of its row's family."""

from workbench.formats.packs.families import CodeCompletion, RepoPatch, TerminalTask
from workbench.formats.packs.lanes import repository
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.packs.text_rows import TextRow, score_text
from workbench.verify.packs.checks import Check
from workbench.verify.packs.code import verify_code
from workbench.verify.packs.patch import verify_patch
from workbench.verify.packs.stage import Stage
from workbench.verify.packs.terminal import verify_terminal
from workbench.verify.packs.workspace import Workspace

Candidate = str | Workspace
_SAY_MORE = "Read the agent's output for why it gave nothing."


async def verify(stage: Stage, pack: Pack, row: Row, candidate: Candidate) -> Check:
    spec = row.spec
    if isinstance(spec, TextRow) and isinstance(candidate, str):
        return verify_text(spec, candidate)
    if isinstance(spec, RepoPatch) and isinstance(candidate, str):
        check = await verify_patch(stage, spec, repository(row) or "/", candidate)
    elif isinstance(spec, TerminalTask) and isinstance(candidate, Workspace):
        check = await verify_terminal(pack, row, spec, candidate)
    elif isinstance(spec, CodeCompletion) and isinstance(candidate, str):
        check = await verify_code(stage, spec, candidate) if candidate.strip() else _empty()
    else:
        message = "A terminal_task is judged by its workspace, and `artifact_path` hands over a file instead."
        check = Check.failed(
            "no_workspace_candidate", message, next_step="Remove `artifact_path` from the tester."
        )
    return check.noting(image=stage.image.name)


def verify_text(spec: TextRow, reply: str) -> Check:
    if not reply.strip():
        return _empty()
    score = score_text(spec, reply)
    check = Check.passed(score.rule, score.reason) if score.passed else Check.failed(score.rule, score.reason)
    return check.noting(**score.details, expected_answer="<redacted>")


def _empty() -> Check:
    return Check.failed("empty_candidate", "The candidate is empty.", next_step=_SAY_MORE)
