"""What the executor adds to the container that it runs."""

import statistics
import subprocess
from collections.abc import Iterator

from benchmarks.figures import Figure, seconds
from workbench.challenge_sdk import DockerExecutor, DockerLimits, DockerRunSpec
from workbench.sandbox.toolbox import TOOLBOX

ROUNDS = 25
TARGET = 1.2


def measure() -> Iterator[Figure]:
    executor = DockerExecutor("benchmark")
    for work, program, code in (("succeeds", "true", 0), ("fails", "false", 1)):
        spec = DockerRunSpec(TOOLBOX, (program,), limits=DockerLimits(cpus=1))
        ours, bare = _compare(executor, spec, code)
        yield Figure(
            f"A `cli` job that {work}",
            f"{ours * 1000:.0f} ms, {ours / bare:.2f} times",
            f"`docker run` with the same flags: {bare * 1000:.0f} ms",
            f"within {TARGET} times",
            ours / bare <= TARGET,
        )


def _compare(executor: DockerExecutor, spec: DockerRunSpec, code: int) -> tuple[float, float]:
    """The two take turns, so that a busy spell slows both. The first round only warms up."""

    def ours() -> None:
        assert executor.run(spec, 60).returncode == code

    def bare() -> None:
        assert subprocess.run(command, capture_output=True).returncode == code

    command = executor.build_run_command(spec, executor.container_name("bare"))
    rounds = [(seconds(ours), seconds(bare)) for _ in range(ROUNDS + 1)][1:]
    return statistics.median(pair[0] for pair in rounds), statistics.median(pair[1] for pair in rounds)
