"""Keeps the workspace's files from standing in for the modules that a checker relies on.

A checker may import the agent's work by name. But a `pytest.py` or `json.py` left in the workspace is never
taken for the real one, and no library's optional import is ever answered from there.
Under the name `sitecustomize` it guards every Python that a checker script starts.
"""

import opcode
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder

STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
IMPORT_MACHINERY = ("importlib", "_frozen_importlib", "_frozen_importlib_external", "runpy")
TEST_RUNNERS = ("pytest", "unittest")


def is_inside(path: str, folder: str) -> bool:
    return (os.path.realpath(path) + os.sep).startswith(folder + os.sep) or (
        os.path.abspath(path) + os.sep
    ).startswith(folder + os.sep)


class ImportGuard:
    def __init__(self, workspace: str, evaluator: str) -> None:
        self.workspace, self.evaluator = os.path.realpath(workspace), os.path.realpath(evaluator)
        self.last_resort: list[str] = []

    def install(self) -> None:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def demote_workspace(self) -> None:
        """Take the workspace off the path, where pytest would find plugins, and look there last."""
        self.last_resort += [os.path.abspath(entry) for entry in sys.path if is_inside(entry, self.workspace)]
        sys.path[:] = [entry for entry in sys.path if not is_inside(entry, self.workspace)]

    def find_spec(self, name: str, path: object = None, target: object = None) -> "ModuleSpec | None":
        if path is not None:
            return None
        importer = self.importer()
        if name in TEST_RUNNERS and importer == "command line":
            self.demote_workspace()
        on_path = [entry for entry in sys.path if is_inside(entry, self.workspace)]
        inside = PathFinder.find_spec(name, on_path + self.last_resort)
        if inside is None:
            return None
        outside = PathFinder.find_spec(name, [entry for entry in sys.path if entry not in on_path])
        if outside is None:
            if importer == "library":
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)
            return inside
        origin = outside.origin or ""
        essential = name in TEST_RUNNERS or (
            origin.startswith(STANDARD_LIBRARY) and "-packages" not in origin
        )
        return outside if importer == "library" or (essential and importer != "workspace") else None

    def importer(self) -> str:
        """Whose import this is. A library that imports a name it was given acts for the checker."""
        frame = sys._getframe(2)
        while frame.f_globals.get("__name__", "").split(".")[0] in IMPORT_MACHINERY:
            if frame.f_back is None:
                return "command line"
            frame = frame.f_back
        file = frame.f_code.co_filename
        if file in ("<string>", "<stdin>") or is_inside(file, self.evaluator):
            return "checker"
        if not file.startswith("<") and is_inside(file, self.workspace):
            return "workspace"
        is_statement = frame.f_code.co_code[frame.f_lasti] == opcode.opmap["IMPORT_NAME"]
        return "library" if is_statement else "checker"


if __name__ == "sitecustomize":
    ImportGuard(os.environ["SECUREBENCH_WORKSPACE"], os.environ["SECUREBENCH_EVALUATOR"]).install()
