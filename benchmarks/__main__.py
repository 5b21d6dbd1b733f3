"""Runs every `bench_*` module, or those that are named, and prints a Markdown table."""

import importlib
import os
import pkgutil
import sys
import tempfile

import benchmarks


def main(wanted: list[str]) -> int:
    modules = (module.name for module in pkgutil.iter_modules(benchmarks.__path__))
    known = [name.removeprefix("bench_") for name in modules if name.startswith("bench_")]
    if unknown := set(wanted) - set(known):
        sys.exit(f"No benchmark is called {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}")
    print("| Work | Measured | Baseline | Target | Holds |\n|---|---|---|---|---|")
    missed = 0
    for name in wanted or known:
        with tempfile.TemporaryDirectory() as home:
            os.environ["WORKBENCH_HOME"] = home
            for figure in importlib.import_module(f"benchmarks.bench_{name}").measure():
                cells = (figure.work, figure.measured, figure.baseline, figure.target)
                print("|", " | ".join(cells), "|", "yes" if figure.holds else "no", "|", flush=True)
                missed += not figure.holds
    return 1 if missed else 0


sys.exit(main(sys.argv[1:]))
