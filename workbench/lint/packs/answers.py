"""Checks on what a row counts as right: that something can pass, and that not just anything does."""

import json
import re
import string
import symtable
import warnings
from collections.abc import Iterator

from workbench.formats.packs import scoring
from workbench.formats.packs.families import (
    CodeCompletion,
    FreeResponse,
    MultipleChoice,
    RepoPatch,
    ShortAnswer,
)
from workbench.formats.packs.lanes import reference
from workbench.formats.packs.pack import Row
from workbench.formats.packs.text_rows import score_text
from workbench.formats.wording import described, did_you_mean
from workbench.lint.packs.faults import Fault

_ANNOUNCED = re.compile(r"(?i:\banswer\s*(?:is\b:?|[:=]))\s*[(\[]?([A-Z]\b(?! \w)|[^.)\]\n]+)")
_HAS_KEYWORD = re.compile("answer|choice|option|\n")  # a last line may be a bare answer
# A line at the top level that does more than define, import or assign a literal.
_ACTS = re.compile(r"^(?!(?:def|async|class|import|from)\s|\w+ *=[^(;\n]*$)[^\s#@)\]}\"']|^\S.*;", re.M)
_SHORTEST_SOLUTION = 20
_COMPILED_CHARACTERS = 2 << 20  # compiling all the tests of a large pack would take seconds


def answer_faults(row: Row) -> Iterator[Fault]:
    match spec := row.spec:
        case MultipleChoice():
            yield from _answers_outside(row, spec)
            yield from _announced_choice(spec)
        case ShortAnswer():
            yield from _echoes(row, spec)
            yield from _unmatchable(spec)
        case FreeResponse():
            yield from _echoes(row, spec)
            if (text := reference(row)) and not (score := score_text(spec, text)).passed:
                message = f"The reference answer fails the rubric. {score.reason}"
                yield _rejected("reference_answer", message, "Accept a phrase that it uses, or reword it.")
        case CodeCompletion():
            yield from _quoted_solution(row, "reference solution")
            yield from _idle_tests(spec.eval.tests.code, compiling=row.span.start < _COMPILED_CHARACTERS)
        case RepoPatch():
            yield from _quoted_solution(row, "gold patch")
            if (text := reference(row)) and (screened := spec.eval.policy.screen(text)).failure_reason:
                remedy = "Change the patch, or allow for it in `eval.candidate_policy`."
                yield _rejected("gold_patch", screened.message, remedy)


def _rejected(key: str, message: str, remedy: str) -> Fault:
    return Fault("reference-rejected", ("eval", key), message, remedy, is_error=False)


def _gameable(key: str, message: str, remedy: str) -> Fault:
    return Fault("gameable-answer", ("input", key), message, remedy, is_error=False)


def _answers_outside(row: Row, spec: MultipleChoice) -> Iterator[Fault]:
    choices, answers = spec.input.choices, spec.eval.answer
    strays = [index for index, answer in enumerate(answers) if not scoring.choices_meant(answer, choices)]
    for index in strays:
        answer, last = answers[index], len(choices) - 1
        keys = (
            ("eval", "answer", index) if isinstance(row.data["eval"]["answer"], list) else ("eval", "answer")
        )
        remedy = f"Write a letter from A to {string.ascii_uppercase[last]}, or the text of a choice."
        if isinstance(answer, str):
            remedy = did_you_mean(answer, choices, remedy)
        else:
            remedy = f"A number is an index, from 0 to {last}. To name a choice by its text, quote it."
        message = f"The answer, {described(answer)}, is none of the {len(choices)} choices."
        is_extra_spelling = isinstance(answer, str) and len(answer) > 1 and len(strays) < len(answers)
        yield Fault("invalid-value", keys, message, remedy, is_error=not is_extra_spelling)


def _announced_choice(spec: MultipleChoice) -> Iterator[Fault]:
    question = spec.input.question
    if not _HAS_KEYWORD.search(question.lower()):
        return
    if any(score_text(spec, text).passed for text in (question, *_ANNOUNCED.findall(question))):
        yield _gameable("question", "The question names the right choice.", "Take the answer out of it.")


def _echoes(row: Row, spec: ShortAnswer | FreeResponse) -> Iterator[Fault]:
    for key, value in row.data["input"].items():
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        if value is not None and (score := score_text(spec, text)).passed:
            message = f"A reply that only repeats `input.{key}` passes, by the rule `{score.rule}`."
            yield _gameable(key, message, "Reword it, or ask for something that has to be worked out.")


def _unmatchable(spec: ShortAnswer) -> Iterator[Fault]:
    for index, answer in enumerate(spec.eval.accepted_answers):
        if not scoring.normalise(str(answer)):
            message = f"No reply can match {described(answer)}, since scoring strips such punctuation."
            keys = ("eval", "accepted_answers", index)
            yield Fault("invalid-value", keys, message, "Ask for its name in words.", is_error=False)


def _quoted_solution(row: Row, what: str) -> Iterator[Fault]:
    solution = " ".join((reference(row) or "").split())
    if len(solution) >= _SHORTEST_SOLUTION:
        for key, value in row.data["input"].items():
            if isinstance(value, str) and solution in " ".join(value.split()):
                yield _gameable(key, f"`input.{key}` holds the whole {what}.", "Take it out.")


def _idle_tests(code: str, *, compiling: bool) -> Iterator[Fault]:
    keys = ("eval", "tests", "code")
    try:
        if compiling:
            with warnings.catch_warnings(action="ignore"):
                symtable.symtable(code, "tests", "exec")  # quicker than `ast`
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        remedy = "Correct them, unless the image's Python is newer than this one and accepts them."
        yield Fault("broken-tests", keys, f"The tests do not compile: {error}.", remedy, is_error=False)
        return
    if not _ACTS.search(code):
        message = "The tests only define things, so none of them runs."
        yield Fault("broken-tests", keys, message, "End them with a call to their check.", is_error=False)
