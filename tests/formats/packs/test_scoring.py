import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from workbench.formats.packs import scoring

CHOICES = ["DNS", "TCP", "SMTP"]
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@pytest.mark.parametrize("answer", ["B", "b", "(B)", "tcp", " TCP. ", 1, 1.0, "option B"])
@pytest.mark.parametrize(
    ("reply", "passes"),
    [
        ("B", True),
        ("[b]", True),
        ("answer is: (B)", True),
        ("`tcp`.", True),
        ("I thought of A.\n\nThe Final Answer is - B\n\n", True),
        ("my choice: TCP", True),
        ("A", False),
        ("**B**", False),
        ("B) TCP", False),
        ("( B )", False),
        ("B\nor perhaps not", False),
        ("1", False),
        ("", False),
    ],
)
def test_every_way_to_name_a_choice_scores_alike(answer, reply, passes):
    assert scoring.score_multiple_choice(reply, CHOICES, [answer]).passed is passes


def test_a_list_of_answers_means_any_of_them():
    passes = [scoring.score_multiple_choice(reply, CHOICES, [0, "C"]).passed for reply in "ABC"]
    assert passes == [True, False, True]


def test_a_letter_is_a_label_before_it_is_a_choices_text():
    assert scoring.choices_meant("a", ["b", "a"]) == [0]
    assert scoring.choices_meant("z", ["y", "z"]) == [1]


@pytest.mark.parametrize("answer", [3, -1, 0.5, "D", "UDP"])
def test_an_answer_outside_the_choices_names_none(answer):
    assert scoring.choices_meant(answer, CHOICES) == []


@pytest.mark.parametrize(
    ("reply", "accepted", "tolerance", "rule"),
    [
        ("  LIMA. ", ["Lima"], None, "normalized_exact"),
        ("It is Lima, I think", ["quito", "lima"], None, "answer_span"),
        ("Limassol", ["lima"], None, "no_match"),
        ("sub_lima", ["lima"], None, "no_match"),
        ("3.14", [3], None, "answer_span"),
        ("1,000.4 km", [1000], 0.5, "numeric_tolerance"),
        ("1002", [1000], 0.5, "no_match"),
        ("1000.4", [1001], None, "no_match"),
        ("Step 1 gives little.\nAnswer: -6.8", ["-7"], 0.25, "numeric_tolerance"),
        ("1e3", [1000], 1, "no_match"),
        ("0.000011", [0.00001], 0.000002, "numeric_tolerance"),
        ("1", [0.00001], 0.000002, "no_match"),
        ("1000000000001", [10**12], 0, "numeric_tolerance"),
        ("9" * 400, [1], 1, "no_match"),
        ("...", ["."], None, "no_match"),
    ],
)
def test_short_answers(reply, accepted, tolerance, rule):
    score = scoring.score_short_answer(reply, accepted, tolerance)
    assert (score.rule, score.passed) == (rule, rule != "no_match")


@pytest.mark.parametrize(
    ("reply", "rejected", "minimum", "rule"),
    [
        ("The U.S. Senate decides", [], 1, "accepted_span"),
        ("senate of the united states", [], 1, "accepted_f1"),
        ("not the senate of the united states", [], 1, "accepted_f1"),
        ("states senate", [], 1, "no_match"),
        ("states senate", [], 0.8, "accepted_f1"),
        ("the", [], 0, "no_match"),
        ("united states senate, or the house", ["the house"], 1, "rejected_span"),
        ("states senate", ["senate states"], 0.8, "rejected_f1"),
        ("united states senate", ["united states house"], 0.5, "accepted_span"),
    ],
)
def test_free_responses(reply, rejected, minimum, rule):
    score = scoring.score_free_response(reply, ["United States Senate"], rejected, minimum)
    assert (score.rule, score.passed) == (rule, rule.startswith("accepted"))


@SEEDED
@given(st.text("ab_ .é1", max_size=12), st.text("ab_ .é1", min_size=1, max_size=3))
def test_containment_agrees_with_a_regular_expression(text, part):
    assert scoring.contains(text, part) == bool(re.search(rf"(?<!\w){re.escape(part)}(?!\w)", text))


@SEEDED
@given(st.text("aB1 \n.,:`(İ\0\u2028") | st.sampled_from(["answer", "Answer:", "u.s.", "the"]))
def test_any_text_is_scored_and_matches_itself(text):
    scoring.score_multiple_choice(text, CHOICES, ["B"])
    has_content = bool(scoring.normalise(text))
    assert scoring.score_short_answer(text, [text], None).passed == has_content
    assert scoring.score_free_response(text, [text], [], 1).passed == has_content


def test_a_long_run_of_spaces_does_not_stall_the_patterns():
    reply = "answer" + " " * 300_000 + "is" + " " * 300_000 + "no"
    assert not scoring.score_multiple_choice(reply, CHOICES, ["B"]).passed
