import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from click.testing import CliRunner

from tests.support.linting import Change, file, manifest, more_manifest, says
from workbench.base.errors import UserError
from workbench.cli.main import workbench
from workbench.formats.yaml_loader import load_yaml
from workbench.lint.registry import all_rules

TYPO = manifest("web_url", "web_ulr")
BROKEN = manifest("served", "Served")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GITHUB_WORKSPACE", raising=False)


def call(*args):
    return CliRunner().invoke(workbench, args, standalone_mode=False, catch_exceptions=False)


def test_text_shows_the_line_with_the_place_marked():
    (TYPO + manifest("Save", "保存")).write(Path("a"))
    assert call("lint").stdout == (
        "a/task.yaml:6:8: warning[unknown-variable] Nothing sets `web_ulr`.\n"
        "   6 |   保存 {{web_ulr}}/flag as /tmp/answer.txt.\n"
        "     |          ^^^^^^^\n"
        "  help: Did you mean `web_url`?\n"
        "\n"
        "Checked 1 task: 1 warning. `--fix` mends 1.\n"
    )


def test_a_tasks_text_never_reaches_the_terminal_as_control_codes():
    (more_manifest('"\\e]0;a\\a\\e[2J": 1') + file("solution.sh", "fi \x1b[2J\n")).write(Path("a\x1b[31m"))
    for output in ("text", "github"):
        result = CliRunner().invoke(workbench, ["lint", "--format", output], color=output != "text")
        assert "unknown-key" in result.stdout
        assert not {"\x1b", "\a"} & set(result.stdout)


@pytest.mark.parametrize(
    ("change", "flags", "code"),
    [
        (Change(), ["--strict"], 0),
        (TYPO, [], 0),
        (TYPO, ["--strict"], 1),
        (TYPO, ["--strict", "--fix"], 0),
        (BROKEN, [], 1),
    ],
)
def test_exit_codes(change, flags, code):
    change.write(Path("a"))
    assert call("lint", "a", *flags).return_value == code


def test_one_bad_task_never_stops_the_others():
    file("task.yaml", b"\x00\x01\x02").write(Path("a"))
    file("workbench.toml", "[lint]\nignore = ['unknown-kye']").write(Path("b"))
    file("workbench.toml", "[lint").write(Path("c"))
    TYPO.write(Path("d"))
    result = call("lint", ".", "d/solution.sh", "--format", "json")
    found = json.loads(result.stdout)["diagnostics"]
    assert [(each["path"], each["rule"]) for each in found] == [
        ("a/task.yaml", "yaml-syntax"),
        ("d/task.yaml", "unknown-variable"),
    ]
    assert "Did you mean `unknown-key`?" in result.stderr
    assert "c/workbench.toml" in result.stderr
    assert result.return_value == 2


def test_a_large_folder_is_reported_whole_and_in_order():
    names = [f"{number:03}" for number in range(125)]
    for name in names:
        file("task.yaml", "[").write(Path(name))
    result = subprocess.run(
        [sys.executable, "-m", "workbench", "lint", "--format", "json"], capture_output=True
    )
    assert [Path(found["path"]).parent.name for found in json.loads(result.stdout)["diagnostics"]] == names


@pytest.mark.parametrize(("path", "words"), [(".", "workbench new"), ("absent", "does not exist")])
def test_nothing_to_lint_is_a_wrong_call(path, words):
    with pytest.raises(UserError, match=words):
        call("lint", path)


def test_sarif_places_each_result_and_describes_each_rule():
    TYPO.write(Path("é 1"))
    [run] = json.loads(call("lint", "--format", "sarif").stdout)["runs"]
    [result] = run["results"]
    assert (result["ruleId"], result["level"]) == ("unknown-variable", "warning")
    assert result["locations"][0]["physicalLocation"] == {
        "artifactLocation": {"uri": "%C3%A9%201/task.yaml"},
        "region": {"startLine": 6, "startColumn": 10, "endLine": 6, "endColumn": 17},
    }
    assert {"unknown-variable", "gameable-answer"} <= {rule["id"] for rule in run["tool"]["driver"]["rules"]}


def test_a_github_annotation_is_one_escaped_line():
    TYPO.write(Path("a,b%"))
    assert call("lint", "--format", "github").stdout == (
        "::warning file=a%2Cb%25/task.yaml,line=6,endLine=6,col=10,endColumn=17,title=unknown-variable"
        "::Nothing sets `web_ulr`.%0ADid you mean `web_url`?\n"
    )


def test_every_rule_explains_itself():
    for name, rule in all_rules().items():
        text = call("lint", "--explain", name).stdout
        assert all(part in text for part in (rule.summary, "Bad", "Good")), name
    with pytest.raises(UserError, match="`hardcoded-host`"):
        call("lint", "--explain", "hard-coded-hosts")


def test_lint_loads_nothing_heavy():
    more_manifest("license: MIT").write(Path("a"))
    command = [sys.executable, "-X", "importtime", "-m", "workbench", "lint"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "ruamel.yaml" in loaded
    assert not loaded & {
        "pydantic",
        "textual",
        "rich",
        "aiodocker",
        "aiohttp",
        "docker",
        "jsonschema",
        "license_expression",
    }


def test_the_pre_commit_hook_is_a_call_that_works():
    [hook] = load_yaml(Path(__file__).parents[2] / ".pre-commit-hooks.yaml").root.value
    BROKEN.write(Path("tasks/a"))
    program, *args = hook["entry"].split()
    assert (program, call(*args).return_value) == ("workbench", 1)


@pytest.mark.parametrize("kind", ["tester", "pack", "row"])
def test_each_schema_is_a_json_schema(kind):
    jsonschema.Draft202012Validator.check_schema(json.loads(call("schema", kind).stdout))


def test_the_task_schema_takes_what_the_linter_takes_and_marks_a_typo():
    validator = jsonschema.Draft202012Validator(json.loads(call("schema").stdout))
    extras = (
        "x-a: 1\nauthor_name: {name: a}\ntags: [1]\nmodels: {a: b, c: {model: d}}\negress: {allow: [a.test]}"
    )
    task = load_yaml(more_manifest(extras).write(Path("a")).path / "task.yaml").root.value
    validator.validate(task)
    for wrong in ({"name": "A"}, {"solution": {"scirpt": "a"}}, {"ports": {"web": [0]}}, {"licence": "MIT"}):
        assert not validator.is_valid(task | wrong), wrong


def test_preview_fills_in_what_it_can():
    says("{{ user }} {{later}}").write(Path("a"))
    reply = json.loads(call("preview", "a", "--json", "--var", "user=a=b").stdout)
    assert reply["instruction"] == "Save http://localhost:8000/flag as /tmp/answer.txt.\na=b {{later}}\n"
    assert reply["variables"]["user"] == {"value": "a=b", "source": "--var"}
    assert reply["unresolved"] == ["later"]
    assert ["later", "UNRESOLVED"] in [
        line.split()[:2] for line in call("preview", "a/task.yaml").stdout.splitlines()
    ]


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (Change(), ["--var", "user"], "KEY=VALUE"),
        (Change(), ["--variant", "b"], "single"),
        (BROKEN, [], "task.yaml:1:7: `name`"),
    ],
)
def test_preview_says_why_it_cannot(change, flags, words):
    change.write(Path("a"))
    with pytest.raises(UserError, match=words):
        call("preview", "a", *flags)
