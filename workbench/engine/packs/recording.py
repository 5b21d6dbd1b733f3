"""Gives a pack's run or proof a run record, as a task's has."""

import asyncio
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from workbench.base.events import Emit, Event, Notice, Output, RunStarted, VerdictReached
from workbench.base.settings import Settings
from workbench.base.text import mask
from workbench.base.verdicts import RunError, Verdict
from workbench.engine.recorder import Recorder
from workbench.engine.records import prune
from workbench.formats.packs.paths import OUTPUT_NAMES


@dataclass(frozen=True)
class Recording:
    emit: Emit
    conclude: Callable[[Verdict], None]
    folder: Path


@contextmanager
def recording(
    name: str,
    folder: Path,
    action: str,
    agent: str,
    settings: Settings,
    listener: Emit,
    secrets: Collection[str] = (),
) -> Iterator[Recording]:
    recorder = Recorder(name, folder.absolute(), action, agent)

    def emit(event: Event) -> None:
        if secrets and isinstance(event, Output):
            event = replace(event, lines=tuple(mask(line, secrets) for line in event.lines))
        recorder(event)
        listener(event)

    def conclude(verdict: Verdict) -> None:
        recorder.save_result(verdict, None)
        emit(VerdictReached(verdict))

    recorder.save_task_files(folder, OUTPUT_NAMES)
    emit(RunStarted(recorder.record.id, name, action, agent))
    try:
        yield Recording(emit, conclude, recorder.record.folder)
    except asyncio.CancelledError:
        conclude(Verdict.cancelled())
        raise
    except RunError as error:
        conclude(error.verdict)
        raise
    finally:
        recorder.close()
        if recorder.trouble:
            listener(Notice(recorder.trouble, "warning"))
        prune(settings.history.keep)
