"""Jobs, folders and a real broker process for the executor's tests."""

import asyncio
import io
import os
import stat
import subprocess
import tarfile
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.cli import COMMAND
from tests.support.swarm import IMAGE
from workbench.base.concurrency import stop, unless
from workbench.challenge_sdk import DockerExecutor, DockerRunSpec


def shell(script, **fields):
    return DockerRunSpec(IMAGE, ("bash", "-c", script), **fields)


def snapshot(folder):
    """Each entry's permissions, and its content, link target or kind."""
    found = {}
    for path in Path(folder).rglob("*"):
        mode = path.lstat().st_mode
        what = path.read_bytes() if stat.S_ISREG(mode) else path.readlink() if path.is_symlink() else "other"
        found[str(path.relative_to(folder))] = (stat.S_IMODE(mode), "folder" if stat.S_ISDIR(mode) else what)
    return found


def tar_of(*members):
    """Each is (name, type, content or link target), and claims to be setuid."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as tar:
        for name, kind, content in members:
            member = tarfile.TarInfo(name)
            member.type, member.mode = kind, 0o6755
            if kind == tarfile.REGTYPE:
                member.size = len(content)
            else:
                member.linkname = content
            tar.addfile(member, io.BytesIO(content) if kind == tarfile.REGTYPE else None)
    return buffer.getvalue()


@asynccontextmanager
async def running(executor, spec):
    """Yields the task of a job, and the first thing that it printed. The job is cancelled afterwards."""
    printed = asyncio.Queue()
    task = asyncio.create_task(executor.arun(spec, 120, on_output=lambda _, text: printed.put_nowait(text)))
    try:
        yield task, await asyncio.wait_for(unless(task, printed.get()), 60)
    finally:
        await stop([task])


@dataclass
class RunningBroker:
    url: str
    tokens: Path
    process: subprocess.Popen

    def executor(self, challenge, **options):
        token_file = self.tokens / challenge
        return DockerExecutor(
            challenge, backend="broker", broker_url=self.url, broker_token_file=token_file, **options
        )


@contextmanager
def broker_process(folder, challenges, *options, env=None):
    named = [word for challenge in challenges for word in ("--challenge", challenge)]
    arguments = ["broker", "--port", "0", "--tokens", folder / "tokens", "--allow-image", IMAGE]
    with (
        (folder / "broker.log").open("ab") as log,
        subprocess.Popen(
            [*COMMAND, *arguments, *named, *options],
            env=os.environ | {"WORKBENCH_HOME": str(folder)} | (env or {}),
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        ) as process,
    ):
        try:
            url = process.stdout.readline().strip()
            assert url, (folder / "broker.log").read_text()
            yield RunningBroker(url, folder / "tokens", process)
        finally:
            process.terminate()
