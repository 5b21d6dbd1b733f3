"""Runs one task from the command line."""

from contextlib import suppress
from pathlib import Path

from workbench.base.verdicts import Verdict
from workbench.cli.interrupts import run_interruptibly
from workbench.cli.progress import ProgressDisplay
from workbench.cli.report import console, diagnosis, print_json, verdict_fields
from workbench.engine.options import RunOptions
from workbench.engine.session import Session


def run_task(folder: Path, options: RunOptions, *, as_json: bool, logs: bool, quiet: bool) -> int:
    with ProgressDisplay(phases=True, sources=None if logs else ("agent",), quiet=quiet) as display:
        session = Session(folder, options, display.listener())

        async def run() -> None:
            try:
                await session.run()
            finally:
                await session.close()

        with suppress(KeyboardInterrupt):
            run_interruptibly(run())
    verdict, record = session.verdict or Verdict.cancelled(), session.record
    name = record.task if record else folder.name
    if as_json:
        fields = {"task": name, "status": verdict.status, "instruction": session.instruction}
        print_json(fields | verdict_fields(verdict, record.folder if record else None))
    else:
        console().print(diagnosis(name, verdict))
        if record and verdict.cause:
            console().print(f"  Logs and timeline: workbench runs show {record.id}", style="dim")
    return verdict.exit_code
