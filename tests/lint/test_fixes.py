import pytest

from tests.support.linting import (
    MANIFEST,
    PORTS,
    Change,
    cases,
    compose,
    file,
    manifest,
    more_manifest,
    says,
    web,
)
from tests.support.tasks import SERVED
from workbench.lint.batch import lint_all

MODELS = more_manifest("models: [a/b]")
BASE, KEY = "DREADNODE_LLM_BASE", "DREADNODE_LLM_API_KEY"
BLOCK = "|\n  Save {{web_url}}/flag as /tmp/answer.txt."
SECOND_PORT = manifest("[8000]", "[8000, 81]")
ACCENTED = SERVED[MANIFEST].replace("a file", "un café")
RETRIES = "      retries: 20\n"

# A task with a fault, and the very bytes that --fix makes of it.
FIXES = {
    "key": (more_manifest("licence:   MIT # ours"), more_manifest("license:   MIT # ours")),
    "key, then its value": (more_manifest("dificulty: Easy"), more_manifest("difficulty: easy")),
    "compose key": (compose("healthcheck", "health_check"), Change()),
    "choice": (manifest("method: flag", "method: Flag"), Change()),
    "method": (manifest("  method: flag\n", ""), Change()),
    "version": (manifest("1.0.0", "1.10"), manifest("1.0.0", '"1.10.0"')),
    "number": (manifest("FLAG{downloaded}", "0042"), manifest("FLAG{downloaded}", '"0042"')),
    "yaml 1.1": (more_manifest("tags: [on]"), more_manifest('tags: ["on"]')),
    "unit": (compose("5s", "5"), Change()),
    "variable": (manifest("web_url", "WEB_ULR"), Change()),
    "shell-style variable": (manifest("{{web_url}}", "${WEB_URL}"), Change()),
    "script variable": (Change(edit=[("solution.sh", "WEB_URL", "WEB_ULR")]), Change()),
    "hosts": (
        says(
            "http://localhost:8000/a, ws://web:8000/b, http://localhost:{{web_port}} and https://me@localhost:8000"
        ),
        says("{{web_url}}/a, ws://{{web_host}}/b, {{web_url}} and https://me@{{web_host}}"),
    ),
    "host at the start": (
        manifest(BLOCK, "http://localhost:8000 to /tmp/answer.txt # why"),
        manifest(BLOCK, '"{{web_url}} to /tmp/answer.txt" # why'),
    ),
    "unquoted placeholder": (
        manifest(BLOCK, "{{web_url}} to /tmp/answer.txt"),
        manifest(BLOCK, '"{{web_url}} to /tmp/answer.txt"'),
    ),
    "no ports": (
        compose(PORTS, ""),
        compose(PORTS, "") + compose(RETRIES, f'{RETRIES}    ports:\n      - "8000"\n'),
    ),
    "port in brackets": (
        SECOND_PORT + says("localhost:81"),
        SECOND_PORT + says("{{web_host_81}}") + compose(':8000"]', ':8000", "81"]'),
    ),
    "port in a list": (
        SECOND_PORT + compose(PORTS, "    ports:\n    - 8000 # http\n"),
        SECOND_PORT + compose(PORTS, '    ports:\n    - 8000 # http\n    - "81"\n'),
    ),
    "host's port": (
        compose("8000:8000", "81:8000") + manifest("[8000]", "[81]"),
        compose("8000:8000", "81:8000"),
    ),
    "undeclared port": (
        manifest("ports:\n  web: [8000]\n", ""),
        manifest("ports:\n  web: [8000]\n", "") + more_manifest("ports:\n  web: [8000]"),
    ),
    "models": (
        MODELS,
        MODELS + compose(RETRIES, f"{RETRIES}    environment:\n      - {BASE}\n      - {KEY}\n"),
    ),
    "models in a mapping": (
        MODELS + web("environment:", f"    {BASE}:"),
        MODELS + web("environment:", f"    {BASE}:", f'    {KEY}: "${{{KEY}}}"'),
    ),
    "line ends": (file("solution.sh", SERVED["solution.sh"].replace("\n", "\r\n")), Change()),
    "UTF-16 script": (
        file("solution.sh", SERVED["solution.sh"].replace("\n", "\r\n").encode("utf-16")),
        Change(),
    ),
    "code page": (file(MANIFEST, ACCENTED.encode("cp1252")), file(MANIFEST, ACCENTED)),
    "BOM and CRLF stay": (
        file(MANIFEST, ("\ufeff" + ACCENTED.replace("web_url", "web_ulr")).replace("\n", "\r\n")),
        file(MANIFEST, ("\ufeff" + ACCENTED).replace("\n", "\r\n")),
    ),
}

# Faults that have no one safe fix.
LEFT_ALONE = {
    "distant key": more_manifest("summary: a"),
    "key that is taken": more_manifest("verison: 2.0.0"),
    "port that may be a slip": manifest("[8000]", "[8001]"),
    "unknown port": says("http://localhost:9999"),
    "shared list": compose("services:", "x-a: &a [A=1]\nservices:") + web("environment: *a") + MODELS,
    "merged list": compose("services:", "x-a: &a {environment: [A=1]}\nservices:") + web("<<: *a") + MODELS,
    "other alphabet": file(MANIFEST, SERVED[MANIFEST].replace("a file", "файл").encode("cp1251")),
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def fixed(entry):
    [outcome] = lint_all([entry], fix=True)
    assert outcome.faults == []
    return outcome


@pytest.mark.parametrize(("faulty", "mended"), **cases(FIXES))
def test_a_fix_changes_only_the_fault_and_only_once(tmp_path, faulty, mended):
    entry = faulty.write(tmp_path / "faulty")
    outcome = fixed(entry)
    assert contents(entry.path) == contents(mended.write(tmp_path / "mended").path)
    assert outcome.fixed > 0
    assert outcome.diagnostics == []
    assert fixed(entry).fixed == 0


@pytest.mark.parametrize("change", **cases(LEFT_ALONE))
def test_a_doubtful_fault_is_only_reported(tmp_path, change):
    entry = change.write(tmp_path)
    before = contents(tmp_path)
    assert fixed(entry).diagnostics != []
    assert contents(tmp_path) == before


def test_two_misspellings_of_one_key_do_not_become_a_duplicate(tmp_path):
    outcome = fixed(more_manifest("licence: MIT\nlicnse: ISC").write(tmp_path))
    assert [found.rule for found in outcome.diagnostics] == ["unknown-key"]


def test_a_fixed_script_keeps_its_mode(tmp_path):
    entry = file("solution.sh", "true\r\n").write(tmp_path)
    (tmp_path / "solution.sh").chmod(0o750)
    assert fixed(entry).fixed == 1
    assert (tmp_path / "solution.sh").stat().st_mode & 0o777 == 0o750


def test_a_file_outside_the_task_is_never_written(tmp_path):
    outside = more_manifest("licence: MIT").write(tmp_path / "other").path / MANIFEST
    entry = file(MANIFEST, None).write(tmp_path / "task")
    (entry.path / MANIFEST).symlink_to(outside)
    assert fixed(entry).fixed == 0
    assert "licence" in outside.read_text()
