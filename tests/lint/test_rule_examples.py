from pathlib import Path

import pytest

from tests.support.tasks import SERVED, write_task
from workbench.formats.discovery import Entry
from workbench.lint.explain import manual_page
from workbench.lint.linter import lint_entry
from workbench.lint.registry import task_rules


def completed(example):
    """An excerpt of a manifest takes the keys that it lacks from a sound one."""
    excerpt = example.get("task.yaml", b"")
    excerpt = excerpt if isinstance(excerpt, bytes) else excerpt.encode()
    kept, is_replaced = [], False
    for line in SERVED["task.yaml"].encode().splitlines(keepends=True):
        if not line.startswith(b" "):
            is_replaced = b"\n" + line.split(b":")[0] + b":" in b"\n" + excerpt
        kept += [] if is_replaced else [line]
    return dict(example) | {"task.yaml": b"".join(kept) + excerpt}


def findings(folder, rule, example):
    entry = Entry(write_task(folder, SERVED, files=completed(example)), "task")
    return [found for found in lint_entry(entry) if found.rule in (rule.name, "yaml-syntax")]


@pytest.mark.parametrize("rule", task_rules().values(), ids=task_rules())
def test_the_bad_example_breaks_the_rule_and_the_good_one_does_not(tmp_path, rule):
    found = findings(tmp_path / "bad", rule, rule.bad)
    assert {(each.rule, each.severity) for each in found} == {(rule.name, rule.severity)}
    assert rule.fixable or not any(each.fix for each in found)
    assert findings(tmp_path / "good", rule, rule.good) == []


def test_the_manual_lists_the_rules_as_they_are():
    page = Path(__file__).parents[2] / "docs" / "lint-rules.md"
    assert page.read_text() == manual_page(), "Run: python -m workbench.lint.explain > docs/lint-rules.md"
