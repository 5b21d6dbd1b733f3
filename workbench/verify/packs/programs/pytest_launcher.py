"""Runs a pytest checker and reports what really happened, under a token that arrives on stdin.

Start it with `python3 -I`, so that nothing of the workspace is loaded before the guard is in place.
"""

import importlib.util
import json
import os
import runpy
import site
import sys
import traceback
from typing import Any, Dict, Generator, List

GUARD = runpy.run_path(os.path.join(os.path.dirname(__file__), "sitecustomize.py"))
WORKSPACE = os.path.realpath(os.environ["SECUREBENCH_WORKSPACE"])
EVALUATOR = os.environ["SECUREBENCH_EVALUATOR"]
TARGET = os.environ["SECUREBENCH_CHECKER_TARGET"]


def in_workspace(path: str) -> bool:
    return not path.startswith("<") and bool(GUARD["is_inside"](path, WORKSPACE))


def run_with_pytest(tally: Dict[str, Any]) -> None:
    import pytest

    class Witness:
        def pytest_collection_finish(self, session: Any) -> None:
            tally["collected"] = len(session.items)

        def pytest_collectreport(self, report: Any) -> None:
            if report.failed or (report.skipped and in_workspace(str(report.longrepr[0]))):
                tally["failed"].append(report.nodeid)

        @pytest.hookimpl(hookwrapper=True)
        def pytest_runtest_makereport(self, call: Any) -> Generator[None, Any, None]:
            report = (yield).get_result()
            frames = traceback.extract_tb(call.excinfo.tb) if call.excinfo else []
            # The work under test may not excuse itself by raising pytest's skip or xfail.
            excused = (
                report.skipped
                and call.excinfo is not None
                and call.excinfo.typename in ("Skipped", "XFailed", "SkipTest")
                and any(in_workspace(frame[0]) for frame in frames)
            )
            if report.failed or excused:
                tally["failed"].append(report.nodeid)
            tally["passed"] += report.passed and report.when == "call"
            tally["finished"] += report.when == "teardown"

    options = ["-rA", "-p", "no:cacheprovider", "--rootdir", EVALUATOR, "--confcutdir", EVALUATOR]
    tally["exit_code"] = int(pytest.main([TARGET, *options], plugins=[Witness()]))


def run_without_pytest(tally: Dict[str, Any]) -> None:
    for path in test_files():
        sys.path.insert(0, os.path.dirname(path))
        try:
            names = runpy.run_path(path, run_name=os.path.basename(path)[:-3])
        except BaseException:
            traceback.print_exc()
            tally["failed"].append(path)
            continue
        for name in sorted(name for name in names if name.startswith("test_") and callable(names[name])):
            tally["collected"] += 1
            try:
                if names[name]() is not None and names[name].__code__.co_flags & 0x2A0:
                    raise TypeError("a generator or coroutine was returned, so the test's body never ran")
                tally["passed"] += 1
                print("PASSED", name)
            except BaseException:
                traceback.print_exc()
                tally["failed"].append(name)
                print("FAILED", name)
            tally["finished"] += 1
    tally["exit_code"] = 1 if tally["failed"] else 0 if tally["collected"] else 5


def test_files() -> List[str]:
    if os.path.isfile(TARGET):
        return [TARGET]
    paths = (os.path.join(folder, name) for folder, _, names in os.walk(TARGET) for name in names)
    return sorted(
        path for path in paths if os.path.basename(path).startswith("test_") and path.endswith(".py")
    )


def main() -> None:
    job = json.loads(sys.stdin.readline())
    os.environ["PATH"] = job["path"]
    sys.dont_write_bytecode = True
    # Give back what -I took from the image's own set-up.
    sys.path[:0] = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    if not in_workspace(site.getusersitepackages()):
        site.addsitedir(site.getusersitepackages())
    sys.path.insert(0, WORKSPACE)
    guard = GUARD["ImportGuard"](WORKSPACE, EVALUATOR)
    guard.demote_workspace()
    has_pytest = importlib.util.find_spec("pytest") is not None
    guard.install()
    tally: Dict[str, Any] = {"collected": 0, "finished": 0, "passed": 0, "failed": []}
    (run_with_pytest if has_pytest else run_without_pytest)(tally)
    sys.stdout.flush()
    sys.stderr.flush()
    os.write(1, f"\n{job['token']} {json.dumps(dict(tally, failed=tally['failed'][:50]))}\n".encode())
    os._exit(tally["exit_code"])


if __name__ == "__main__":
    main()
