"""Keeps a candidate's code from ending, with status 0, a Python that imported it in order to test it.

It runs as `sitecustomize`. A program of the candidate's own, started as such, may exit as it likes.
"""

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import FrameType, ModuleType
from typing import List, Optional

COMPLAINT = "workbench: the candidate's code exits before its tests have ended"
EXCUSES = ("Exit", "Skipped", "XFailed", "SkipTest")  # of pytest and unittest


class ExitGuard:
    def __init__(self, paths: List[str]) -> None:
        self.prefixes = tuple(os.path.realpath(path) + os.sep for path in paths)
        self.pid, self.real_exit = os.getpid(), os._exit

    def install(self) -> None:
        def create_module(loader: SourceFileLoader, spec: ModuleSpec) -> None:
            if self.is_the_candidates(spec.origin) and not spec.name.endswith("__main__"):
                vars(loader)["exec_module"] = lambda module: self.import_module(loader, module)

        SourceFileLoader.create_module = create_module  # type: ignore[method-assign, assignment]
        vars(os)["_exit"] = self.exit

    def is_the_candidates(self, file: Optional[str]) -> bool:
        if not file or file.startswith("<"):
            return False
        return (os.path.realpath(file) + os.sep).startswith(self.prefixes)

    def is_testing(self) -> bool:
        main = getattr(sys.modules["__main__"], "__file__", None)
        is_starting_module = sys.argv[:1] == ["-m"]
        return os.getpid() == self.pid and not is_starting_module and not self.is_the_candidates(main)

    def import_module(self, loader: SourceFileLoader, module: ModuleType) -> None:
        del vars(loader)["exec_module"]
        try:
            loader.exec_module(module)
        except SystemExit as error:
            if not error.code and self.is_testing():
                error.code = COMPLAINT
            raise
        except BaseException as error:
            is_a_test = os.path.basename(loader.path).startswith("test")
            if type(error).__name__ in EXCUSES and not is_a_test and self.is_testing():
                raise RuntimeError(COMPLAINT) from error
            raise

    def exit(self, status: int) -> None:
        frame: Optional[FrameType] = sys._getframe().f_back
        is_a_hook = frame is None  # handed to `atexit`, say
        while frame and not self.is_the_candidates(frame.f_code.co_filename):
            frame = frame.f_back
        if (frame or is_a_hook) and status % 256 == 0 and self.is_testing():
            os.write(2, f"{COMPLAINT}\n".encode())
            status = 1
        self.real_exit(status)

    def run_the_images_own(self) -> None:
        """The `sitecustomize` that this file hides."""
        here = os.path.dirname(__file__)
        folders = [entry for entry in sys.path if entry != here and not self.is_the_candidates(entry)]
        spec = PathFinder.find_spec("sitecustomize", folders)
        if spec and spec.loader:
            module = ModuleType(spec.name)
            module.__file__ = spec.origin
            spec.loader.exec_module(module)


if __name__ == "sitecustomize":
    with open(os.path.join(os.path.dirname(__file__), "candidate-paths"), "rb") as listing:
        guard = ExitGuard(os.fsdecode(listing.read()).split("\0"))
    guard.install()
    guard.run_the_images_own()
