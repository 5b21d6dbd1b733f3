"""Proves a pack: for each row, doing nothing fails and the author's reference passes."""

import asyncio
import time
from collections import Counter
from collections.abc import Collection
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from workbench.base.errors import UserError
from workbench.base.events import Emit
from workbench.base.settings import Settings, load_settings
from workbench.base.text import last_lines, plural
from workbench.base.verdicts import Cause, Evidence, RunError, Verdict
from workbench.engine.packs.command_harness import CommandHarness
from workbench.engine.packs.crew import Crew, crew_for, side_by_side
from workbench.engine.packs.diagnosis import explain_check
from workbench.engine.packs.events import RowFinished, RowsQueued, RowStarted, about_row
from workbench.engine.packs.production import Assignment
from workbench.engine.packs.record import status_of
from workbench.engine.packs.recording import recording
from workbench.formats.packs.families import FAMILIES, CodeCompletion, RepoPatch
from workbench.formats.packs.lanes import REFERENCE_KEYS, reference, repository
from workbench.formats.packs.pack import Pack, PackFiles, Row, find_packs, find_testers
from workbench.formats.packs.patch_policy import ScreenedPatch
from workbench.formats.packs.tester import CommandConfig, VerifierPolicy
from workbench.formats.packs.text_rows import TextRow
from workbench.lint.packs.linter import sound_pack, sound_pack_of
from workbench.verify.packs.checks import Check
from workbench.verify.packs.patch import try_patch
from workbench.verify.packs.policy import decide, denial
from workbench.verify.packs.stage import Stage
from workbench.verify.packs.verifier import verify, verify_text

_SOLUTION_SECONDS = 900


@dataclass(frozen=True)
class RowProof:
    row: str  # empty where the pack as a whole could not be tried
    verdict: Verdict
    run_dir: Path | None = None


async def prove_pack(
    folder: Path, emit: Emit, jobs: int = 1, repeat: int = 1, rows: Collection[str] = ()
) -> list[RowProof]:
    """Never raises for a fault of the pack. With `rows`, only those are proved."""
    try:
        settings, packs = load_settings(folder), await asyncio.to_thread(_sound_packs, folder)
    except UserError as error:
        remedy = "Correct them; `workbench lint` shows each in its place."
        errors = Evidence("Errors", str(error))
        return [
            RowProof("", Verdict.because(Cause.LINT_ERROR, "The pack has errors.", errors, next_step=remedy))
        ]
    proofs: list[RowProof] = []
    try:
        with recording(packs[0][1].manifest.id, folder, "prove", "reference", settings, emit) as record:
            for files, pack in packs:
                prover = _Prover(files, pack, settings, record.emit, repeat)
                verdicts = await prover.prove([row for row in pack.rows if not rows or row.id in rows], jobs)
                proofs += [RowProof(row, verdict, record.folder) for row, verdict in verdicts.items()]
            record.conclude(overall(proofs))
    except RunError as error:
        proofs.append(RowProof("", error.verdict))
    return proofs


def overall(proofs: list[RowProof]) -> Verdict:
    if whole := next((proof.verdict for proof in proofs if not proof.row), None):
        return whole
    unproven = [proof for proof in proofs if not proof.verdict.passed]
    message = f"{len(proofs) - len(unproven):,} of {plural(len(proofs), 'row')} proven."
    if not unproven:
        return Verdict.passing(message)
    causes = Counter(proof.verdict.cause or Cause.SOLUTION_FAILED for proof in unproven)
    cause = max(causes, key=lambda one: (one is not Cause.NO_SOLUTION, causes[one]))
    evidence = (Evidence(proof.row, proof.verdict.message) for proof in unproven[:20])
    return Verdict.because(cause, message, *evidence, next_step="Open each of these rows for its diagnosis.")


def _sound_packs(folder: Path) -> list[tuple[PackFiles, Pack]]:
    testers = find_testers(folder)
    found = find_packs(folder, testers)
    for tester in testers:
        if not any(tester in files.testers for files in found):
            sound_pack_of(tester)  # says why it names no pack
    if not found:
        raise UserError(f"{folder} has no manifest.yaml with a .jsonl file of rows beside it.")
    return [(files, sound_pack(files)) for files in found]


class _Prover:
    def __init__(self, files: PackFiles, pack: Pack, settings: Settings, emit: Emit, repeat: int) -> None:
        self.pack, self.settings, self.emit, self.repeat = pack, settings, emit, repeat
        self.policy = files.testers[0].valid.verification if files.testers else VerifierPolicy()
        self.crew: Crew | None = None
        self.verdicts: dict[str, Verdict] = {}

    async def prove(self, rows: list[Row], jobs: int) -> dict[str, Verdict]:
        async with AsyncExitStack() as stack:
            if any(row.family in FAMILIES and not isinstance(row.spec, TextRow) for row in rows):
                self.crew = await stack.enter_async_context(crew_for(self.pack, self.emit, jobs))
            self.emit(RowsQueued(tuple(row.id for row in rows)))
            await side_by_side(rows, self._prove_row, jobs)
        return {row.id: self.verdicts[row.id] for row in rows}

    async def _prove_row(self, row: Row) -> None:
        self.emit(RowStarted(row.id))
        started = time.monotonic()
        checks = [await self._prove_once(row) for _ in range(self.repeat)]
        check = next((check for check in checks if not check.verdict.passed), checks[0])
        if 0 < (proven := sum(one.verdict.passed for one in checks)) < self.repeat:
            message = f"It was proven {proven} of {self.repeat} times. Once: {check.verdict.message}"
            remedy = "Find what its tests leave to chance or to timing."
            check = replace(check, verdict=Verdict.because(Cause.FLAKY, message, next_step=remedy))
        shown = None if check.verdict.cause is Cause.PASSES_UNSOLVED else reference(row)
        verdict = self.verdicts[row.id] = explain_check(check, self.pack, row, shown)
        status = "pending" if verdict.cause is Cause.NO_SOLUTION else status_of(verdict)
        self.emit(RowFinished(row.id, status, check.rule, time.monotonic() - started, verdict))

    async def _prove_once(self, row: Row) -> Check:
        if row.family not in FAMILIES:
            return _no_reference(
                f"The family `{row.family}` cannot be scored.", "Use one of the six that can."
            )
        if refused := denial(decide(self.policy, row)):
            return refused
        try:
            if (unsolved := await self._judge(row, None)).verdict.passed:
                message, remedy = "The row passes with nothing done.", "Make its tests look for the change."
                return replace(
                    unsolved, verdict=Verdict.because(Cause.PASSES_UNSOLVED, message, next_step=remedy)
                )
            if (solution := reference(row)) is None:
                remedy = f"Add `{REFERENCE_KEYS[row.family]}`."
                return unsolved if unsolved.is_broken else _no_reference("The row has no reference.", remedy)
            solved = await self._judge(row, solution)
        except RunError as error:
            return Check(error.verdict, str(error.verdict.cause))
        if solved.verdict.passed:
            return replace(solved, verdict=Verdict.passing("Doing nothing fails, and the reference passes."))
        message = (
            solved.verdict.message if solved.is_broken else f"The reference fails. {solved.verdict.message}"
        )
        return replace(solved, verdict=replace(solved.verdict, message=message))

    async def _judge(self, row: Row, solution: str | None) -> Check:
        """With no solution, the nearest to doing nothing that still reaches the row's tests."""
        spec = row.spec
        if isinstance(spec, TextRow):
            return verify_text(spec, solution or "")
        assert self.crew
        async with self.crew.stage(row, about_row(row.id, self.emit)) as stage:
            if isinstance(spec, CodeCompletion):
                return await verify(
                    stage, self.pack, row, solution or f"{spec.input.starter_code or ''}\npass\n"
                )
            if not isinstance(spec, RepoPatch):
                return await self._judge_terminal(stage, row, solution)
            if solution is None:
                return await try_patch(stage, spec, repository(row) or "/", ScreenedPatch())
            return await verify(stage, self.pack, row, solution)

    async def _judge_terminal(self, stage: Stage, row: Row, script: str | None) -> Check:
        config = CommandConfig(command=["bash", "-c", script or ":"], timeout_seconds=_SOLUTION_SECONDS)
        assignment = Assignment(self.pack, row, config, stage, None)
        if script is None:
            return await verify(stage, self.pack, row, await assignment.workspace())
        production = await CommandHarness(config, {}, self.settings).produce(assignment)
        if production.failure:
            output = Evidence("Its output", last_lines(production.stdout + production.stderr))
            return replace(production.failure, verdict=production.failure.verdict.with_evidence(output))
        return await verify(stage, self.pack, row, production.candidate or "")


def _no_reference(message: str, remedy: str) -> Check:
    return Check(Verdict.because(Cause.NO_SOLUTION, message, next_step=remedy), "no_reference")
