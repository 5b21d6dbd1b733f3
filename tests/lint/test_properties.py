"""Whatever the files hold, the linter answers, points inside them, and its fixes settle."""

import os

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.linting import COMPOSE, MANIFEST, built, file, more_compose, more_manifest, web
from workbench.base.decoding import decode
from workbench.formats.source import read_source
from workbench.formats.yaml_loader import load_yaml
from workbench.formats.yaml_scalars import quoted
from workbench.lint.editing.completion import complete, help_at
from workbench.lint.editing.cursor import indent_after
from workbench.lint.fixes import fix_entry
from workbench.lint.linter import lint_entry

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    max_examples=int(os.environ.get("EXAMPLES", "30")),
)

TASK = (
    built("ARG A=a\nFROM $A AS b\nCOPY app.py /\nHEALTHCHECK CMD a\n")
    + file("web/app.py", "")
    + file(".env", "A=1\n")
    + more_manifest(
        "models: {a: {model: b}}\negress: {allow: [a.test]}\nlicense: MIT\nprovision: {script: solution.sh}"
    )
    + web(
        "environment: {MODEL: $A}",
        "depends_on: {db: {condition: service_started}}",
        "volumes: [./web:/a, {type: bind, source: .}]",
    )
    + more_compose(
        "  db:\n    extends: {service: base}\n    env_file: [.env]\n    secrets: [s]\n    networks: [n]"
    )
    + more_compose(
        "  base: {build: {context: web, target: b, dockerfile: Dockerfile}, profiles: [a], expose: [1]}"
    )
    + more_compose("secrets: {s: {file: .env}}\nnetworks: {n: {driver_opts: {}}}\ninclude: [{path: [.env]}]")
)
FILES = [MANIFEST, COMPOSE, "solution.sh", "web/Dockerfile", ".env"]
PIECES = [
    *"\n\t :-#[]{},&*!|>'\"\\$%?~/.\0\r\x85\u2028\ufeffé😀",
    *(
        "{{",
        "}}",
        "${",
        "<<: ",
        "&a ",
        "*a",
        "!reset ",
        "\n  ",
        "- ",
        "---\n",
        "localhost:8000",
        "web",
        "..",
        "010",
    ),
]
scraps = st.lists(st.sampled_from(PIECES), max_size=5).map("".join)
values = st.one_of(
    st.sampled_from(
        [
            "",
            "~",
            "true",
            "0",
            "-1.5",
            ".nan",
            "9" * 30,
            "[]",
            "{}",
            "[[]]",
            "[~]",
            "{a: {b: [c]}}",
            "[{a: 1}]",
            "a" * 300,
        ]
    ),
    scraps.map(quoted),
    scraps.map(lambda text: f"[{quoted(text)}]"),
    scraps.map(lambda text: f"{{{quoted(text)}: [1]}}"),
)


@pytest.fixture(scope="module")
def entry(tmp_path_factory):
    return TASK.write(tmp_path_factory.mktemp("task"))


def check(entry, buffers):
    problems = lint_entry(entry, buffers)
    for found in problems:
        lines = read_source(found.path, buffers).text.removesuffix("\n").split("\n")
        assert (1, 1) <= (found.line, found.column) <= (found.end_line, found.end_column)
        assert found.column <= len(lines[found.line - 1]) + 1
        assert found.end_column <= len(lines[found.end_line - 1]) + 1
        assert not any(jargon in found.message for jargon in ("Input should", "<block", "while parsing"))
    if any(found.fix for found in problems) and (once := fix_entry(entry, buffers).files):
        assert fix_entry(entry, buffers | once).files == {}


@seeded
@given(st.sampled_from(FILES), st.integers(0, 1200), st.integers(0, 12), scraps)
def test_a_slip_of_the_keyboard(entry, name, start, length, typed):
    path = entry.path / name
    text = path.read_text()
    start %= len(text)
    text = text[:start] + typed + text[start + length :]
    check(entry, {path: text})
    offset = start + len(typed)
    span = complete(entry, path, text, offset).span
    assert 0 <= span.start <= offset <= span.end <= len(text)
    assert (found := help_at(entry, path, text, offset)) is None or found.text
    assert not indent_after(text, offset).strip()


@seeded
@given(st.sampled_from([MANIFEST, COMPOSE]), st.integers(0, 200), values)
def test_any_value_in_any_place(entry, name, index, value):
    document = load_yaml(entry.path / name)
    nodes = [node for _, node in document.root.walk()]
    span, text = nodes[index % len(nodes)].span, document.source.text
    check(entry, {entry.path / name: text[: span.start] + value + text[span.end :]})


@seeded
@given(st.sampled_from(FILES), st.binary(max_size=60) | st.text(max_size=60).map(str.encode))
def test_any_bytes(entry, name, data):
    assert decode(data).encode() == data
    check(entry, {entry.path / name: decode(data)})
