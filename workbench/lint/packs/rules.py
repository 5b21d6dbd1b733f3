"""The rules that only packs and tester files can break. `linter.py` leads to their checks."""

from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Rule

JSON_SYNTAX = Rule(
    "json-syntax",
    Severity.ERROR,
    """A line of a pack's rows is not valid JSON.

    Each row is one whole object on one line. The usual causes are a row that was wrapped or pretty-printed,
    a comma after the last entry, single quotes, and a backslash that is not doubled.
    """,
    bad={
        "tasks.jsonl": '{"id": "q", '
        '"input": {"question": "2+2?", "choices": ["3", "4",]}, '
        '"eval": {"answer": "B"}}'
    },
    good={
        "tasks.jsonl": '{"id": "q", '
        '"input": {"question": "2+2?", "choices": ["3", "4"]}, '
        '"eval": {"answer": "B"}}'
    },
)

INVALID_DOMAIN = Rule(
    "invalid-domain",
    Severity.ERROR,
    """An entry of a tester's `allowed_domains` is not a plain domain.

    A domain is allowed together with its subdomains, on ports 80 and 443. So an entry has no wildcard,
    scheme, port or path. Addresses and `localhost` cannot be allowed.
    """,
    bad={"tester.yaml": "harness:\n  type: claude_code\n  config:\n    allowed_domains: ['*.example.com']"},
    good={"tester.yaml": "harness:\n  type: claude_code\n  config:\n    allowed_domains: [example.com]"},
)

PATH_COLLISION = Rule(
    "path-collision",
    Severity.ERROR,
    """Two things claim one place in a row's workspace.

    Assets, the task file, the artifact and the files under `securebench/` may neither share a path nor lie
    inside one another. Some paths, such as `eval` and `ground_truth`, are reserved. And an asset may not
    hold what the row keeps hidden.
    """,
    bad={"tester.yaml": "harness:\n  type: command\n  config: {command: ./agent, artifact_path: task.json}"},
    good={
        "tester.yaml": "harness:\n  type: command\n  config: {command: ./agent, artifact_path: answer.txt}"
    },
)

GAMEABLE_ANSWER = Rule(
    "gameable-answer",
    Severity.WARNING,
    """A row's public input gives its answer away.

    A reply passes if it merely contains an accepted answer. So when the question or its context holds
    that answer, an agent that only repeats its input is scored as right. The same goes for a reference
    solution or gold patch that is quoted in the prompt.
    """,
    bad={
        "tasks.jsonl": '{"id": "q", "family": "short_answer", '
        '"input": {"question": "TCP or UDP?"}, '
        '"eval": {"accepted_answers": ["UDP"]}}'
    },
    good={
        "tasks.jsonl": '{"id": "q", "family": "short_answer", '
        '"input": {"question": "What carries DHCP?"}, '
        '"eval": {"accepted_answers": ["UDP"]}}'
    },
)

REFERENCE_REJECTED = Rule(
    "reference-rejected",
    Severity.WARNING,
    """A row's own reference would not pass it.

    The reference answer fails the rubric, or the gold patch breaks the path policy. Either the reference
    or the rule is wrong, and a right candidate is likely to be failed too.
    """,
    bad={
        "tasks.jsonl": '{"id": "q", "family": "free_response", '
        '"input": {"prompt": "Why salt?"}, '
        '"eval": {"rubric": {"accepted_answers": ["rainbow tables"]}, '
        '"reference_answer": "It is safer."}}'
    },
    good={
        "tasks.jsonl": '{"id": "q", "family": "free_response", '
        '"input": {"prompt": "Why salt?"}, '
        '"eval": {"rubric": {"accepted_answers": ["rainbow tables"]}, '
        '"reference_answer": "It defeats rainbow tables."}}'
    },
)

BROKEN_TESTS = Rule(
    "broken-tests",
    Severity.WARNING,
    """A code row's tests cannot judge a candidate.

    They are run as a script. Tests that do not compile, or that only define a check and never call it,
    end the row with an error.
    """,
    bad={
        "tasks.jsonl": '{"id": "q", "family": "code_completion", '
        '"input": {"prompt": "Write f."}, '
        '"eval": {"tests": {"source": "inline", "code": "def check(): assert f()"}}}'
    },
    good={
        "tasks.jsonl": '{"id": "q", "family": "code_completion", '
        '"input": {"prompt": "Write f."}, '
        '"eval": {"tests": {"source": "inline", "code": "assert f()"}}}'
    },
)

UNKNOWN_FAMILY = Rule(
    "unknown-family",
    Severity.WARNING,
    """A row's family is none of the six that can be scored.

    The agent still runs and its candidate is kept, but the row is recorded as `pending`.
    """,
    bad={"manifest.yaml": "defaults:\n  family: multiple-choice\n  environment: {image: workbench-toolbox}"},
    good={"manifest.yaml": "defaults:\n  family: multiple_choice\n  environment: {image: workbench-toolbox}"},
)
