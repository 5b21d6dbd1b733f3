"""A text row against a bare container, and how lint and the app scale with a pack's rows."""

import asyncio
import gc
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, median_seconds, seconds
from tests.support.app import open_app
from tests.support.packs import FIX, choice, code, patch, terminal, write_pack
from tests.support.tasks import write_task
from workbench.base.events import discard
from workbench.engine.packs.run import PackOptions, run_pack
from workbench.lint.packs.linter import lint_pack

ROWS_RUN, ROUNDS = 20, 3
MANY, FEW = 10_000, 2_500


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        many, few = (_mixed_pack(Path(scratch, str(count)), count) for count in (MANY, FEW))
        yield from _linting(many, few)
        yield _opening(many, few)
        yield _text_row(Path(scratch, "quiz"))


def _mixed_pack(folder: Path, count: int) -> Path:
    """Equal parts of the six families."""

    def row(number: int) -> dict[str, object]:
        name, question = f"row-{number}", f"Which of these is the right one for case {number}? " * 3
        rubric = {"accepted_answers": ["less dense"], "rejected_answers": ["air bubbles"]}
        return [
            choice(name, question),
            {
                "id": name,
                "family": "short_answer",
                "input": {"question": question},
                "eval": {"accepted_answers": ["Lima"]},
            },
            {
                "id": name,
                "family": "free_response",
                "input": {"prompt": question},
                "eval": {"rubric": rubric},
            },
            code(name, question, f"assert double({number}) == {2 * number}"),
            patch(name, question, gold_patch=FIX),
            terminal(name, question, assets=[{"path": "data.txt"}]),
        ][number % 6]

    files = {"assets/data.txt": "", "hidden/check.sh": "false\n", "image/Dockerfile": "FROM scratch\n"}
    return write_pack(folder, map(row, range(count)), files=files)


def _linting(many: Path, few: Path) -> Iterator[Figure]:
    argv = [sys.executable, "-m", "workbench", "lint", "--strict", str(many)]
    whole = median_seconds(lambda: subprocess.run(argv, check=True, capture_output=True), 3)
    yield Figure(
        f"`lint` on a pack of {MANY:,} rows, whole process", f"{whole:.2f} s", "", "under 3 s", whole < 3
    )
    large, small = (median_seconds(lambda pack=pack: lint_pack(pack), 3) for pack in (many, few))
    yield _per_row("Lint time", large * 1e6, small * 1e6, "µs")
    yield _per_row("Lint memory", _peak_bytes(many), _peak_bytes(few), "bytes")


def _peak_bytes(pack: Path) -> int:
    tracemalloc.start()
    lint_pack(pack)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _per_row(what: str, large: float, small: float, unit: str) -> Figure:
    large, small = large / MANY, small / FEW
    measured, baseline = f"{large:,.0f} {unit} at {MANY:,} rows", f"{small:,.0f} {unit} at {FEW:,}"
    return Figure(f"{what} for each row", measured, baseline, "at most 1.25 times", large <= 1.25 * small)


def _opening(many: Path, few: Path) -> Figure:
    tiny = write_pack(few.with_name("tiny"), [choice("only")])
    asyncio.run(_longest_stall(tiny))  # the imports
    baseline, stall = (asyncio.run(_longest_stall(pack)) for pack in (tiny, many))
    work = f"Longest pause of the app while it opens {MANY:,} rows and shows one"
    return Figure(
        work, f"{stall * 1000:.0f} ms", f"{baseline * 1000:.0f} ms with one row", "under 250 ms", stall < 0.25
    )


async def _longest_stall(pack: Path) -> float:
    """From a started app, with a task before the pack in its tree."""
    longest = 0.0

    async def watch() -> None:
        nonlocal longest
        while True:
            before = time.perf_counter()
            await asyncio.sleep(0.005)
            longest = max(longest, time.perf_counter() - before)

    with tempfile.TemporaryDirectory() as scratch:
        write_task(Path(scratch, "a-task"))
        async with open_app(Path(scratch)) as user:
            gc.freeze()  # as the app does once it has started
            watcher = asyncio.create_task(watch())
            shutil.copytree(pack, Path(scratch, "pack"))
            await user.until(lambda: any(user.main.workspace.row_counts.values()))
            for key in ("down", "space", "down", "space", "down"):
                await user.press(key)
                await user.settle()
            await user.sees("[tasks.jsonl]", "The agent gets")
            watcher.cancel()
            gc.unfreeze()
    return longest


def _text_row(folder: Path) -> Figure:
    tester = (
        write_pack(folder, [choice(f"row-{n}") for n in range(ROWS_RUN)], command=["echo", "B"])
        / "tester.yaml"
    )
    bare = ["docker", "run", "--rm", "--network", "none", "workbench-toolbox", "echo", "B"]

    def rows() -> None:
        assert asyncio.run(run_pack(tester, PackOptions(jobs=1), discard)).counts["passed"] == ROWS_RUN

    def containers() -> None:
        for _ in range(ROWS_RUN):
            subprocess.run(bare, check=True, capture_output=True)

    rounds = [(seconds(rows), seconds(containers)) for _ in range(ROUNDS)]
    ours, theirs = (statistics.median(times) / ROWS_RUN for times in zip(*rounds, strict=True))
    measured = f"{ours:.2f} s ({ours / theirs:.2f} times)"
    work = "One text row, run one at a time, from its container to its record"
    return Figure(
        work, measured, f"{theirs:.2f} s for `docker run --rm`", "at most 1.3 times", ours <= 1.3 * theirs
    )
