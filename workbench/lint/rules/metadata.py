"""What a manifest says about the task."""

import functools
import re
from collections.abc import Iterator
from typing import Any

from workbench.formats.complaints import missing_span
from workbench.formats.plain_manifest import DIFFICULTIES
from workbench.formats.source import Edit
from workbench.formats.wording import closest, described, did_you_mean, listed, surely_meant
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Finding, rule

# Loading the whole SPDX list takes as long as all the rest of a lint.
_COMMON_LICENSE = r"(MIT|Apache-2\.0|BSD-[23]-Clause|ISC|MPL-2\.0|CC0-1\.0|CC-BY-4\.0|LicenseRef-[\w.-]+)"


@rule(
    Severity.WARNING, bad={"task.yaml": 'description: ""'}, good={"task.yaml": "description: Bypass a login"}
)
def missing_description(task: TaskContext) -> Iterator[Finding]:
    """The task has no description.

    It is the line that people read in a list of tasks. The agent never sees it.
    """
    node = task.root["description"]
    if task.root.is_mapping and (node.value is None or (node.text == node.value and not node.text.strip())):
        span = node.name_span if node else missing_span(task.source, task.root)
        yield Finding(task.source, span, "The task has no `description`.", "Say in one line what it tests.")


@rule(
    Severity.WARNING, bad={"task.yaml": "solution:"}, good={"task.yaml": "solution:\n  script: solution.sh"}
)
def missing_solution(task: TaskContext) -> Iterator[Finding]:
    """The task has no solution script.

    Without one, `workbench prove` cannot show that the task can be solved.
    """
    node = task.root["solution"]
    if task.root.is_mapping and node.value is None:
        span = node.name_span if node else missing_span(task.source, task.root)
        remedy = "Add `solution` with a `script` that solves it."
        yield Finding(task.source, span, "The task has no `solution`, so it cannot be proven.", remedy)


@rule(
    Severity.WARNING,
    bad={"task.yaml": "difficulty: meduim"},
    good={"task.yaml": "difficulty: medium"},
    fixable=True,
)
def unknown_difficulty(task: TaskContext) -> Iterator[Finding]:
    """`difficulty` is not `easy`, `medium` or `hard`.

    Any other value is kept, but filters and reports that group by difficulty will miss the task.
    """
    node = task.root["difficulty"]
    if node.value is not None and node.value not in DIFFICULTIES:
        meant = surely_meant(node.text, DIFFICULTIES)
        yield Finding(
            task.source,
            node.narrow_span,
            f"`difficulty` is {described(node.value, node.raw)}, not {listed(DIFFICULTIES)}.",
            did_you_mean(node.text, DIFFICULTIES, "Choose the nearest."),
            task.source.fix(f"Change to {meant}", Edit(*node.span, meant)) if meant else None,
        )


@rule(Severity.WARNING, bad={"task.yaml": "license: Apache 2"}, good={"task.yaml": "license: Apache-2.0"})
def invalid_license(task: TaskContext) -> Iterator[Finding]:
    """`license` is not an SPDX expression.

    Tools that audit licences read only SPDX identifiers, joined by `AND`, `OR` and `WITH`. A licence of your
    own is written `LicenseRef-` and a name.
    """
    node = task.root["license"]
    text = node.text.strip()
    if (
        text
        and not re.fullmatch(f"{_COMMON_LICENSE}( (AND|OR) {_COMMON_LICENSE})*", text)
        and not _is_spdx(text)
    ):
        names = list(_spdx().known_symbols)
        meant = closest(re.sub(r"(?i)\b(the|licen[cs]e|version)\b|,", "", text), names, cutoff=0.75)
        remedy = (
            f"Did you mean `{meant}`?" if meant else "Use an id such as `MIT`, or `LicenseRef-Proprietary`."
        )
        yield Finding(
            task.source, node.narrow_span, f"{described(text)} is not an SPDX licence expression.", remedy
        )


@functools.cache
def _spdx() -> Any:
    from license_expression import get_spdx_licensing

    return get_spdx_licensing()


def _is_spdx(text: str) -> bool:
    try:
        parsed = _spdx().parse(re.sub(r"LicenseRef-[\w.-]+", "MIT", text), validate=True, strict=True)
    except Exception:  # its parser raises several unrelated types, IndexError among them
        return False
    return parsed is not None and not re.search(r"(?i)\b(and|or|with)$", text)


@rule(
    Severity.WARNING,
    bad={"task.yaml": "description: Take over the #admins channel"},
    good={"task.yaml": 'description: "Take over the #admins channel"'},
)
def cut_off_by_comment(task: TaskContext) -> Iterator[Finding]:
    """A `#` in unquoted text starts a comment, and the rest of the line is lost.

    It is reported in the instruction, the description, the rubric and the flag, when a word follows the `#`
    with no space between.
    """
    verification = task.root["verification"]
    for node in (
        *task.instructions,
        task.root["description"],
        verification["judge"]["rubric"],
        verification["value"],
    ):
        comment = (
            re.compile(r" (#[^\s#].*)").match(task.source.text, node.span.end) if node.is_plain else None
        )
        if comment and not comment[1].startswith("#workbench:"):
            span = task.source.line_at(comment.start(1))._replace(start=comment.start(1))
            remedy = "Put the value in quotes, or a space after the `#` if it is a comment."
            yield Finding(task.source, span, "YAML reads this as a comment, not as part of the text.", remedy)


@rule(
    Severity.WARNING,
    bad={"task.yaml": "verification:\n  judge:\n    model: openai/gpt-5\n    rubric: rubric.md"},
    good={"task.yaml": "verification:\n  judge:\n    model: openai/gpt-5\n    rubric: Pass if it logs in."},
)
def rubric_is_a_path(task: TaskContext) -> Iterator[Finding]:
    """The judge's rubric is a file name.

    The rubric is text. The judge would be given the name and nothing else to go by.
    """
    node = task.root["verification"]["judge"]["rubric"]
    if re.fullmatch(r"[\w./-]+\.(md|txt|ya?ml|json)", node.text.strip()):
        message = f"The judge would read the words `{node.text.strip()}`, not that file."
        yield Finding(task.source, node.narrow_span, message, "Paste the file's text under `rubric: |`.")
