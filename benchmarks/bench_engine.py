"""The lifecycle: a proof beside plain Compose, verifying again, and forty proofs at once.

`BENCH_TASK` names another task folder for the first of these.
"""

import asyncio
import json
import os
import shlex
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, median_seconds, seconds
from tests.support.cli import workbench
from tests.support.engine import compose_command, docker, open_session
from tests.support.tasks import PLAIN, SERVED, write_task
from workbench.base.events import Output

_SERVICE = """\
  {name}:
    build: {name}
    healthcheck:
      test: [CMD, curl, -fs, "http://localhost:8000/flag"]
      interval: 5s
      retries: 20
"""
_TWO_SERVICES = {
    "docker-compose.yaml": "services:\n"
    + _SERVICE.format(name="store")
    + _SERVICE.format(name="web")
    + '    ports: ["8000"]\n    depends_on:\n      store: {condition: service_healthy}\n',
    "store/Dockerfile": """FROM workbench-toolbox
RUN echo 'FLAG{downloaded}' > flag
CMD ["python3", "-m", "http.server"]
""",
    "web/Dockerfile": """FROM workbench-toolbox
CMD ["sh", "-c", "curl -fsO store:8000/flag && exec python3 -m http.server"]
""",
    "provision.sh": """curl -fsS "$WEB_URL/" >&2 && echo '{"seeded": true}'\n""",
    "teardown.sh": "echo done\n",
}
_HOOKS = "provision:\n  script: provision.sh\nteardown:\n  script: teardown.sh\n"


def measure() -> Iterator[Figure]:
    if not (compose := compose_command(2)):
        raise SystemExit("This benchmark needs Compose 2 or later.")
    with tempfile.TemporaryDirectory() as scratch:
        own = write_task(Path(scratch, "two"), SERVED, files=_TWO_SERVICES, append={"task.yaml": _HOOKS})
        yield from _proof(Path(os.environ.get("BENCH_TASK", own)), compose)
        yield asyncio.run(_verifying_again(Path(scratch, "again")))
        yield _many_at_once(Path(scratch, "many"), compose)


def _proof(task: Path, compose: str) -> Iterator[Figure]:
    project = f"workbench-baseline-{os.getpid()}"

    def run_compose(*words: str) -> None:
        command = [*shlex.split(compose), "-p", project, *words]
        subprocess.run(command, cwd=task, check=True, capture_output=True)

    def up_and_down() -> None:
        run_compose("up", "--wait")
        run_compose("down")

    try:
        run_compose("build")
        baseline = seconds(up_and_down)
    finally:
        run_compose("down")
        # `down --rmi` overlooks what the classic builder made.
        if images := docker("images", "--format={{.Repository}}", f"{project}-*").split():
            docker("rmi", *images)
    for name, command, factor in (("2", compose, 6), ("1.29", compose_command(1), 4)):
        if command:
            _prove(task, command)  # builds the images
            taken = median_seconds(lambda command=command: _prove(task, command))
            yield Figure(
                f"`prove`, two services, Compose {name}",
                f"{taken:.1f} s ({baseline / taken:.1f} times as fast)",
                f"{baseline:.1f} s for `compose up --wait` and `down`",
                f"{factor} times as fast",
                baseline / taken >= factor,
            )


def _prove(task: Path, compose: str) -> None:
    done = workbench("prove", task, env={"WORKBENCH_COMPOSE": compose})
    assert done.returncode == 0, done.stdout


async def _verifying_again(folder: Path) -> Figure:
    verifier = "began=$EPOCHREALTIME\nsleep 0.2\necho $began $EPOCHREALTIME\nexit 1\n"
    async with open_session(write_task(folder, PLAIN, files={"verify.sh": verifier})) as (session, events):
        await session.run()
        totals, own = [], []
        for _ in range(9):
            began = time.perf_counter()
            await session.verify_again()
            totals.append(time.perf_counter() - began)
            start, end = map(float, events.of(Output)[-1].lines[0].split())
            own.append(end - start)
    extra = statistics.median(total - script for total, script in zip(totals, own, strict=True))
    return Figure(
        "Verifying again, with a rejection's full diagnosis",
        f"{extra:.2f} s beyond the script",
        f"{statistics.median(own):.2f} s for the script",
        "under 0.5 s",
        extra < 0.5,
    )


def _many_at_once(folder: Path, compose: str, count: int = 40) -> Figure:
    for number in range(count):
        write_task(folder / f"task-{number}", SERVED)
    one = seconds(lambda: _prove(folder / "task-0", compose))
    began = time.perf_counter()
    done = workbench(
        "prove", folder, "--json", f"--jobs={count}", env={"WORKBENCH_COMPOSE": compose}, timeout=900
    )
    taken = time.perf_counter() - began
    proven = sum(json.loads(line)["proven"] for line in done.stdout.splitlines())
    return Figure(
        f"{count} tasks that declare one port, `--jobs {count}`",
        f"{proven} proven in {taken:.0f} s",
        f"{one:.1f} s for one",
        "all proven",
        proven == count,
    )
