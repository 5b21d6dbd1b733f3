import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.packs import FIX, MANIFEST, REPOSITORY, choice, code, new_file, patch, terminal, write_pack
from tests.support.tasks import write_task
from workbench.base.folders import samples_folder
from workbench.formats.packs.scaffold import pack_files
from workbench.lint.packs import rules
from workbench.lint.packs.linter import lint_pack
from workbench.lint.rule import Rule

FILES = {
    "assets/a.txt": "a",
    "assets/d/b.txt": "b",
    "hidden/check.sh": "true\n",
    "image/Dockerfile": REPOSITORY,
}
CONFIG = "    timeout_seconds: 60\n"


def line_of(diagnostic):
    return diagnostic.path.read_text().splitlines()[diagnostic.line - 1]


def found(folder):
    """Each diagnostic as its severity, its rule and the text that it underlines."""
    return [f"{d.severity} {d.rule} {line_of(d)[d.column - 1 : d.end_column - 1]}" for d in lint_pack(folder)]


def short(question, *answers, **more):
    return {
        "id": "s",
        "family": "short_answer",
        "input": {"question": question, **more},
        "eval": {"accepted_answers": answers},
    }


def with_assets(*assets):
    return choice("q", assets=assets)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ('{"id": "q", "input": {"a": 1,}}', "error json-syntax }"),
        ('{"id": NaN}', "error json-syntax {"),
        ('{"id": "q", "id": "r"}', 'error duplicate-key "id"'),
        ('{"metadata": ' + "[" * 70 + "]" * 70 + "}", "error too-large {"),
        ("7", "error invalid-value 7"),
        (choice("first"), 'error duplicate-id "first"'),
        (choice("q", answer=2), "error invalid-value 2"),
        (choice("q", answer=True), "error invalid-value true"),
        (choice("q", answer=["A", "C"]), 'error invalid-value "C"'),
        (choice("q", answer="UDP"), 'error invalid-value "UDP"'),
        (choice("q", eval={"answer": "A", "note": 1}), 'error unknown-key "note"'),
        (choice("q", eval={}), 'error missing-field "eval"'),
        (choice("q", enviroment={}), 'warning unknown-key "enviroment"'),
        (choice("q", environment={"cpus": 2}), 'warning unknown-key "cpus"'),
        (choice("q", environment={"timeout_seconds": 0}), "error invalid-value 0"),
        (choice("q", environment={"materialize_workdir_from_image": True}), "error invalid-value true"),
        (choice("q", environment={"build": "assets"}), 'error missing-file "assets"'),
        (choice("q", family="tool_call"), 'warning unknown-family "tool_call"'),
        (choice("q", "Which? (Answer: B)"), 'warning gameable-answer "Which? (Answer: B)"'),
        (short("Where?", "Lima", context="Lima is far."), 'warning gameable-answer "Lima is far."'),
        (short("Which sign?", ";"), 'warning invalid-value ";"'),
        (with_assets({"path": "b.txt"}), 'error missing-file "b.txt"'),
        (with_assets({"path": "../hidden/check.sh"}), 'error path-outside-task "../hidden/check.sh"'),
        (with_assets({"path": "a.txt", "mount": "/etc/a"}), 'error path-outside-task "/etc/a"'),
        (with_assets({"path": "a.txt", "mount": "a\\b"}), 'error invalid-value "a\\\\b"'),
        (with_assets({"path": "a.txt", "mount": "./eval/a"}), 'error path-collision "./eval/a"'),
        (with_assets({"path": "a.txt", "mount": "task.json"}), 'error path-collision "task.json"'),
        (with_assets({"path": "d", "mount": "securebench"}), 'error path-collision "securebench"'),
        (with_assets({"path": "d"}, {"path": "a.txt", "mount": "d/a"}), 'error path-collision "d/a"'),
        (terminal("t", "go", "absent.sh"), 'error missing-file "absent.sh"'),
        (terminal("t", "go", environment={"workdir": "/etc"}), 'error invalid-value "/etc"'),
        (terminal("t", "go", hidden={"needed_commands": ["mount"]}), 'error invalid-value "mount"'),
        (
            terminal("t", "go", hidden={"test_files": {"path": "check.sh", "mount": "x"}}),
            'error invalid-value "x"',
        ),
        (code("c", "Write f.", "def check(): pass"), 'warning broken-tests "def check(): pass"'),
        (code("c", "Write f.", "A = {}\ndef t(): f()"), 'warning broken-tests "A = {}\\ndef t(): f()"'),
        (code("c", "Write f.", "assert ("), 'warning broken-tests "assert ("'),
        (patch("p", "Fix.", gold_patch="x"), 'warning reference-rejected "x"'),
        (patch("p", "Fix.") | {"environment": {"image": "x"}}, 'error missing-field "environment"'),
    ],
)
def test_a_faulty_row_draws_one_diagnostic_at_the_fault(tmp_path, row, expected):
    assert found(write_pack(tmp_path, [choice("first"), row], files=FILES)) == [expected]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"0.2"', "0.2", "error invalid-value 0.2"),
        ("id: trial", "id: trial\n  colour: red", "error unknown-key colour"),
        ("tasks.jsonl", "task.jsonl", "error missing-file task.jsonl"),
        ("type: command", "type: comand", "error invalid-value comand"),
        ("type: command", "type: command\n  env: [A=b]", "error invalid-value A=b"),
        (CONFIG, "    model: sonnet\n", "error unknown-key model"),
        (CONFIG, "    timeout_seconds: true\n", "error invalid-value true"),
        (CONFIG, "    task_file: ../t.json\n", "error path-outside-task ../t.json"),
        (CONFIG, "    task_file: d/t.json\n", "error path-collision d/t.json"),
        (CONFIG, "    artifact_path: task.json\n", "error path-collision task.json"),
        (CONFIG, CONFIG + "verification:\n  deny_commands: [rm]\n", "error invalid-value rm"),
        *(
            (CONFIG, f"    allowed_domains: [Example.TEST.., '{name}']\n", f"error invalid-domain '{name}'")
            for name in (
                "*.a.test",
                "https://a.test",
                "a.test:80",
                "192.0.2.1",
                "a.localhost",
                "host",
                "a_b.test",
            )
        ),
    ],
)
def test_a_faulty_tester_draws_one_diagnostic_at_the_fault(tmp_path, old, new, expected):
    folder = write_pack(tmp_path, [with_assets({"path": "d"})], files=FILES, edit=[("tester.yaml", old, new)])
    assert found(folder) == [expected]


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("tester.yaml", '"0.2"', '"1.0"\nnew_key: 1', "schema 1.0"),
        ("manifest.yaml", "id:", "schema_version: '2.0'\nname:", "schema 2.0"),
        ("tester.yaml", "type: command", "type: command\n  mode: host", "an earlier dialect"),
        ("tester.yaml", "type: command", "type: submission", "an earlier dialect"),
        ("tester.yaml", "run:", "docker: {max_cached_images: 1}\nrun:", "a later dialect"),
        ("tasks.jsonl", "terminal_task", "code_generation", "an earlier dialect"),
        ("tasks.jsonl", '"source": "script"', '"command": "true"', "an earlier dialect"),
    ],
)
def test_another_dialect_is_named_once(tmp_path, name, old, new, words):
    (only,) = lint_pack(write_pack(tmp_path, [terminal("t", "go")], files=FILES, edit=[(name, old, new)]))
    assert only.is_error
    assert words in only.message


def test_a_fault_of_the_defaults_is_reported_once_in_the_manifest(tmp_path):
    edit = [("manifest.yaml", "image: workbench-toolbox", "workdir: /app")]
    (only,) = lint_pack(write_pack(tmp_path, [choice("a"), choice("b")], edit=edit))
    assert (only.path.name, only.rule) == ("manifest.yaml", "missing-field")


@pytest.mark.parametrize("link", ["assets/d/link", "assets/d", "assets"])
def test_no_link_leads_an_asset_out_of_the_pack(tmp_path, link):
    write_task(tmp_path / "private", {"d/x": "secret", "x": "secret"})
    folder = write_pack(tmp_path / "pack", [with_assets({"path": "d"})])
    (folder / link).parent.mkdir(parents=True, exist_ok=True)
    (folder / link).symlink_to(tmp_path / "private")
    assert [d.rule for d in lint_pack(folder)] == ["path-outside-task"]


def test_an_asset_may_not_be_the_checker(tmp_path):
    row = terminal("t", "go", assets=[{"path": "check.sh"}])
    folder = write_pack(
        tmp_path, [row], files=FILES, append={"manifest.yaml": "asset_roots: {public: hidden}\n"}
    )
    assert found(folder) == ['error path-collision "check.sh"']


def test_a_checker_with_windows_line_ends(tmp_path):
    folder = write_pack(tmp_path, [terminal("t", "go")], files={"hidden/check.sh": "true\r\n"})
    assert found(folder) == ['error crlf-script "check.sh"']


@pytest.mark.parametrize("text", [json.dumps([choice("a")], indent=2), json.dumps(choice("a"), indent=2)])
def test_one_json_document_draws_one_message(tmp_path, text):
    (only,) = lint_pack(write_pack(tmp_path, [text]))
    assert "JSON Lines" in only.message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_rows_are_placed_alike_however_they_were_saved(tmp_path, encoding):
    rows = [json.dumps(row, ensure_ascii=False) for row in (choice("é", "Café?"), choice("b", answer=5))]
    write_pack(tmp_path, [], files={"tasks.jsonl": "\r\n \r\n".join(rows).encode(encoding)})
    assert [(d.rule, d.line) for d in lint_pack(tmp_path) if d.is_error] == [("invalid-value", 3)]


@pytest.mark.parametrize(
    ("line", "words"),
    [("# Part 1", "comments"), ("{'id': 1}", "double quotes"), ('{"a": [1,]}', "comma"), ('{"a"', "ends")],
)
def test_a_syntax_error_names_its_cause(tmp_path, line, words):
    (only,) = lint_pack(write_pack(tmp_path, [choice("a"), line]))
    assert words in only.message


def test_unsaved_text_is_linted(tmp_path):
    folder = write_pack(tmp_path, [choice("a")])
    assert [d.rule for d in lint_pack(folder, {folder / "tasks.jsonl": "{"})] == ["json-syntax"]


def test_sound_packs_draw_nothing(tmp_path):
    rows = [
        choice("a", "Is the answer A or B?", metadata=None, assets=None),
        patch(
            "p",
            "Fix.",
            gold_patch=FIX + new_file("tests/t.py"),
            candidate_policy={"patch_preserved_paths": ["tests"]},
        ),
        terminal("t", "go", hidden={"test_files": {"path": "check.sh"}, "expected_state": [1]}),
    ]
    folders = [
        write_pack(tmp_path / "own", rows, files=FILES),
        write_task(tmp_path / "new", pack_files("no", "x")),
    ]
    folders += [path for path in (samples_folder() / "packs").iterdir() if path.is_dir()]
    assert [lint_pack(folder) for folder in folders] == [[]] * 5


@pytest.mark.parametrize(
    "rule", [r for r in vars(rules).values() if isinstance(r, Rule)], ids=lambda rule: rule.name
)
def test_each_rules_examples_are_true(tmp_path, rule):
    def rules_broken(example):
        folder = write_pack(tmp_path, [choice("q")])
        for name, text in example.items():
            head = (
                (folder / name).read_text().partition(text.partition("\n")[0])[0]
                if name != "tasks.jsonl"
                else ""
            )
            (folder / name).write_text(head + text)
        return [d.rule for d in lint_pack(folder)]

    assert (rules_broken(rule.bad), rules_broken(rule.good)) == ([rule.name], [])


_VALUES = st.sampled_from(
    [None, True, 0, -1.5, 10**400, "", "\0", "\ud800", "..", "x" * 300, [], [[]], {}, {"path": 1}]
)


def _places(value, keys=()):
    yield keys
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from _places(value[key], (*keys, key))


@settings(
    derandomize=True, database=None, deadline=None, max_examples=80, suppress_health_check=list(HealthCheck)
)
@given(st.data())
def test_no_value_crashes_the_linter_and_every_position_is_in_its_file(tmp_path, data):
    rows = [
        with_assets({"path": "d", "mount": "e"}),
        short("Where?", "Lima", context="far") | {"eval": {"accepted_answers": [1], "tolerance": 1}},
        code("c", "Write f.", reference_solution="def f(): pass"),
        patch("p", "Fix.", gold_patch=FIX, tests={"test_patch": FIX, "workdir": "/t"}),
        terminal(
            "t", "go", hidden={"test_files": {"path": "check.sh", "mount": "securebench/evaluation_inputs/c"}}
        ),
    ]
    *above, last = data.draw(st.sampled_from(list(_places(rows))[1:]))
    parent = rows
    for key in above:
        parent = parent[key]
    parent[last] = data.draw(_VALUES)
    write_pack(tmp_path, map(json.dumps, rows), files=FILES | {"manifest.yaml": MANIFEST})
    for diagnostic in lint_pack(tmp_path):
        assert diagnostic.column <= len(line_of(diagnostic))
