"""A trajectory and a comparison as lines of text, for the terminal and for the app."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from workbench.base.text import plural, printable, shorten
from workbench.base.trajectory import Step, ToolCall, Trajectory
from workbench.engine.history.comparison import Comparison
from workbench.engine.history.outcome import duration, short_id, when
from workbench.engine.history.story import PhaseResult, Story

_LONGEST_LINE = 2000
_DIFF_TONES = {"+": "success", "-": "error", "@": "muted"}


class Line(NamedTuple):
    """Its text is safe to show. The margin goes before the text, and again wherever that is wrapped."""

    text: str = ""
    tone: str = ""  # "heading", or a colour's role
    margin: str = ""


def trajectory_lines(trajectory: Trajectory, most: int) -> Iterator[Line]:
    """Of a message, command or output longer than `most` lines, the start and the end are kept."""
    yield _line(about_agent(trajectory), "muted")
    for step in trajectory.steps:
        yield Line()
        yield _line(f"{step.step_id}. {step.source}", "heading")
        yield from _block(step.reasoning_content or "", most, "muted", "   ")
        yield from _block(step.message, most, "", "   ")
        for call in step.tool_calls or ():
            yield _line(f"▸ {call.function_name}", "accent", "   ")
            yield from _block(arguments_of(call), most, "secondary", "     ")
        for output in outputs_of(step):
            yield from _block(output, most, "", "   │ ")


def about_agent(trajectory: Trajectory) -> str:
    agent, metrics = trajectory.agent, trajectory.final_metrics
    facts = [agent.name if agent.version == "unknown" else f"{agent.name} {agent.version}", agent.model_name]
    facts.append(plural(len(trajectory.steps), "step"))
    if metrics and metrics.total_prompt_tokens is not None:
        facts.append(
            f"{metrics.total_prompt_tokens:,} tokens in, {metrics.total_completion_tokens or 0:,} out"
        )
    if metrics and metrics.total_cost_usd:
        facts.append(f"${metrics.total_cost_usd:.2f}")
    return " · ".join(filter(None, facts))


def arguments_of(call: ToolCall) -> str:
    """A lone text, such as a command, reads best as it is."""
    texts = {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in call.arguments.items()
    }
    return "\n".join(text if len(texts) == 1 else f"{name}: {text}" for name, text in texts.items())


def outputs_of(step: Step) -> list[str]:
    return (
        [result.content or "(no output)" for result in step.observation.results] if step.observation else []
    )


def comparison_lines(comparison: Comparison) -> Iterator[Line]:
    for label, story in (("From", comparison.before), ("To", comparison.after)):
        yield _line(f"{label:<5} {about_run(story)}", story.outcome.tone)
    yield Line()
    yield _line(about_files(comparison), "heading" if comparison.files else "")
    for file in comparison.files or ():
        yield _line(f"{file.path} ({file.change})", "accent", "  ")
        yield from _diff_lines(file.diff)
    if comparison.instruction:
        yield from (Line(), Line("The instruction differs", "heading"))
        yield from _diff_lines(comparison.instruction)
    if comparison.rows:
        yield from (Line(), Line(f"{plural(len(comparison.rows), 'row')} ended differently", "heading"))
        for row in comparison.rows:
            tone = "success" if row.after == "passed" else "error"
            yield _line(f"{row.row}: {row.before} → {row.after}", tone, "  ")
    if comparison.phases:
        yield from (Line(), Line(f"{'Phases':<13}{'From':<22}To", "heading"))
        for phase, before, after in comparison.phases:
            tone = after.tone if after and not after.ok else ""
            yield _line(f"{phase:<11}{about_phase(before):<22}{about_phase(after)}", tone, "  ")


def about_run(story: Story) -> str:
    run = story.record
    return f"{short_id(run)}  {when(run.started)}  {run.action} ({run.agent})  {story.outcome.brief}"


def about_files(comparison: Comparison) -> str:
    if comparison.files is None:
        return "The task's files were not recorded for both runs."
    if not comparison.files:
        return "No file of the task differs. Look to the agent, the images, or chance."
    return f"{plural(len(comparison.files), 'file')} changed"


def about_phase(result: PhaseResult | None) -> str:
    if result is None:
        return "-"
    return " ".join(filter(None, (result.sign, result.note, duration(result.seconds) or "unfinished")))


def diff_tone(line: str) -> str:
    return _DIFF_TONES.get(line[:1], "")


def abridged(text: str, most: int) -> list[str]:
    lines = [shorten(line, _LONGEST_LINE) for line in text.rstrip("\n").split("\n")] if text else []
    if len(lines) <= most + 1:
        return lines
    half = most // 2
    return [*lines[:half], f"… {plural(len(lines) - 2 * half, 'line')} left out …", *lines[-half:]]


def _diff_lines(diff: Sequence[str] | None) -> Iterator[Line]:
    if diff is None:
        yield Line("Its text was not kept: it is large, binary, or may hold keys.", "muted", "    ")
    for line in diff or ():
        yield _line(shorten(line, _LONGEST_LINE), diff_tone(line), "    ")


def _block(text: str, most: int, tone: str, margin: str) -> Iterator[Line]:
    return (_line(line, tone, margin) for line in abridged(printable(text), most))


def _line(text: str, tone: str = "", margin: str = "") -> Line:
    return Line(printable(text).replace("\n", " ").expandtabs(4), tone, margin)
