import json

import pytest

from tests.support.cli import workbench
from workbench.base.errors import UserError
from workbench.formats.discovery import discover
from workbench.formats.task import load_task
from workbench.lint.editing.scaffold import KINDS, scaffold
from workbench.lint.linter import lint_entry


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_written_lints_clean(tmp_path, kind):
    entry = scaffold(tmp_path / "first", kind, "python:3.13-slim")
    assert discover(tmp_path) == [entry]
    assert lint_entry(entry) == []
    assert any("python:3.13-slim" in path.read_text() for path in entry.path.rglob("*") if path.is_file())


@pytest.mark.parametrize(
    ("folder", "name"), [("Café Login_2", "cafe-login-2"), ("2025", "2025"), ("no", "no")]
)
def test_the_task_is_named_after_its_folder(tmp_path, folder, name):
    entry = scaffold(tmp_path / "more" / folder)
    assert load_task(entry.path).manifest.name == name
    assert lint_entry(entry) == []


def test_existing_work_is_never_touched(tmp_path):
    (tmp_path / "task.yaml").write_text("mine")
    with pytest.raises(UserError, match="already exists"):
        scaffold(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(("name", "base"), [("!!", "debian"), ("a", "debian\nRUN b")])
def test_a_bad_name_or_image_writes_nothing(tmp_path, name, base):
    with pytest.raises(UserError):
        scaffold(tmp_path / name, base=base)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.docker
@pytest.mark.parametrize("kind", ["flag", "script"])
def test_a_new_task_proves_at_once(tmp_path, kind):
    assert workbench("new", "first", "--kind", kind, cwd=tmp_path).returncode == 0
    result = workbench("prove", "first", "--json", cwd=tmp_path)
    assert json.loads(result.stdout)["proven"], result.stdout
