"""Everything that the screen shows of one run. It is read on a thread."""

from dataclasses import dataclass

from screens.packs.table import ResultTable
from screens.state.run_state import RunState
from workbench.base.errors import UserError
from workbench.base.events import VerdictReached
from workbench.base.verdicts import Status
from workbench.engine.history.comparison import compare, last_pass
from workbench.engine.history.passages import Line, comparison_lines, trajectory_lines
from workbench.engine.history.story import Story, read_story
from workbench.engine.records import RunRecord

_LOG_BUDGET = 1 << 20  # bytes a source, which the timeline holds however short the lines are
_LINES_A_BLOCK = 100


@dataclass(frozen=True)
class PastRun:
    story: Story
    undecided: list[Line]  # how far it got, if it reached no verdict
    state: RunState
    rows: ResultTable
    trajectory: list[Line]
    changes: list[Line]


def read_run(record: RunRecord) -> PastRun:
    story = read_story(record, _LOG_BUDGET)
    state, rows = RunState(), ResultTable(is_proof=record.action == "prove")
    for event in story.events:
        state.apply(event)
        rows.apply(event)
    state.services = {}  # their health is over with the run
    if story.outcome.status == "killed":
        rows.apply(VerdictReached(story.diagnosis))
    trajectory = record.trajectory()
    steps = list(trajectory_lines(trajectory, _LINES_A_BLOCK)) if trajectory else []
    return PastRun(story, _undecided(story), state, rows, steps, _changes(story))


def _undecided(story: Story) -> list[Line]:
    outcome, diagnosis = story.outcome, story.diagnosis
    if outcome.status in tuple(Status):
        return []
    return [Line(outcome.brief.upper(), outcome.tone), Line(diagnosis.message), Line(diagnosis.next_step)]


def _changes(story: Story) -> list[Line]:
    try:
        return list(comparison_lines(compare(story, last_pass(story.record))))
    except UserError:
        return [Line("No other run of this task has passed, so there is none to compare with.", "muted")]
