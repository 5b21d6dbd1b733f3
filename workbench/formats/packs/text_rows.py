"""Scores a reply against a row of one of the three text families."""

from workbench.formats.packs import scoring
from workbench.formats.packs.families import FreeResponse, MultipleChoice, ShortAnswer

TextRow = MultipleChoice | ShortAnswer | FreeResponse


def score_text(spec: TextRow, reply: str) -> scoring.Score:
    if isinstance(spec, MultipleChoice):
        return scoring.score_multiple_choice(reply, spec.input.choices, spec.eval.answer)
    if isinstance(spec, ShortAnswer):
        return scoring.score_short_answer(reply, spec.eval.accepted_answers, spec.eval.tolerance)
    rubric = spec.eval.rubric
    return scoring.score_free_response(
        reply, rubric.accepted_answers, rubric.rejected_answers, rubric.min_token_f1
    )
