"""Our reading of compose files beside two others': the `jsonschema` library's, and Compose's own."""

import importlib.util
import json
import subprocess
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.linting import COMPOSE, more_compose, web
from workbench.formats.compose.interpolation import interpolate
from workbench.formats.compose.schema import forms_at, schema_problems, specification
from workbench.formats.source import Source
from workbench.formats.yaml_loader import parse_yaml

VALIDATOR = jsonschema.Draft202012Validator(specification())
VALUES = [
    None,
    True,
    5,
    -2000,
    1.5,
    "host",
    [],
    ["a"],
    [5],
    [{"target": "a"}],
    {},
    {"a": "b"},
    {"a": {}},
    {"x-a": 1},
]


def places(keys=("services", "web"), depth=2):
    for name in (name for form in forms_at(keys) for name in form.properties):
        yield (*keys, name)
        yield from places((*keys, name), depth - 1) if depth else ()


@pytest.fixture(scope="module")
def compose():
    package = importlib.util.find_spec("compose")
    binary = Path(package.origin).with_name("docker-compose") if package else None
    if not binary or not binary.is_file():
        pytest.skip("the compose-go package has no binary for this platform")
    return lambda folder: subprocess.run(
        [binary, "-p", "a", "config", "--format", "json"], cwd=folder, env={}, capture_output=True
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.sampled_from(list(places())), st.sampled_from(VALUES))
def test_the_schema_is_applied_as_jsonschema_applies_it(keys, value):
    for key in reversed(keys):
        value = {key: value}
    document = parse_yaml(Source.of(json.dumps(value)))
    assert (schema_problems(document.source, document.root) == []) == VALIDATOR.is_valid(value)


@pytest.mark.parametrize(
    "setting",
    [
        "user: 1000",
        "environment: {DAY: 2025-01-31}",
        "mem_limit: 1Gi",
        "entrypoint: echo 'open",
        "volumes: ['./a:/b:ro:z']",
        "depends_on: [db, db]",
        "hostname: ${A%b}",
        "tty: maybe",
        "expose: [1, 1]\n    restart: no\n    mem_limit: 1.5GiB\n    tty: 'on'",
        "entrypoint: echo $(date) $1 && it's",
    ],
)
def test_there_is_an_error_exactly_when_compose_refuses(tmp_path, compose, setting):
    found = (web(setting) + more_compose("  db: {image: a}")).lint(tmp_path)
    assert any(each.is_error for each in found) == (compose(tmp_path).returncode != 0)


def test_interpolation_gives_what_compose_gives(tmp_path, compose):
    texts = [
        "$A-${A}x",
        "$$A $",
        "${E:-d}${E-d}",
        "${U:-${A:+y}}",
        "${U+y}${E+y}${E:+z}",
        "${A:?no}",
        "${U:-{a}}b",
    ]
    labels = {f"n{number}": text for number, text in enumerate(texts)}
    (tmp_path / COMPOSE).write_text(json.dumps({"services": {"web": {"image": "a", "labels": labels}}}))
    (tmp_path / ".env").write_text("A=a\nE=\n")
    theirs = json.loads(compose(tmp_path).stdout)["services"]["web"]["labels"]
    ours = {
        name: interpolate(text, {"A": "a", "E": ""}).text.replace("$", "$$") for name, text in labels.items()
    }
    assert ours == theirs
