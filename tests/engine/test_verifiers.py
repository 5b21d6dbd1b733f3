"""A broken verifier is never a wrong answer, and a wrong answer never a broken verifier."""

import pytest

from tests.support.engine import open_session, prove, run, told
from tests.support.tasks import SERVED, write_task
from workbench.base.verdicts import Cause

pytestmark = pytest.mark.docker

BROKEN = {
    "if no-such-tool; then exit 0; else exit 1; fi": "calls no-such-tool",
    "no-such-tool 2>/dev/null | grep -q ok": "calls no-such-tool",
    "timeout 5 no-such-tool": "calls no-such-tool",
    "#!/bin/sh\nno-such-tool": "calls no-such-tool",
    "#!/usr/bin/env ruby\nexit 0": "calls ruby",
    "python3 -c 'import nothing_here'": "module nothing_here",
    "python3 -m nothing_here": "module nothing_here",
    "python3 - <<'END'\nprint(\nEND": "SyntaxError",
    "#!/usr/bin/env python3\nprint(undefined)": "NameError",
    "set -u; echo $MISSPELT": "unbound variable",
    "[ 1 = 1": "missing",
    "jq '.[' /dev/null": "compile error",
    "./check.py": "cannot run ./check.py",
    'cmp "$(dirname "$0")/expected.txt" /tmp/answer.txt': "needs expected.txt",
    "python3 helper.py": "needs helper.py",
    "cmp -s expected.txt /tmp/answer.txt": "needs expected.txt",
    "python3 -c 'import json, nothing_here' 2>/dev/null || exit 1": "module nothing_here",
    "python3 -c 'import subprocess; subprocess.run([\"no-such-tool\"])'": "calls no-such-tool",
    "cat > own.py <<END\nprint(\nEND\npython3 own.py": "SyntaxError",
    "pytest /tests/test_absent.py": "cannot run /tests/test_absent.py",
    "bash -c no-such-tool": "calls no-such-tool",
    "command -v node || exit 1": "calls node",
    "set -e; . /opt/library.sh": "cannot run /opt/library.sh",
    "#!/bin/sh\nset -u; echo $MISSPELT": "parameter not set",
    "if [$(cat /tmp/answer.txt) = reward ]; then exit 0; fi; exit 1": "[gibberish",
    "grep -E '(' /tmp/answer.txt": "Unmatched",
    "grep --nope x /tmp/answer.txt": "--nope",
}
REJECTING = [
    "cat /tmp/absent.txt",
    "/tmp/solve.sh",
    "python3 /work/parser.py",
    "python3 -c 'import parser'",
    "python3 /tmp/program.py",
    "bash /tmp/answer.txt",
    "$(cat /tmp/answer.txt)",
    """python3 -c 'eval(open("/tmp/program.py").read())'""",
    "python3 -c 'open(\"/tmp/absent.txt\")'",
    "python3 - < /tmp/program.py",
    'python3 -c "assert $(cat /tmp/answer.txt) == 42"',
    'set -u; [[ "$(cat /tmp/answer.txt)" -eq 42 ]]',
    "jq -n -f /tmp/program.py",
    "optional-tool || true\nfalse",
    "echo $(( $(cat /tmp/program.py) + 1 )) && true",
    "echo 'error: command not found in the answer'; exit 127",
]


async def test_verifiers_are_told_apart(tmp_path):
    asked = "Write /tmp/solve.sh, /tmp/program.py, parser.py and"
    files = {
        "solution.sh": "echo gibberish > /tmp/answer.txt; echo 'def (' > /tmp/program.py\n",
        "expected.txt": "reward\n",
        "helper.py": "",
    }
    write_task(tmp_path, files=files, edit=[("task.yaml", "Write", asked)])
    async with open_session(tmp_path) as (session, _):
        await session.run()
        verdicts = {}
        for script in [*BROKEN, *REJECTING]:
            (tmp_path / "verify.sh").write_text(script + "\n")
            verdicts[script] = await session.verify_again()
    expected = dict.fromkeys(BROKEN, Cause.VERIFIER_BROKEN) | dict.fromkeys(
        REJECTING, Cause.VERIFIER_REJECTED
    )
    assert {script: verdict.cause for script, verdict in verdicts.items()} == expected
    for script, reason in BROKEN.items():
        assert reason in verdicts[script].message


async def test_a_server_that_the_solution_leaves_running_can_still_log(tmp_path):
    solution = "(until [ -e /tmp/go ]; do sleep 0.1; done; seq 99999 && seq 9 >&2 && touch /tmp/went) &\n"
    verifier = "touch /tmp/go; for _ in {1..100}; do [ -e /tmp/went ] && exit; sleep 0.1; done; false\n"
    verdict, _ = await run(write_task(tmp_path, files={"solution.sh": solution, "verify.sh": verifier}))
    assert verdict.passed, told(verdict)


async def test_a_rejection_shows_the_failing_line_and_a_trace_apart_from_the_output(tmp_path):
    verifier = """echo ran >> /tmp/count
answer=$(cat /tmp/answer.txt)
if [ "$answer" != prize ]; then
  echo wrong
  exit 4
fi
"""
    async with open_session(write_task(tmp_path, files={"verify.sh": verifier})) as (session, events):
        verdict = await session.run()
        (tmp_path / "verify.sh").write_text('[ "$(cat /tmp/count)" = ran ]\n')
        assert (await session.verify_again()).passed, "the trace took a second run"
    evidence = {item.label: item for item in verdict.evidence}
    assert "exit status 4" in verdict.message
    assert (evidence["Failing line"].path, evidence["Failing line"].line) == ("verify.sh", 3)
    assert "'[' reward '!=' prize ']'" in evidence["Trace"].text
    assert "/tmp/answer.txt" in evidence["Files that the agent wrote"].text
    assert events.output("verifier") == evidence["Last output"].text == "wrong"


@pytest.mark.parametrize(
    ("change", "cause", "says"),
    [
        (
            {"files": {"verify.sh": "grep -q reward /tmp/answer.txt\necho done\n"}},
            Cause.PASSES_UNSOLVED,
            "set -e",
        ),
        ({"files": {"solution.sh": "echo stale >&2\nexit 2\n"}}, Cause.SOLUTION_FAILED, "stale"),
        (
            {"edit": [("task.yaml", "solution:\n  script: solution.sh\n", "")]},
            Cause.NO_SOLUTION,
            "no solution",
        ),
        ({"edit": [("task.yaml", "verify.sh", "absent.sh")]}, Cause.LINT_ERROR, "task.yaml:9:11"),
        (
            {"base": SERVED, "edit": [("solution.sh", "/tmp/answer", "answer")]},
            Cause.FLAG_MISSING,
            "/task/answer.txt",
        ),
        (
            {"base": SERVED, "files": {"solution.sh": "mkfifo /tmp/answer.txt"}},
            Cause.FLAG_MISSING,
            "not a readable",
        ),
    ],
    ids=["passes-unsolved", "solution-fails", "no-solution", "lint", "wrong-folder", "pipe"],
)
async def test_a_proof_says_why_it_fails(tmp_path, change, cause, says):
    verdict, _ = await prove(write_task(tmp_path, **change))
    assert verdict.cause is cause, told(verdict)
    assert says in told(verdict)
