"""The one way out for a session's events: keys are masked, then the record and the listener get them."""

from dataclasses import replace
from pathlib import Path

from workbench.base.events import Emit, Event, Output, Provisioned, RunStarted, VerdictReached
from workbench.base.text import mask
from workbench.base.trajectory import Trajectory
from workbench.base.verdicts import Verdict
from workbench.engine.diagnosis import Clues
from workbench.engine.recorder import Recorder
from workbench.engine.records import RunRecord
from workbench.gateway.keys import Keys


class Journal:
    def __init__(self, listener: Emit) -> None:
        self.keys = Keys()
        self._listener = listener
        self._recorder: Recorder | None = None
        self._clues = Clues()

    @property
    def record(self) -> RunRecord | None:
        return self._recorder.record if self._recorder else None

    def __call__(self, event: Event) -> None:
        if isinstance(event, Output | Provisioned) and (keys := self.keys.known_values()):
            if isinstance(event, Provisioned):
                event = replace(
                    event, values={name: mask(value, keys) for name, value in event.values.items()}
                )
            else:
                event = replace(event, lines=tuple(mask("\n".join(event.lines), keys).split("\n")))
        self._clues.add(event)
        if self._recorder:
            self._recorder(event)
        self._listener(event)

    def begin(self, name: str, folder: Path, action: str, agent: str) -> None:
        """Starts a new record. It also takes what follows its verdict, such as teardown."""
        self.close()
        if action != "verify":
            self._clues = Clues()
        self._recorder = Recorder(
            name, folder, action, agent, lambda text: mask(text, self.keys.known_values())
        )
        self._recorder.save_task_files(folder)
        self(RunStarted(self._recorder.record.id, name, action, agent))

    def conclude(self, verdict: Verdict, instruction: str | None, trajectory: Trajectory | None) -> Verdict:
        assert self._recorder, "begin() comes first"
        if verdict.cause:
            verdict = verdict.with_evidence(*self._clues.evidence())
        verdict = _masked(verdict, self.keys.known_values())
        if trajectory:
            self._recorder.save_trajectory(trajectory)
        self._recorder.save_result(verdict, instruction)
        if self._recorder.trouble:
            verdict = verdict.with_warnings(self._recorder.trouble)
        self(VerdictReached(verdict))
        return verdict

    def conclude_quietly(self, verdict: Verdict, instruction: str | None) -> None:
        """For an action that decided nothing: its record must not look like a killed run's."""
        assert self._recorder, "begin() comes first"
        self._recorder.save_result(verdict, instruction)

    def close(self) -> None:
        if self._recorder:
            self._recorder.close()


def _masked(verdict: Verdict, keys: set[str]) -> Verdict:
    evidence = tuple(replace(item, text=mask(item.text, keys)) for item in verdict.evidence)
    return replace(verdict, message=mask(verdict.message, keys), evidence=evidence)
