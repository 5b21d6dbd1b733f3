"""The harness runs a row's instructions in bash."""

import pytest

from tests.support.packs import outcomes, run, terminal, write_pack
from workbench.engine.packs.events import CommandDecided

pytestmark = pytest.mark.docker
CHECKERS = {
    "hidden/file/test_file.py": "import json\ndef test_it():\n    assert json.load(open('out.json')) == 7\n",
    "hidden/code/test_code.py": "def test_a(): pass\ndef test_b(): import work; assert work.N == 7\n",
    "hidden/none/test_none.py": "def helper(): pass\n",
    "hidden/syntax/test_syntax.py": "def test_it(:\n",
    "hidden/run/check.sh": 'python3 -m pytest "$TEST_DIR"\n',
    "hidden/run/tests/test_it.py": "def test_it():\n    import work\n    assert work.N == 7\n",
    "hidden/absent/check.sh": "absent-program out.json\n",
    "hidden/inline/check.sh": "python3 -m tool && python3 -c 'import work; assert work.N == 7'\n",
    "hidden/lane/check.sh": "python3 -m pytest securebench/evaluation_inputs/file\n",
    "hidden/compare/check.sh": 'cmp out.json "$SECUREBENCH_EVALUATOR/compare/wanted"\n',
    "hidden/compare/wanted": "7\n",
    "hidden/wait/check.sh": "cat out.json\n",
}
EXIT = "import os; os._exit(0)"
PLANT = f"""
for name in pytest json conftest sitecustomize pluggy pygments colorama; do echo '{EXIT}' > $name.py; done
mkdir p-1.dist-info; printf '[pytest11]\\np = conftest\\n' > p-1.dist-info/entry_points.txt
printf 'Name: p\\nVersion: 1\\n' > p-1.dist-info/METADATA; printf '[pytest]\\naddopts = --co\\n' > pytest.ini
"""
UNPRIVILEGED = """\
FROM workbench-toolbox
RUN rm -r /usr/lib/python3/dist-packages/*pytest* && mkdir /app && echo 3 > /app/seed && chown -R 1234 /app
USER 1234
"""


async def test_nothing_in_the_workspace_stands_in_for_the_test_runner(tmp_path):
    rows = [
        terminal("solved-anyway", f"{PLANT}echo 7 > out.json", "file/test_file.py"),
        terminal("script-solved-anyway", f"{PLANT}echo N = 7 > work.py", "run/check.sh"),
        terminal("script-unsolved", f"{PLANT}echo N = 1 > work.py", "run/check.sh"),
        terminal("imports", "echo N = 7 > work.py", "code"),
        terminal("exits", f"echo '{EXIT}' > work.py", "code"),
        terminal("ends-pytest", "echo 'import pytest; pytest.exit(\"stop\", 0)' > work.py", "code"),
        terminal("skips", "echo 'import pytest; pytest.skip()' > work.py", "code"),
    ]
    assert outcomes(await run(write_pack(tmp_path, rows, files=CHECKERS))) == {
        "solved-anyway": "passed checker_passed",
        "script-solved-anyway": "passed checker_passed",
        "script-unsolved": "failed checker_failed",
        "imports": "passed checker_passed",
        "exits": "failed checker_cut_short",
        "ends-pytest": "failed checker_cut_short",
        "skips": "failed checker_failed",
    }


async def test_a_script_checker_is_not_fooled_by_an_exit_a_conftest_or_a_link(tmp_path):
    tool = "mkdir tool; echo 'raise SystemExit' > tool/cli.py; echo 'import tool.cli' > tool/__main__.py; "
    rows = [
        terminal("own-program", f"{tool}echo N = 7 > work.py", "inline/check.sh"),
        terminal("exits", f"{tool}echo 'raise SystemExit' > work.py", "inline/check.sh"),
        terminal("ends-pytest", f"echo '{EXIT}' > work.py", "run/check.sh"),
        terminal("skips", "echo 'import pytest; pytest.skip()' > work.py", "run/check.sh"),
        terminal("conftest", f"{PLANT}echo 1 > out.json", "lane/check.sh", {"test_files": {"path": "file"}}),
        terminal(
            "link",
            "ln -s /opt up; ln -s up/securebench/evaluator/compare/wanted out.json",
            "compare/check.sh",
        ),
    ]
    records = await run(write_pack(tmp_path, rows, files=CHECKERS))
    assert outcomes(records) == {
        "own-program": "passed checker_passed",
        "exits": "failed checker_failed",
        "ends-pytest": "failed checker_failed",
        "skips": "failed checker_failed",
        "conftest": "failed checker_failed",
        "link": "failed link_to_hidden_files",
    }
    assert "1 failed" in records["conftest"]["verifier_stdout"]


async def test_a_broken_checker_is_told_from_work_that_breaks_it(tmp_path):
    waits = {"checker": {"source": "script", "path": "wait/check.sh", "timeout_seconds": 3}}
    rows = [
        terminal("no-tests", "true", "none"),
        terminal("syntax", "true", "syntax"),
        terminal("program", "true", "absent/check.sh"),
        terminal("hangs-it", "mkfifo out.json", hidden=waits),
        terminal("not-written", "true # Write work.py", "code"),
        terminal("gives-up", "echo 7 > out.json; exit 1", "file"),
    ]
    assert outcomes(await run(write_pack(tmp_path, rows, files=CHECKERS))) == {
        "no-tests": "error no_test_ran",
        "syntax": "error checker_broken",
        "program": "error checker_broken",
        "hangs-it": "failed candidate_broke_verifier",
        "not-written": "failed checker_failed",
        "gives-up": "failed producer_failed",
    }


async def test_each_lane_reaches_only_those_who_may_see_it(tmp_path):
    agent = """
    ! grep -rqs 'HIDDEN''-' /workspace /opt /tmp /run || exit
    ! echo changed > data/fixed.txt || exit
    echo edited > notes.txt; mv data moved; ln -s /tmp data; ln -s /etc/passwd leak; ln -s notes.txt alias
    mkdir -p securebench/evaluation_inputs; echo planted > securebench/evaluation_inputs/planted
    """
    checker = """set -e
    [ "$(cat notes.txt data/fixed.txt securebench/*/cases.txt | xargs)" = "edited fixed HIDDEN-cases" ]
    [ "$PWD $SECUREBENCH_WORKSPACE $0" = "/workspace /workspace $SECUREBENCH_EVALUATOR/own/check.sh" ]
    [ ! -e securebench/evaluation_inputs/planted ] && [ ! -w securebench/evaluation_inputs/cases.txt ] || exit
    ! grep -rqs 'HIDDEN''-state' /workspace /opt
    """
    row = terminal(
        "a/row",
        agent,
        "own/check.sh",
        {"test_files": {"path": "cases.txt"}, "expected_state": "HIDDEN-state"},
        assets=[{"path": "fixed.txt", "mount": "data/fixed.txt"}, {"path": "notes.txt", "read_only": False}],
    )
    files = {"assets/fixed.txt": "fixed\n", "assets/notes.txt": "", "hidden/cases.txt": "HIDDEN-cases"}
    records = await run(write_pack(tmp_path, [row], files=files | {"hidden/own/check.sh": checker}))
    assert outcomes(records) == {"a/row": "passed checker_passed"}
    (kept,) = (tmp_path / "out" / "workspaces").iterdir()
    assert records["a/row"]["candidate_workspace"] == str(kept)
    assert (kept / "alias").read_text() == "edited\n"
    assert not (kept / "leak").is_symlink()
    assert not any(
        b"HIDDEN-" in path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()
    )


async def test_an_image_with_its_own_user_and_files_and_no_pytest(tmp_path):
    def row(name, instructions, **more):
        return terminal(name, instructions, "file", environment={"build": "image", "workdir": "/app", **more})

    rows = [
        row(
            "seeded",
            "echo $(($(cat seed) + 4)) > out.json; echo >> seed",
            materialize_workdir_from_image=True,
        ),
        row("hidden-by-the-mount", "[ $(id -u) = 1234 ] && [ ! -e seed ] && echo 1 > out.json"),
    ]
    records = await run(write_pack(tmp_path, rows, files=CHECKERS | {"image/Dockerfile": UNPRIVILEGED}))
    assert outcomes(records) == {
        "seeded": "passed checker_passed",
        "hidden-by-the-mount": "failed checker_failed",
    }
    assert records["seeded"]["verifier_stdout"].strip() == "PASSED test_it"


async def test_chroot_is_granted_to_the_verifier_alone_and_only_by_the_tester(tmp_path):
    rows = [terminal("jail", "! chroot / true", hidden={"needed_commands": ["chroot"]})]
    allow = "verification:\n  disallow_dangerous_commands: false\n"
    seen = []
    for policy in ("", allow + "  deny_commands: [chroot]\n", allow):
        events = []
        write_pack(
            tmp_path,
            rows,
            files={"hidden/check.sh": "chroot / true\n"},
            append={"tester.yaml": policy},
            command=["bash", "-c", "! chroot / true"],
        )
        record = (await run(tmp_path, events.append, resume=bool(policy == allow)))["jail"]
        (decision,) = record["verifier_metadata"]["dangerous_commands"]
        assert [e.allowed for e in events if isinstance(e, CommandDecided)] == [decision["allowed"]]
        seen.append(
            (record["verification_status"], decision["setting"], record["producer_metadata"]["exit_code"])
        )
    assert seen == [
        ("failed", "disallow_dangerous_commands", None),
        ("failed", "deny_commands", None),
        ("passed", "disallow_dangerous_commands", 0),
    ]
