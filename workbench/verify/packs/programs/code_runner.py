"""Runs a row's tests against a candidate that lives in another process.

The job arrives on stdin, so the tests and the token are never in a file. The candidate can send back plain
data and nothing else, and only this process can print the token that makes a report count.
"""

import ast
import builtins
import collections
import contextlib
import datetime
import decimal
import dis
import fractions
import importlib
import json
import linecache
import os
import pickle
import subprocess
import sys
import tempfile
import traceback
import types
from typing import Any, Callable, Dict, Optional, Tuple

TESTS = "tests.py"
PR_SET_DUMPABLE = 4
FROM_TEXT: Dict[str, Callable[[str], Any]] = {
    "int": lambda text: int(text, 16),
    "bytes": bytes.fromhex,
    "bytearray": bytearray.fromhex,
    **{kind.__name__: kind for kind in (float, complex, decimal.Decimal, fractions.Fraction)},
}
FROM_ITEMS: Dict[str, Callable[[Any], Any]] = {
    "Counter": lambda pairs: collections.Counter(dict(pairs)),
    **{
        k.__name__: k for k in (list, tuple, set, frozenset, dict, collections.deque, collections.OrderedDict)
    },
}
FROM_FIELDS: Dict[str, Callable[..., Any]] = {
    "ndarray": lambda items, dtype: importlib.import_module("numpy").array(items, dtype),
    "range": range,
    **{name: getattr(datetime, name) for name in ("datetime", "date", "time", "timedelta", "timezone")},
}


class CandidateLost(BaseException):
    """The worker ended or spoke nonsense. Not an `Exception`, so that a test does not take it for one."""


def rebuild(description: Any) -> Any:
    if description is None or isinstance(description, (bool, str)):
        return description
    kind, content = description
    if kind in FROM_TEXT:
        return FROM_TEXT[kind](content)
    items = [rebuild(item) for item in content]
    return FROM_ITEMS[kind](items) if kind in FROM_ITEMS else FROM_FIELDS[kind](*items)


class Candidate:
    def __init__(self, worker_source: str, tests: str) -> None:
        self.tests = tests
        self.calls = 0
        self.lost = False
        self.raised: Optional[BaseException] = None
        folder = tempfile.mkdtemp()
        os.chmod(folder, 0o777)
        request_out, request_in = os.pipe()
        reply_out, reply_in = os.pipe()
        subprocess.Popen(
            [sys.executable, "-u", "-c", worker_source, str(request_out), str(reply_in)],
            stdin=subprocess.DEVNULL,
            pass_fds=(request_out, reply_in),
            cwd=folder,
            env=dict(os.environ, HOME=folder),
        )
        os.close(request_out)
        os.close(reply_in)
        self.requests, self.replies = os.fdopen(request_in, "wb"), os.fdopen(reply_out, "rb")

    def ask(self, request: Any, read: Callable[[Dict[str, Any]], Any]) -> Any:
        try:
            pickle.dump(request, self.requests)
            self.requests.flush()
            reply = json.loads(self.replies.readline().decode())
            if "error" not in reply:
                return read(reply)
            error = self.raised = self.exception(reply)
        except Exception:
            self.lost = True
            raise CandidateLost from None
        raise error

    def exception(self, reply: Dict[str, Any]) -> Exception:
        name, message = str(reply["error"]), str(reply["message"])
        kind = getattr(builtins, name, None) if reply["builtin"] else None
        error: Exception = RuntimeError(f"{name}: {message}")
        # StopIteration would quietly end a test's `all(map(...))`, unless the tests expect it.
        expected = name != "StopIteration" or name in self.tests
        if isinstance(kind, type) and issubclass(kind, Exception) and expected:
            with contextlib.suppress(TypeError):
                error = kind(message)
            if issubclass(kind, UnicodeError):
                error = UnicodeError(message)
        vars(error)["where"] = str(reply["where"])
        return error

    def load(self, source: str) -> Any:
        def read(reply: Dict[str, Any]) -> Dict[str, Any]:
            values = {name: rebuild(value) for name, value in reply["values"].items()}
            return dict(values, **{name: self.proxy(name) for name in reply["functions"]})

        return self.ask(source, read)

    def proxy(self, name: str) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            self.calls += 1
            return self.ask((name, pickle.dumps((args, kwargs))), lambda reply: rebuild(reply["value"]))

        call.__name__ = name
        return call


class AssertCounter(ast.NodeTransformer):
    count = 0

    def visit_Assert(self, node: ast.Assert) -> Any:
        tick = ast.parse("__assert_counter__.count += 1").body[0]
        for part in ast.walk(tick):
            ast.copy_location(part, node)
        return [tick, node]


def explain(error: BaseException) -> str:
    """Print the traceback without this program's frames, and return its last line."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame[0] != "<string>"]
    summary = traceback.format_exception_only(type(error), error)
    where = vars(error).get("where", "")
    sys.stderr.write("".join(["Traceback (most recent call last):\n", *traceback.format_list(frames), where]))
    sys.stderr.write("".join(summary))
    return summary[-1].strip()


def run_tests(job: Dict[str, Any], candidate: Candidate) -> Tuple[str, str]:
    linecache.cache[TESTS] = (len(job["tests"]), None, job["tests"].splitlines(True), TESTS)
    asserts = AssertCounter()
    try:
        tree = ast.parse(job["tests"], TESTS)
        code = compile(asserts.visit(tree), TESTS, "exec", optimize=0)
    except (SyntaxError, ValueError) as error:
        return "tests_broken", explain(error)
    try:
        exposed = candidate.load(job["candidate"])
    except Exception as error:
        return "candidate_import_failed", explain(error)
    # A candidate's own `abs` or `len` must not stand in for the one that the tests check with.
    exposed = {
        name: value
        for name, value in exposed.items()
        if not name.startswith("__") and (not hasattr(builtins, name) or name in job["asked_for"])
    }
    module = types.ModuleType("__main__")
    vars(module).update(exposed, __assert_counter__=asserts)
    vars(module)["__runner__"], sys.modules["__main__"] = sys.modules["__main__"], module
    sys.argv = [TESTS]
    try:
        exec(code, vars(module))
    except SystemExit as error:  # the tests' own, such as unittest.main(): the candidate cannot raise it
        if error.code not in (None, 0):
            return (
                "tests_failed",
                f"the tests exited with {int(error.code) if error.code is True else error.code}",
            )
    except Exception as error:
        own_import = isinstance(error, ImportError) and error is not candidate.raised
        return "tests_broken" if own_import else "tests_failed", explain(error)
    read = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_NAME"}
    read_a_value = any(not callable(exposed[name]) for name in read.intersection(exposed))
    return ("passed", "") if candidate.calls or asserts.count or read_a_value else ("no_test_ran", "")


def main() -> None:
    job = json.loads(sys.stdin.buffer.read().decode())
    with contextlib.suppress(ImportError, OSError, AttributeError):
        # In an image that does not run as root, this is what keeps the worker out of our memory.
        importlib.import_module("ctypes").CDLL(None).prctl(PR_SET_DUMPABLE, 0, 0, 0, 0)
    candidate = Candidate(job["worker"], job["tests"])
    outcome, detail = "", ""
    with contextlib.suppress(CandidateLost):
        outcome, detail = run_tests(job, candidate)
    if candidate.lost:
        outcome, detail = "candidate_exited", ""
    sys.stderr.flush()
    sys.stdout.flush()
    os.write(1, f"\n{job['token']} {json.dumps({'outcome': outcome, 'detail': detail[:500]})}\n".encode())
    os._exit(0 if outcome == "passed" else 1)


if __name__ == "__main__":
    main()
