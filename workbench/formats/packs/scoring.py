"""The exact scoring rules of the three text families."""

import math
import re
import string
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Answer = str | int | float

MOST_CHOICES = len(string.ascii_uppercase)
_CHOICE_KEYWORDS = "final answer|answer|choice|option"
_CHOICE_FOCUS = re.compile(rf"(?:{_CHOICE_KEYWORDS})\s*+(?:is)?\s*+[:\-]?\s*+(.+)", re.IGNORECASE)
_ANSWER_FOCUS = re.compile(r"(?:final answer|answer)\s*+(?:is)?\s*+[:\-]?\s*+(.+)", re.IGNORECASE)
_LABEL = re.compile(rf"\s*+(?:{_CHOICE_KEYWORDS})?\s*+(?:is)?\s*+[:\-]?\s*+[(\[]?([A-Za-z])[)\].:]?\s*+")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)")
_TOKEN = re.compile("[a-z0-9]+")
_STOP_WORDS = """
    a an and are as at be because been before being by did do does due for from how if in into is it its no
    not of on or over that the their this through to was were what when where which who whom whose why with
    you your
"""
_IGNORED_TOKENS = frozenset(_STOP_WORDS.split())


@dataclass(frozen=True)
class Score:
    """A decision, the rule that made it, and the figures behind it. `reason` quotes nothing hidden."""

    passed: bool
    rule: str
    reason: str
    details: dict[str, Any]


def normalise(text: str) -> str:
    return " ".join(text.lower().split()).strip(" `\"'.,;:")


def contains(text: str, part: str) -> bool:
    """Whether `part` occurs with no word character on either side."""
    start = text.find(part) if part else -1
    while start >= 0:
        end = start + len(part)
        if not _is_word(text[max(start - 1, 0) : start]) and not _is_word(text[end : end + 1]):
            return True
        start = text.find(part, start + 1)
    return False


def _is_word(char: str) -> bool:
    return char.isalnum() or char == "_"


def _focus(text: str, pattern: re.Pattern[str]) -> str:
    """What follows the keyword on the last line that is not blank, or else that whole line."""
    lines = text.strip().splitlines()
    line = lines[-1].strip() if lines else ""
    match = pattern.search(line)
    return match[1] if match else line


def label(text: str, count: int) -> str | None:
    """The letter that the whole of `text` names, if there are that many choices."""
    match = _LABEL.fullmatch(text)
    return letter if match and (letter := match[1].upper()) in string.ascii_uppercase[:count] else None


def choices_meant(answer: Answer, choices: Sequence[str]) -> list[int]:
    """The indexes of the choices that an answer names. A number counts from zero."""
    if not isinstance(answer, str):
        return [int(answer)] if answer in range(len(choices)) else []
    if letter := label(answer, len(choices)):
        return [string.ascii_uppercase.index(letter)]
    return [index for index, choice in enumerate(choices) if normalise(choice) == normalise(answer)]


def score_multiple_choice(candidate: str, choices: Sequence[str], answers: Sequence[Answer]) -> Score:
    expected = {normalise(one) for one in answers if isinstance(one, str) and not label(one, len(choices))}
    for index in (index for answer in answers for index in choices_meant(answer, choices)):
        expected |= {string.ascii_uppercase[index], normalise(choices[index])}
    focus = _focus(candidate, _CHOICE_FOCUS)
    letter = label(candidate, len(choices)) or label(focus, len(choices))
    readings = [
        ("choice_label", label(candidate, len(choices)), "The reply is the right letter."),
        ("choice_label", label(focus, len(choices)), "The reply's last line names the right letter."),
        ("choice_text", normalise(candidate), "The reply is the text of the right choice."),
        ("choice_text", normalise(focus), "The reply's last line gives the text of the right choice."),
    ]
    details = {"focus": focus, "parsed_label": letter}
    for rule, reading, reason in readings:
        if reading and reading in expected:
            return Score(True, rule, reason, details)
    if letter or choices_meant(focus, choices):
        return Score(False, "wrong_choice", "The reply names another choice.", details)
    reason = "The reply's last line is neither a bare letter nor the text of a choice."
    return Score(False, "no_choice_named", reason, details)


def score_short_answer(candidate: str, accepted: Sequence[Answer], tolerance: float | None) -> Score:
    focus = _focus(candidate, _ANSWER_FOCUS)
    for text in dict.fromkeys((candidate, focus)):
        number, normal = None if tolerance is None else _first_number(text), normalise(text)
        for index, answer in enumerate(accepted):
            wanted = normalise(str(answer))
            if tolerance is not None and _is_close(number, _first_number(answer), tolerance):
                rule, reason = "numeric_tolerance", "The reply's first number is within the tolerance."
            elif normal and normal == wanted:
                rule, reason = "normalized_exact", "The reply equals an accepted answer."
            elif contains(normal, wanted):
                rule, reason = "answer_span", "The reply contains an accepted answer."
            else:
                continue
            return Score(True, rule, reason, {"focus": focus, "match_type": rule, "matched_index": index})
    reason = "The reply neither equals nor contains an accepted answer"
    reason += "." if tolerance is None else ", and its first number is not within the tolerance."
    return Score(False, "no_match", reason, {"focus": focus, "match_type": None, "matched_index": None})


def _first_number(value: Answer) -> float | None:
    if isinstance(value, float):
        return value  # as text, 0.00001 would be 1e-05, whose first number is 1
    match = _NUMBER.search(str(value).replace(",", ""))
    return float(match[0]) if match else None


def _is_close(given: float | None, wanted: float | None, tolerance: float) -> bool:
    if given is None or wanted is None:
        return False
    return math.isclose(given, wanted, rel_tol=1e-9, abs_tol=tolerance)


def score_free_response(
    candidate: str, accepted: Sequence[str], rejected: Sequence[str], minimum_f1: float
) -> Score:
    text, words = normalise(_spelt_out(candidate)), Counter(_tokens(candidate))
    accepted_index, accepted_f1 = _best_match(text, words, accepted)
    rejected_index, rejected_f1 = _best_match(text, words, rejected) if rejected else (None, 0.0)
    details = {
        "accepted_index": accepted_index,
        "accepted_f1": accepted_f1,
        "rejected_index": rejected_index,
        "rejected_f1": rejected_f1,
        "min_token_f1": minimum_f1,
    }
    if rejected_index is not None:
        return Score(False, "rejected_span", "The reply contains a rejected answer.", details)
    if rejected_f1 > 0 and rejected_f1 >= max(minimum_f1, accepted_f1):
        reason = f"The reply's words match a rejected answer best (F1 {rejected_f1:.2f})."
        return Score(False, "rejected_f1", reason, details)
    if accepted_index is not None:
        return Score(True, "accepted_span", "The reply contains an accepted answer.", details)
    figures = f"(F1 {accepted_f1:.2f}, minimum {minimum_f1:g})"
    if accepted_f1 > 0 and accepted_f1 >= minimum_f1:
        return Score(True, "accepted_f1", f"The reply's words match an accepted answer {figures}.", details)
    reason = f"The reply contains no accepted answer, and too few of its words match one {figures}."
    return Score(False, "no_match", reason, details)


def _best_match(text: str, words: Counter[str], answers: Sequence[str]) -> tuple[int | None, float]:
    """The index of the first answer that is contained, and the best F1 of any."""
    contained = (index for index, one in enumerate(answers) if contains(text, normalise(_spelt_out(one))))
    return next(contained, None), max(_f1(words, _tokens(one)) for one in answers)


def _spelt_out(text: str) -> str:
    return text.lower().replace("u.s.", "united states")


def _tokens(text: str) -> list[str]:
    return [word for word in _TOKEN.findall(_spelt_out(text)) if word not in _IGNORED_TOKENS]


def _f1(given: Counter[str], wanted: list[str]) -> float:
    if given.keys().isdisjoint(wanted):
        return 0.0
    return 2 * (Counter(wanted) & given).total() / (given.total() + len(wanted))
