"""Takes one row through the verifier policy, the harness and the verifier."""

import asyncio
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from workbench.base.events import Emit, Event
from workbench.base.verdicts import RunError
from workbench.engine.packs.crew import Crew
from workbench.engine.packs.events import CommandDecided, about_row
from workbench.engine.packs.production import Assignment, Harness, Production
from workbench.engine.packs.record import Outcome
from workbench.engine.packs.turns import Turn
from workbench.engine.packs.workspace_copy import wipe
from workbench.formats.packs.families import FAMILIES
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.packs.tester import TesterFields
from workbench.gateway.traffic import Traffic
from workbench.verify.packs.checks import Check
from workbench.verify.packs.policy import decide, denial
from workbench.verify.packs.verifier import verify


@dataclass(frozen=True)
class Attempts:
    tester: TesterFields
    pack: Pack
    harness: Harness
    crew: Crew
    emit: Emit

    async def make(self, row: Row, kept_at: Path, turn: Turn) -> Outcome:
        """Whatever goes wrong with the row is part of its outcome."""
        decisions = decide(self.tester.verification, row)
        for decision in decisions:
            self.emit(CommandDecided(row.id, **asdict(decision)))
        if refused := denial(decisions):
            return Outcome(row, Production(), refused, True, decisions, await turn.seconds(), None)
        traffic, labelled = Traffic(), about_row(row.id, self.emit)

        def emit(event: Event) -> None:
            traffic.add(event)
            labelled(event)

        production, is_verified = Production(), False
        try:
            async with self.crew.stage(row, emit) as stage:
                await asyncio.to_thread(wipe, kept_at)
                assignment = Assignment(self.pack, row, self.tester.harness.config, stage, kept_at, turn)
                production = await self.harness.produce(assignment)
                check = production.failure
                if production.candidate is not None and row.family in FAMILIES:
                    check, is_verified = await verify(stage, self.pack, row, production.candidate), True
        except RunError as error:
            check = Check(error.verdict, str(error.verdict.cause))
        if check and not check.verdict.passed:
            denied = [
                replace(item, text=item.text.replace("egress.allow", "allowed_domains"))
                for item in traffic.evidence()
            ]
            check = replace(check, verdict=check.verdict.with_evidence(*denied))
        workspace = kept_at if kept_at.exists() else None
        return Outcome(row, production, check, is_verified, decisions, await turn.seconds(), workspace)
