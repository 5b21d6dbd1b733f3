"""Proves many tasks and packs, once or again on each save."""

import asyncio
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from workbench.base.concurrency import together, uninterrupted
from workbench.base.errors import UserError
from workbench.base.events import Emit, Event
from workbench.base.verdicts import Verdict
from workbench.engine.options import RunOptions
from workbench.engine.packs.events import RowFinished
from workbench.engine.proof import prove_task
from workbench.engine.records import RunRecord
from workbench.engine.session import Session
from workbench.formats.discovery import Entry, discover


@dataclass(frozen=True)
class Proof:
    name: str  # a task's, or `pack/row`
    folder: Path
    verdict: Verdict
    run_dir: Path | None
    seconds: float


def find_entries(paths: Sequence[Path]) -> list[Entry]:
    entries: list[Entry] = []
    for path in paths:
        if not (found := discover(path)):
            raise UserError(f"There is no task or pack in {path}. `workbench new NAME` makes one.")
        entries += found
    return list(dict.fromkeys(entries))


def default_jobs() -> int:
    return max(2, min(8, os.cpu_count() or 2))


class Campaign:
    def __init__(
        self,
        options: RunOptions,
        *,
        repeat: int,
        jobs: int,
        listener: Callable[[str], Emit],
        on_proof: Callable[[Proof], None],
    ) -> None:
        self._options, self._repeat, self._jobs = options, repeat, jobs
        self._listener, self._on_proof = listener, on_proof
        self._slots = asyncio.Semaphore(jobs)
        self._one_pack = asyncio.Lock()  # a pack fills the slots with its own rows

    async def prove(self, entries: Sequence[Entry]) -> list[Proof]:
        tasks = await together(*(self._prove_task(e.path) for e in entries if e.kind == "task"))
        packs = await together(*(self._prove_pack(e.path) for e in entries if e.kind == "pack"))
        return [*tasks, *(row for rows in packs for row in rows)]

    async def watch(self, entries: Sequence[Entry], on_idle: Callable[[], None]) -> None:
        """Until cancelled. A task's environment stays up from its first edit, or if it is the only one."""
        from watchfiles import awatch

        sessions: dict[Path, Session] = {}
        edits: asyncio.Queue[set[Path]] = asyncio.Queue()

        async def collect() -> None:
            async for changes in awatch(*(entry.path for entry in entries), debounce=400):
                edits.put_nowait({Path(path).resolve() for _, path in changes if _is_authored(Path(path))})

        async def repeat_proofs() -> None:
            if len(entries) == 1:
                await self._refresh(entries[0], set(), sessions)
            else:
                await self.prove(entries)
            while True:
                on_idle()
                touched: dict[Entry, set[Path]] = {}
                while not touched or not edits.empty():
                    for path in await edits.get():
                        for entry in (e for e in entries if path.is_relative_to(e.path.resolve())):
                            touched.setdefault(entry, set()).add(path)
                await together(*(self._refresh(entry, paths, sessions) for entry, paths in touched.items()))

        try:
            await together(collect(), repeat_proofs())
        finally:
            await uninterrupted(together(*(session.close() for session in sessions.values())))

    async def _refresh(self, entry: Entry, changed: set[Path], sessions: dict[Path, Session]) -> None:
        if entry.kind == "pack" or self._repeat > 1:
            await self.prove([entry])
            return
        if entry.path not in sessions:
            sessions[entry.path] = Session(entry.path, self._options, self._listener(entry.path.name))
        session = sessions[entry.path]
        async with self._slots:
            began = time.monotonic()
            verdict = await session.refresh(changed)
        self._report(entry.path, verdict, session.record, time.monotonic() - began)

    async def _prove_task(self, folder: Path) -> Proof:
        outcome = await prove_task(
            folder, self._options, self._repeat, self._slots, self._listener(folder.name)
        )
        return self._report(folder, outcome.verdict, outcome.record, outcome.seconds)

    async def _prove_pack(self, folder: Path) -> list[Proof]:
        from workbench.engine.packs.proof import prove_pack

        seconds: dict[str, float] = {}
        listen = self._listener(folder.name)

        def timing(event: Event) -> None:
            if isinstance(event, RowFinished):
                seconds[event.row] = event.seconds
            listen(event)

        async with self._one_pack:
            rows = await prove_pack(folder, timing, self._jobs, self._repeat)
        proofs = [
            Proof(
                f"{folder.name}/{row.row}".removesuffix("/"),
                folder,
                row.verdict,
                row.run_dir,
                seconds.get(row.row, 0),
            )
            for row in rows
        ]
        for proof in proofs:
            self._on_proof(proof)
        return proofs

    def _report(self, folder: Path, verdict: Verdict, record: RunRecord | None, seconds: float) -> Proof:
        proof = Proof(
            record.task if record else folder.name,
            folder,
            verdict,
            record.folder if record else None,
            seconds,
        )
        self._on_proof(proof)
        return proof


def _is_authored(path: Path) -> bool:
    """Not the scratch file of an atomic save, nor a folder whose content changed."""
    return (
        not path.name.startswith(".workbench-") and path.name != "4913" and not path.is_dir()
    )  # vim's probe
