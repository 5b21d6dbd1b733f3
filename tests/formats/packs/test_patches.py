import os
import random
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.packs import FIX, new_file
from workbench.formats.packs.patch_policy import PatchPolicy, is_sensitive
from workbench.formats.packs.patches import split_patch

VIOLATION = "candidate_patch_policy_violation"
NAMES = [
    "a b.py",
    "x b/y.py",
    'quo"te',
    "tab\tbed",
    "back\\slash",
    "naïve.py",
    "b/a.py",
    "-- x",
    "日本/語.txt",
]


def paths_of(text):
    return {path for file in split_patch(text) for path in file.paths}


@pytest.mark.parametrize("seed", range(4))
def test_paths_are_those_that_git_itself_reports(tmp_path, seed):
    def git(*args):
        env = os.environ | {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_SYSTEM": os.devnull}
        return subprocess.run(
            ["git", *args], cwd=tmp_path, env=env, check=True, capture_output=True
        ).stdout.decode()

    chance = random.Random(seed)
    git("init", "-q")
    for name in NAMES:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"{name}\n-- a/tests/decoy.py\n" + "filler\n" * 20, encoding="utf-8")
    git("add", "-A")
    before = git("write-tree").strip()
    for path in (tmp_path / name for name in NAMES):
        chance.choice(
            [
                lambda path: path.unlink(),
                lambda path: path.chmod(0o755),
                lambda path: path.rename(f"{path} moved"),
                lambda path: path.write_text("++ b/conftest.py\ndiff --git a/setup.py b/setup.py"),
                lambda path: path.write_bytes(b"\0\1\2"),
            ]
        )(path)
    git("add", "-A")
    names = git("diff", "--cached", "--no-renames", "--name-only", "-z", before).split("\0")[:-1]
    text = git("-c", f"core.quotepath={seed % 2}", "diff", "--cached", "--binary", "-M", before)
    assert paths_of(text) == set(names)
    assert "".join(file.text for file in split_patch(text)) == text


@pytest.mark.parametrize(
    "path",
    [
        "tests/a.py",
        "src/Test/a.py",
        "CONFTEST.PY",
        "a/pytest.ini",
        "run.SH",
        ".github/x",
        "x.pth",
        "pytest/a.py",
        "./ci/x",
    ],
)
def test_sensitive_paths_need_allowing(path):
    assert PatchPolicy().screen(new_file(path)).failure_reason == VIOLATION
    assert PatchPolicy(allow_sensitive_paths=[path]).screen(new_file(path)).failure_reason is None


@pytest.mark.parametrize(
    "path", ["unittest.py", "pluggy/__init__.py", "p.dist-info/entry_points.txt", ".pytest.ini"]
)
def test_a_patch_may_not_add_what_the_test_runner_would_load(path):
    assert PatchPolicy().screen(new_file(path)).failure_reason == VIOLATION
    assert PatchPolicy().screen(new_file(f"app/{path.replace('-info', '')}")).failure_reason is None
    assert PatchPolicy().screen(FIX.replace("app.py", path)).failure_reason is None


@pytest.mark.parametrize("path", ["src/ci/x.py", "testing/a.py", "test_app.py", "latest/a.py", "shell.py"])
def test_lookalikes_are_not_sensitive(path):
    assert not is_sensitive(path)


@pytest.mark.parametrize("path", ["../x", "a/../../x", "/etc/x", "securebench/x", "./SecureBench/x"])
def test_no_policy_can_allow_these(path):
    assert PatchPolicy(["*"], ["*"], ["*"]).screen(FIX + new_file(path)).failure_reason == VIOLATION


@pytest.mark.parametrize(
    "more",
    [
        "--- /dev/null\n+++ b/conftest.py\n@@ -0,0 +1 @@\n+pass\n",
        'diff --git "a/\\143onftest.py" "b/\\143onftest.py"\nnew file mode 100644\n',
        "diff --git a/x b/y\nrename from tests/old.py\nrename to y\n",
        "diff --git a/x b/x\n--- a/x\n+++ b/conftest.py\t2026-01-01\n@@ -0,0 +1 @@\n+pass\n",
    ],
)
def test_a_path_is_found_however_it_is_written(more):
    assert PatchPolicy().screen(FIX + more).failure_reason == VIOLATION


def test_preserved_files_are_dropped_and_the_rest_must_be_allowed():
    policy = PatchPolicy(allow_paths=["app.py", "src/"], patch_preserved_paths=["tests"])
    screened = policy.screen(new_file("tests/a.py") + FIX)
    assert (screened.text, screened.dropped) == (FIX, ("tests/a.py",))
    assert policy.screen(new_file("tests/a.py")).failure_reason == "empty_filtered_candidate_patch"
    assert policy.screen(new_file("src/deep/a.py")).failure_reason is None
    assert list(policy.screen(FIX + new_file("srcs/a.py")).denied) == ["srcs/a.py"]


@pytest.mark.parametrize("text", ["I fixed it.", FIX.partition("\n")[2], "diff --git app.py app.py\n"])
def test_other_formats_are_refused(text):
    assert PatchPolicy().screen(text).failure_reason == "noncanonical_candidate_patch"


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    st.lists(
        st.sampled_from((FIX + new_file("tests/t.py") + '"\\\n@@ -9 +9 @@\n').splitlines(True))
        | st.text('ab/ "\\\r\n-+', max_size=9)
    )
)
def test_whatever_is_let_through_holds_no_sensitive_path(pieces):
    screened = PatchPolicy().screen("".join(pieces))
    assert screened.failure_reason or not any(map(is_sensitive, paths_of(screened.text)))
