"""`workbench lint` as a whole process: one task beside the vendor's validator, and a folder of a thousand."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import platformdirs

from benchmarks.figures import Figure, seconds
from workbench.lint.editing.scaffold import scaffold

VENDOR = "dreadnode==2.0.52"
TASKS = 1000
LINT = [sys.executable, "-m", "workbench", "lint", "--strict"]
OFFLINE = ["unshare", "--map-root-user", "--net"]


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        tasks = Path(scratch, "tasks")
        for number in range(TASKS):
            _write_task(tasks / f"task-{number}", "flag" if number % 2 else "script")
        yield _one_task("Lint one task, whole process", tasks / "task-0", Path(scratch), times=3)
        # A manifest with a mistake or a rarer key, such as this one, also pays for importing pydantic.
        rare = scaffold(Path(scratch, "rare")).path / "task.yaml"
        rare.write_text(f"{rare.read_text()}egress:\n  allow: []\n")
        yield _one_task("The same, with `egress`", rare.parent, Path(scratch), times=2)
        each = statistics.median(seconds(lambda: _run([*LINT, tasks])) for _ in range(3)) / TASKS
        yield Figure(
            f"Lint {TASKS:,} tasks", f"{each * 1000:.1f} ms each", "", "10 ms each or less", each <= 0.010
        )


def _write_task(folder: Path, kind: str) -> None:
    scaffold(folder, kind)
    for script in folder.glob("*.sh"):  # no two alike, so that no cache helps
        script.write_text(f"{script.read_text()}echo {folder.name}\n")


def _one_task(work: str, task: Path, home: Path, times: int) -> Figure:
    target = f"{times} times as fast as `dn`"
    if not shutil.which("unshare") or subprocess.run([*OFFLINE, "true"], capture_output=True).returncode:
        return Figure(work, "not measured", "`unshare` cannot take the network from `dn` here", target, False)
    commands = ([*OFFLINE, *LINT, task], [*OFFLINE, _vendor_tool(), "task", "validate", task])
    environment = {"HOME": str(home), "PATH": os.environ["PATH"]}

    def one_of_each() -> list[float]:
        return [seconds(partial(_run, command, environment)) for command in commands]

    one_of_each()  # compiles bytecode and fills the disk cache
    ours, theirs = map(statistics.median, zip(*(one_of_each() for _ in range(5)), strict=True))
    baseline = f"`dn task validate`: {theirs:.2f} s"
    return Figure(
        work, f"{ours:.2f} s, {theirs / ours:.1f} times as fast", baseline, target, theirs >= times * ours
    )


def _vendor_tool() -> Path:
    """Installed once, through the user's own configuration, in an environment of its own."""
    environment = platformdirs.user_cache_path("task-workbench") / "benchmarks" / VENDOR.replace("==", "-")
    finished = environment / "installed"
    if not finished.exists():
        print(f"Installing {VENDOR} in {environment}", file=sys.stderr)
        _run([sys.executable, "-m", "venv", "--clear", environment])
        python = environment / "bin" / "python"
        # pip may fail to resolve this package's dependencies, which uv can.
        uv = shutil.which("uv")
        installer = [uv, "pip", "install", "--python", python] if uv else [python, "-m", "pip", "install"]
        _run([*installer, "--quiet", VENDOR])
        finished.touch()
    return environment / "bin" / "dn"


def _run(command: Sequence[object], environment: dict[str, str] | None = None) -> None:
    subprocess.run(
        list(map(str, command)),
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        check=True,
    )
