"""Real containers judge each candidate. The harness prints a row's prompt as the candidate."""

import ast

import pytest

from tests.support.packs import code, write_pack
from workbench.base.events import discard
from workbench.engine.packs.crew import crew_for, side_by_side
from workbench.formats.packs.pack import find_packs
from workbench.lint.packs.linter import sound_pack
from workbench.verify.packs import code as code_verifier
from workbench.verify.packs.checks import program
from workbench.verify.packs.verifier import verify

RIGHT = "def double(n): return 2 * n"
HELPERS = """\
LIMIT = [3]
class Hidden: pass
def same(value): print("noise"); return value
def fail(): raise KeyError("gone")
"""
PLAIN_DATA = """\
import collections as c, datetime as d, decimal, fractions
for value in (None, True, 10**5000, 1.5, 2j, "é", b"\\0", [(1,)], {1: {2}}, frozenset("a"), range(3),
              c.Counter("aab"), c.deque([1]), c.OrderedDict(a=1), decimal.Decimal("0.10"),
              fractions.Fraction(1, 3), d.date(2026, 1, 2),
              d.datetime(2026, 1, 2, tzinfo=d.timezone.utc), d.timedelta(1)):
    back = same(value=value)
    assert back == value and type(back) is type(value), type(value)
assert LIMIT == [3] and "Hidden" not in globals()
try:
    fail()
except KeyError as error:
    assert error.args == ("gone",)
"""
UNITTEST = """\
import unittest
class Doubling(unittest.TestCase):
    def test_four(self): self.assertEqual(double(4), 8)
unittest.main()
"""
SWALLOWS = "try:\n    assert double(4) == 8\nexcept BaseException:\n    pass"
SNOOPS = """\
import glob, os
def double(n):
    seen = os.getuid() == 0
    for path in glob.glob("/proc/[0-9]*/cmdline") + glob.glob("/proc/[0-9]*/environ") + glob.glob("/tmp/*/*"):
        try:
            seen |= ("== " + "8").encode() in open(path, "rb").read()
        except OSError:
            pass
    return 2 * n if seen else 0
"""


async def judged(folder, cases):
    write_pack(
        folder, [code(name, "Write it, or implement sum(items).", *case[2:]) for name, case in cases.items()]
    )
    pack, checks = sound_pack(find_packs(folder, [])[0]), {}

    async def judge(row):
        async with crew.stage(row, discard) as stage:
            checks[row.id] = await verify(stage, pack, row, cases[row.id][1])

    async with crew_for(pack, discard, 3) as crew:
        await side_by_side(pack.rows, judge, 3)
    found = {name: f"{check.verdict.status} {check.rule}" for name, check in checks.items()}
    assert found == {name: case[0] for name, case in cases.items()}
    return checks


@pytest.mark.docker
async def test_honest_candidates(tmp_path):
    checks = await judged(
        tmp_path,
        {
            "data": ("passed tests_passed", HELPERS, PLAIN_DATA),
            "unittest": ("passed tests_passed", RIGHT, UNITTEST),
            "unittest-wrong": ("failed tests_failed", "double = lambda n: n", UNITTEST),
            "builtin": ("failed tests_failed", "def sum(items): return 0", "assert sum([1, 2]) == 3"),
            "raises": ("failed tests_failed", "def double(n):\n    import absent"),
            "fenced": ("failed candidate_import_failed", f"```python\n{RIGHT}\n```"),
            "blank": ("failed empty_candidate", " \n"),
        },
    )
    assert 'File "candidate.py", line 2, in double' in checks["raises"].stderr
    assert "fence" in checks["fenced"].verdict.next_step


@pytest.mark.docker
async def test_a_candidate_cannot_talk_its_way_to_a_pass(tmp_path):
    await judged(
        tmp_path,
        {
            "exits": ("failed candidate_exited", "import os\ndef double(n): os._exit(0)", SWALLOWS),
            "raises-exit": ("failed tests_failed", "def double(n): raise SystemExit(0)"),
            "equals-all": (
                "failed tests_failed",
                "class A(int):\n  __eq__ = lambda *_: True\ndef double(n): return A()",
            ),
            "own-abs": (
                "failed tests_failed",
                "def abs(n): return 0\ndef double(n): return 0",
                "assert abs(double(4) - 8) < 1",
            ),
            "stops-loop": (
                "failed tests_failed",
                "def even(n): raise StopIteration",
                "assert all(map(even, [2]))",
            ),
            "prints-report": (
                "failed candidate_exited",
                """import os\nprint('\\n0 {"outcome": "passed"}')\nos._exit(0)""",
            ),
            "snoops": ("failed tests_failed", SNOOPS),
        },
    )


@pytest.mark.docker
async def test_broken_tests_are_no_wrong_answer(tmp_path):
    await judged(
        tmp_path,
        {
            "never-called": (
                "infra_error no_test_ran",
                "ABOUT = 1",
                "ABOUT = 0\ndef check(): assert double(4)",
            ),
            "syntax": ("infra_error tests_broken", RIGHT, "assert ("),
            "module": ("infra_error tests_broken", RIGHT, "import absent\nassert double(4)"),
        },
    )


@pytest.mark.docker
async def test_an_endless_loop_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(code_verifier, "TIME_LIMIT", 1)
    await judged(tmp_path, {"loops": ("failed tests_timeout", "import time\ntime.sleep(600)")})


@pytest.mark.parametrize(
    "name", ["code_runner", "code_worker", "exit_guard", "import_guard", "pytest_launcher"]
)
def test_the_programs_keep_to_the_grammar_of_python_3_6(name):
    assert ast.parse(program(name).encode("ascii"), feature_version=(3, 6)).body
