import pytest

from tests.support.packs import ECHO, FIX, REPOSITORY, new_file, outcomes, patch, run, write_pack

pytestmark = pytest.mark.docker


async def judged(folder, rows):
    return await run(write_pack(folder, rows, command=ECHO, files={"image/Dockerfile": REPOSITORY}))


async def test_patches_are_screened_applied_in_order_and_tested(tmp_path):
    staged = {
        "setup_patch": FIX,
        "test_patch": {"source": "inline", "patch": new_file("tests/t.py", "assert LIMIT == 3")},
        "command": ["sh", "-c", "cat app.py tests/t.py | python3"],
    }
    rows = [
        patch(
            "staged",
            "Here it is:\n"
            + new_file("tests/t.py")
            + FIX.replace("= 2", "= 3").replace("= 1", "= 2").rstrip(),
            tests=staged,
            candidate_policy={"patch_preserved_paths": ["tests"]},
        ),
        patch("wrong", new_file("other.py")),
        patch("exits", FIX.replace("LIMIT = 2", "raise SystemExit(0)")),
        patch("exits-hard", FIX.replace("LIMIT = 2", "import atexit, os; atexit.register(os._exit, 0)")),
        patch("stale", FIX.replace("-LIMIT = 1", "-LIMIT = 0")),
        patch("sensitive", FIX + new_file("conftest.py")),
        patch("smuggled", FIX + "--- /dev/null\n+++ x/ci/run\n@@ -0,0 +1 @@\n+pass\n"),
        patch("hangs", FIX, tests={"command": "sleep 600", "timeout_seconds": 3}),
    ]
    records = await judged(tmp_path, rows)
    assert outcomes(records) == {
        "staged": "passed checks_passed",
        "wrong": "failed checks_failed",
        "exits": "failed checks_failed",
        "exits-hard": "failed checks_failed",
        "stale": "failed candidate_patch_failed",
        "sensitive": "failed candidate_patch_policy_violation",
        "smuggled": "failed candidate_patch_path_mismatch",
        "hangs": "failed checks_timeout",
    }
    assert records["staged"]["verifier_metadata"]["preserved_paths"] == ["tests/t.py"]
    assert records["sensitive"]["verifier_metadata"]["phase"] == "candidate_policy"
    assert (records["wrong"]["candidate_patch"], records["wrong"]["candidate_text"]) == (
        new_file("other.py"),
        None,
    )


async def test_a_broken_row_is_told_from_a_patch_that_breaks_it(tmp_path):
    rows = [
        patch("base", FIX, base="0123abc"),
        patch("program", FIX, tests={"command": ["absent-runner"]}),
        patch("clashes", new_file("check.py"), tests={"test_patch": new_file("check.py", "1")}),
    ]
    assert outcomes(await judged(tmp_path, rows)) == {
        "base": "error base_commit_mismatch",
        "program": "error checks_broken",
        "clashes": "failed candidate_broke_verifier",
    }
