"""Holds the candidate's module and answers calls to it. It never sees the tests.

Requests are pickles, since they come from the trusted side. Replies are JSON that describes plain data.
"""

import ast
import builtins
import collections
import datetime
import decimal
import fractions
import json
import os
import pickle
import sys
import traceback
import types
from typing import IO, Any, Dict, List

NOBODY = 65534
COLLECTIONS = (list, tuple, set, frozenset, collections.deque)
MAPPINGS = (collections.OrderedDict, collections.Counter, dict)
AS_TEXT = (float, complex, decimal.Decimal, fractions.Fraction)
AS_FIELDS = (
    (range, "start stop step"),
    (datetime.datetime, "year month day hour minute second microsecond tzinfo"),
    (datetime.date, "year month day"),
    (datetime.time, "hour minute second microsecond tzinfo"),
    (datetime.timedelta, "days seconds microseconds"),
)


def describe(value: Any) -> Any:
    if value is None or isinstance(value, (bool, str)):
        return value
    if isinstance(value, int):
        return ["int", hex(value)]  # decimal text has a length limit
    if isinstance(value, (bytes, bytearray)):
        return ["bytes" if isinstance(value, bytes) else "bytearray", value.hex()]
    for kind in AS_TEXT:
        if isinstance(value, kind):
            return [kind.__name__, str(kind(value))]  # type: ignore[arg-type]
    return describe_compound(value)


def describe_compound(value: Any) -> Any:
    kind: type
    for kind in COLLECTIONS:
        if isinstance(value, kind):
            return [kind.__name__, [describe(item) for item in value]]
    for kind in MAPPINGS:
        if isinstance(value, kind):
            return [kind.__name__, [describe(pair) for pair in value.items()]]
    for kind, names in AS_FIELDS:
        if isinstance(value, kind):
            return [kind.__name__, [describe(getattr(value, name)) for name in names.split()]]
    if isinstance(value, datetime.timezone):
        return ["timezone", [describe(value.utcoffset(None))]]
    if type(value).__module__ == "numpy":
        return (
            ["ndarray", [describe(value.tolist()), str(value.dtype)]]
            if value.ndim
            else describe(value.item())
        )
    raise RuntimeError(f"only plain data can reach the tests, not an object of type {type(value).__name__}")


def exposed_names(tree: ast.Module) -> List[str]:
    names = []
    for node in tree.body:
        if isinstance(node, ast.FunctionDef):
            names.append(node.name)
        elif isinstance(node, (ast.Assign, ast.AnnAssign)):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names += [target.id for target in targets if isinstance(target, ast.Name)]
    return names


def load(source: str, module: types.ModuleType) -> Dict[str, Any]:
    with open("candidate.py", "w", encoding="utf-8", errors="replace") as file:
        file.write(source)
    tree = ast.parse(source, "candidate.py")
    original = dict(vars(builtins))
    try:
        exec(compile(tree, "candidate.py", "exec"), vars(module))
    finally:
        builtins.__dict__.update(original)
    functions, values = [], {}
    for name in set(exposed_names(tree)).intersection(vars(module)):
        value = getattr(module, name)
        if callable(value) and not isinstance(value, type):
            functions.append(name)
            continue
        try:
            values[name] = describe(value)
        except RuntimeError:
            continue  # a compiled pattern, say: the candidate's own business
    return {"functions": functions, "values": values}


def failure(error: BaseException) -> Dict[str, Any]:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame[0] == "candidate.py"]
    return {
        "error": type(error).__name__,
        "builtin": type(error).__module__ == "builtins",
        "message": str(error.args[0]) if len(error.args) == 1 else str(error),
        "where": "".join(traceback.format_list(frames[-5:])),
    }


def serve(requests: IO[bytes], replies: IO[str]) -> None:
    module = sys.modules["candidate"] = types.ModuleType("candidate")
    module.__file__ = os.path.abspath("candidate.py")
    while True:
        try:
            request = pickle.load(requests)
        except EOFError:
            return
        try:
            if isinstance(request, str):
                reply = load(request, module)
            else:
                name, call = request
                args, kwargs = pickle.loads(call)
                reply = {"value": describe(getattr(module, name)(*args, **kwargs))}
        except BaseException as error:
            reply = failure(error)
        replies.write(json.dumps(reply) + "\n")
        replies.flush()


if __name__ == "__main__":
    if os.getuid() == 0:
        os.setgroups([])
        os.setgid(NOBODY)
        os.setuid(NOBODY)
    serve(os.fdopen(int(sys.argv[1]), "rb"), os.fdopen(int(sys.argv[2]), "w"))
