import copy
import functools
import hashlib
import ipaddress
import itertools
import json

import pytest

from tests.support.tasks import PLAIN, SERVED, write_task
from workbench.base.errors import UserError
from workbench.formats.discovery import Entry, discover
from workbench.formats.egress import Target, normalise_domain, parse_target
from workbench.formats.flags import flag_matches
from workbench.formats.manifest import TaskManifest, Verification
from workbench.formats.model_fields import shape_of
from workbench.formats.plain_manifest import is_plainly_valid
from workbench.formats.source import Source
from workbench.formats.task import load_task
from workbench.formats.templates import Route, environment_name, render, resolve_variables, routes
from workbench.formats.validation import validate
from workbench.formats.yaml_loader import parse_yaml

JUDGE = {"model": "a/b", "rubric": "Be fair."}


def manifest(**fields):
    return TaskManifest.model_validate(
        {"name": "a", "version": "1.0.0", "instruction": "Go.", "verification": {"script": "a"}} | fields
    )


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({"script": "a"}, "script"),
        ({"judge": JUDGE, "value": ""}, "outcome_judge"),
        ({"judge": JUDGE, "script": "a"}, "script_and_judge"),
        ({"judge": JUDGE, "submission_path": "/tmp/a", "value": "b"}, "flag_and_judge"),
    ],
)
def test_the_method_is_inferred(keys, method):
    assert manifest(verification=keys).verification.method == method


def test_both_forms_of_models():
    assert manifest(models=["a/b", " a/b", "c"]).models.ids == ("a/b", "c")
    models = manifest(models={"judge": "a/b", "target": {"model": "c", "overridable": False}}).models
    assert (models.ids, models.roles["judge"].overridable, models.roles["target"].overridable) == (
        ("a/b", "c"),
        True,
        False,
    )
    assert not manifest().models


def test_variants():
    varied = manifest(instruction=[{"id": "plain", "text": "One."}, {"id": "hinted", "text": "Two."}])
    assert (varied.instruction_text(), varied.instruction_text("hinted")) == ("One.", "Two.")
    with pytest.raises(UserError, match="Did you mean `hinted`"):
        varied.instruction_text("hint")


def test_a_task_loads_from_its_folder_or_its_manifest(tmp_path):
    write_task(tmp_path, SERVED)
    assert load_task(tmp_path) == load_task(tmp_path / "task.yaml")
    assert load_task(tmp_path).compose_path == tmp_path / "docker-compose.yaml"
    with pytest.raises(UserError, match=r"(?s)task.yaml:1:7: `name`.*task.yaml:2:10: `version`"):
        load_task(
            tmp_path,
            {tmp_path / "task.yaml": SERVED["task.yaml"].replace("served", "A").replace("1.0.0", "1")},
        )


def test_discovery_stops_at_each_task_and_skips_hidden_folders(tmp_path):
    for name in ("b", "b/nested", "a/deep/c", ".git/d", "node_modules/e"):
        write_task(tmp_path / name, PLAIN)
    write_task(tmp_path / "quiz", {"manifest.yaml": "", "tasks.jsonl": ""})
    write_task(tmp_path / "chart", {"manifest.yaml": "kind: Pod"})
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    found = [(str(entry.path.relative_to(tmp_path)), entry.kind) for entry in discover(tmp_path)]
    assert found == [("a/deep/c", "task"), ("b", "task"), ("quiz", "pack")]
    assert discover(tmp_path / "b" / "solution.sh") == [Entry(tmp_path / "b", "task")]


def test_a_port_that_is_taken_gets_one_that_nobody_declared():
    assert routes({"a": [80, 80], "b": [80], "c": [10080]}) == [
        Route("a", 80, 80),
        Route("b", 80, 10081),
        Route("c", 10080, 10080),
    ]


def test_provision_overrides_ports_and_the_user_overrides_both():
    provision = {"web_port": 1, "web_host": "provided", "ok": True, "nothing": None, "nested": "{{ok}}"}
    variables = resolve_variables(manifest(ports={"web": [80, 81]}), provision, {"web_host": "given"})
    rendered = render(
        "{{web_url}} {{ web_url_81 }} {{web_port}} {{web_host}} {{ok}} {{nested}} {{nothing}} {{a-b}}",
        variables,
    )
    assert rendered.text == "http://localhost:80 http://localhost:81 1 given true {{ok}} {{nothing}} {{a-b}}"
    assert rendered.unresolved == ["nothing"]
    assert environment_name("my-web.1_url") == "MY_WEB_1_URL"


@pytest.mark.parametrize(
    "expected",
    [
        {"value": " Flag é\n"},
        {"hash": hashlib.sha256("Flag é".encode()).hexdigest()},
        {"flag_hash": "SHA1:" + hashlib.sha1("Flag é".encode()).hexdigest().upper()},
    ],
)
def test_a_flag_matches_but_for_white_space_around_it(expected):
    verification = Verification.model_validate(expected)
    assert flag_matches(verification, "\tFlag é\r\n".encode())
    assert not any(flag_matches(verification, wrong) for wrong in ("flag é", "Flag  é", "", b"\xff"))


@pytest.mark.parametrize(
    ("text", "target"),
    [
        ("Bücher.Test.", Target("domain", "xn--bcher-kva.test")),
        ("*.a.test", Target("wildcard", "a.test")),
        ("192.0.2.0/24", Target("network", "192.0.2.0", ipaddress.ip_network("192.0.2.0/24"))),
        ("tcp://a.test:22", Target("tcp", "a.test", port=22)),
        ("tcp://[2001:db8::1]:22", Target("tcp", "2001:db8::1", ipaddress.ip_network("2001:db8::1"), 22)),
    ],
)
def test_egress_targets(text, target):
    assert parse_target(text) == target


@pytest.mark.parametrize(
    "text",
    [
        "",
        "*",
        "*.test",
        "a",
        "a.*.test",
        "a b.test",
        "https://a.test",
        "a.test:80",
        "192.0.2.1/24",
        "0x7f.1",
        "tcp://a.test",
        "tcp://a.test:1/x",
    ],
)
def test_what_is_no_egress_target(text):
    with pytest.raises(ValueError):
        parse_target(text)


@pytest.mark.parametrize("text", ["*.a.test", "192.0.2.1", "a.localhost", "a_b.test", "-a.test"])
def test_a_testers_domains_are_plain_public_names(text):
    assert normalise_domain(" A.test. ") == "a.test"
    with pytest.raises(ValueError):
        normalise_domain(text)


def test_what_is_plainly_valid_is_valid():
    """Puts each of many values at each place that the model or the short cut knows."""
    hook = {"script": "a", "timeout": 1}
    verification = hook | {"method": "flag", "where": "agent", "path": "a", "hash": "a" * 64, "judge": JUDGE}
    sound = {"name": "a", "version": "1.0.0", "instruction": "a", "verification": verification}
    sound |= {"ports": {"a": [1]}, "provision": hook, "teardown": hook, "solution": {"script": "a"}}
    assert is_plainly_valid(sound)
    values = [
        None,
        True,
        0,
        5,
        1.5,
        "",
        " ",
        "A",
        "a\n",
        "1.0.0\n",
        [],
        ["a"],
        [None],
        {},
        {"a": [65536]},
        {"a": [True]},
        hook,
    ]
    sections = [(), ("verification",), ("verification", "judge"), ("provision",), ("solution",)]
    places = [
        (*keys, name) for keys in sections for name in (*shape_of(TaskManifest).at(keys).fields, "other")
    ]
    for (*parents, name), value in itertools.product(places, values):
        data = copy.deepcopy(sound)
        functools.reduce(dict.get, parents, data)[name] = value
        if is_plainly_valid(data):
            assert validate(TaskManifest, parse_yaml(Source.of(json.dumps(data))))[1] == [], data
