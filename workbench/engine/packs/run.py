"""Runs a tester file: each row goes to the harness, its candidate to the verifier, its result to disk."""

import asyncio
import hashlib
import json
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from workbench.base.errors import UserError
from workbench.base.events import Emit, Event, Notice
from workbench.base.files import write_atomically
from workbench.base.settings import Settings, load_settings
from workbench.base.text import mask, plural
from workbench.base.verdicts import Cause, RunError, Status, Verdict
from workbench.engine.packs.attempt import Attempts
from workbench.engine.packs.command_harness import CommandHarness
from workbench.engine.packs.crew import crew_for, side_by_side
from workbench.engine.packs.events import (
    ResultsSetAside,
    RowFinished,
    RowsQueued,
    RowStarted,
)
from workbench.engine.packs.production import Harness
from workbench.engine.packs.record import STATUSES, Outcome, Result, make_record, record_line
from workbench.engine.packs.recording import recording
from workbench.engine.packs.results import OutputFolder
from workbench.engine.packs.turns import Turn
from workbench.engine.packs.variables import harness_variables, secrets_among
from workbench.formats.packs.lanes import RowDigests
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.packs.paths import SUPERSEDED
from workbench.formats.packs.tester import CommandConfig, Tester, VendorConfig, is_tester, read_tester
from workbench.gateway.keys import Keys
from workbench.lint.packs.linter import sound_pack_of
from workbench.verify.packs.policy import DENIED, decide, denial

_SWARM_JOBS = 4


@dataclass(frozen=True)
class PackOptions:
    output_dir: Path | None = None
    limit: int | None = None
    resume: bool = False
    env_file: Path | None = None
    jobs: int | None = None
    backend: str = "local"
    rows: Collection[str] = ()  # run just these, again if need be, and keep every other result


@dataclass
class Summary:
    run_id: str
    results: Path
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def verified(self) -> int:
        return self.counts["passed"] + self.counts["failed"]

    @property
    def is_complete(self) -> bool:
        return self.verified == self.counts.total()

    @property
    def verdict(self) -> Verdict:
        tally = ", ".join(f"{self.counts[status]:,} {status}" for status in STATUSES if self.counts[status])
        message = f"{plural(self.counts.total(), 'row')}: {tally}."
        if not self.is_complete:
            return Verdict(
                Status.INFRA_ERROR, None, message, next_step="Mend the causes, then resume the run."
            )
        if self.counts["failed"]:
            return Verdict.because(Cause.VERIFIER_REJECTED, message, next_step=f"See {self.results}.")
        return Verdict.passing(message)


async def run_pack(path: Path, options: PackOptions, emit: Emit) -> Summary:
    """Raises `UserError` before anything runs, or `RunError` if no row can."""
    if (path.suffix == ".jsonl" or path.stem == "manifest") and not is_tester(path):
        raise UserError(f"{path} is part of a pack. Name the tester file that runs it, such as tester.yaml.")
    tester = read_tester(path)
    pack = await asyncio.to_thread(sound_pack_of, tester, options.limit)
    rows = [row for row in pack.rows if not options.rows or row.id in options.rows]
    if not rows:
        raise UserError(f"{pack.source.path} has no row {', '.join(options.rows)}.")
    fields, settings, keys = tester.valid, load_settings(path.parent), Keys(options.env_file)
    variables = harness_variables(tester, options.env_file)
    harness = await _harness(tester, pack, options, variables, settings, keys)
    secrets = secrets_among(variables) | (keys.known_values() if fields.harness.type != "command" else set())
    output = OutputFolder(options.output_dir or path.parent / fields.run.output_dir)
    usual_jobs = _SWARM_JOBS if options.backend == "swarm" else 1
    jobs = options.jobs or fields.run.max_workers or settings.run.jobs or usual_jobs
    with (
        output.claimed(),
        recording(fields.run.id, path.parent, "run", fields.harness.type, settings, emit, secrets) as record,
    ):
        async with crew_for(pack, record.emit, jobs) as crew:
            run = _Run(Attempts(fields, pack, harness, crew, record.emit), output, secrets, jobs)
            waiting = await asyncio.to_thread(run.take_stock, rows, options)
            run.announce(waiting)
            # The one more gets its container ready while it waits for its turn.
            await side_by_side(waiting, run.run_row, jobs + 1)
        record.conclude(run.summary.verdict)
    return run.summary


async def _harness(
    tester: Tester,
    pack: Pack,
    options: PackOptions,
    variables: dict[str, str],
    settings: Settings,
    keys: Keys,
) -> Harness:
    kind, config = tester.valid.harness.type, tester.valid.harness.config
    if options.backend == "swarm":
        from workbench.engine.packs.swarm import SwarmHarness

        return await SwarmHarness.checked(tester, pack, variables)
    if isinstance(config, CommandConfig):
        return CommandHarness(config, variables, settings)
    from workbench.agents.vendor.agent import vendor_agent
    from workbench.engine.packs.vendor_harness import VendorHarness

    assert isinstance(config, VendorConfig)
    try:
        agent = vendor_agent(kind, config.model, config.version, settings, keys)
    except RunError as error:
        raise UserError(f"{tester.path}: {error.verdict.message} {error.verdict.next_step}") from None
    return VendorHarness(agent, variables, settings)


class _Run:
    def __init__(self, attempts: Attempts, output: OutputFolder, secrets: Collection[str], jobs: int) -> None:
        tester, pack = attempts.tester, attempts.pack
        self.attempts, self.tester, self.pack, self.emit = attempts, tester, pack, attempts.emit
        self.output, self.secrets = output, secrets
        self._slots = asyncio.Semaphore(jobs)
        self.summary = Summary(tester.run.id, output.results)
        self._digests = RowDigests(pack)
        described = json.dumps(tester.harness.model_dump(serialize_as_any=True), sort_keys=True)
        self._harness_digest = hashlib.sha256(described.encode()).hexdigest()
        self._notices: list[Event] = []

    def take_stock(self, rows: list[Row], options: PackOptions) -> list[Row]:
        """The rows that have yet to run."""
        if not options.resume and not options.rows:
            if folder := self.output.set_aside():
                self._notices.append(ResultsSetAside(str(folder)))
            return rows
        by_id = {row.id: row for row in rows}
        kept, moved = self.output.keep_only(
            lambda result: (
                result.row not in by_id or (not options.rows and self._stands(result, by_id[result.row]))
            )
        )
        if moved and not options.rows:
            message = (
                f"Moved to {SUPERSEDED}: {plural(moved, 'result')} of an error, a crash or a changed row."
            )
            self._notices.append(Notice(message))
        earlier = [result for result in kept.values() if result.row in by_id]
        if mixed := sum(result.harness_digest not in (None, self._harness_digest) for result in earlier):
            message = f"{plural(mixed, 'kept result')} came from other harness settings than these."
            self._notices.append(Notice(message, "warning"))
        self.summary.counts.update(result.status for result in earlier)
        return [row for row in rows if row.id not in kept]

    def _stands(self, result: Result, row: Row) -> bool:
        is_current = result.row_digest in (None, self._digests.of(row))
        is_still_denied = result.rule != DENIED or denial(decide(self.tester.verification, row)) is not None
        return result.status in ("passed", "failed", "pending") and is_current and is_still_denied

    def announce(self, waiting: list[Row]) -> None:
        for source in (self.pack.document.source, self.pack.source):
            if source.saved.is_guess:
                message = f"{source.path} is not UTF-8, and was read as {source.saved.encoding_name}."
                self.emit(Notice(message, "warning"))
        for notice in self._notices:
            self.emit(notice)
        ids = tuple(row.id for row in waiting)
        self.emit(RowsQueued(ids, self.summary.counts.total(), str(self.output.results)))

    async def run_row(self, row: Row) -> None:
        with Turn(self._slots, lambda: self.emit(RowStarted(row.id))) as turn:
            digest = await asyncio.to_thread(self._digests.of, row)
            self._store(await self.attempts.make(row, self.output.workspace(row.id), turn), digest)

    def _store(self, outcome: Outcome, digest: str) -> None:
        row = outcome.row
        record = make_record(outcome, self.pack, self.tester, (digest, self._harness_digest))
        if trajectory := outcome.production.trajectory:
            (path := self.output.trajectory(row.id)).parent.mkdir(exist_ok=True)
            path.unlink(missing_ok=True)
            write_atomically(path, mask(trajectory.to_json(), self.secrets).encode(), durable=False)
        line = record_line(record, self.secrets)
        self.output.append(line)
        result = Result.of(json.loads(line))
        self.summary.counts[result.status] += 1
        self.emit(RowFinished(row.id, result.status, result.rule, outcome.seconds, result.verdict))
