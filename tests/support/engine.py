"""Drives the engine in this process, and looks at what it has left in Docker."""

import functools
import importlib.util
import os
import shlex
import shutil
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

from workbench.base.events import Output


@functools.cache
def compose_command(generation):
    """Compose 1, or Compose 2 and later, if this machine has it."""
    package = importlib.util.find_spec("compose")
    packaged = Path(package.origin).with_name("docker-compose") if package and package.origin else None
    if generation == 2 and packaged and packaged.exists():
        return shlex.quote(str(packaged))
    for command in (["docker", "compose"], ["docker-compose"], ["/usr/bin/docker-compose"]):
        if shutil.which(command[0]):
            version = subprocess.run([*command, "version", "--short"], capture_output=True, text=True).stdout
            if version and version.startswith("1.") == (generation == 1):
                return shlex.join(command)
    return None


def docker(*args):
    return subprocess.run(["docker", *args], capture_output=True, text=True, check=True).stdout.strip()


def owned_by(pid=None):
    """The names of the containers, networks and volumes that a process has made and not removed."""
    listings = (("ps", "-a"), ("network", "ls"), ("volume", "ls"))
    found = []
    for listing in listings:
        name = "{{.Names}}" if listing[0] == "ps" else "{{.Name}}"
        rows = docker(
            *listing, "--filter=label=workbench.owner", "--format", '{{.Label "workbench.owner"}} ' + name
        )
        found += [row.split()[1] for row in rows.splitlines() if row.startswith(f"{pid or os.getpid()}:")]
    return [name for name in found if not name.startswith("workbench-cache")]


class Events(list):
    def of(self, kind):
        return [event for event in self if isinstance(event, kind)]

    def output(self, source):
        return "\n".join(line for event in self.of(Output) if event.source == source for line in event.lines)


@asynccontextmanager
async def open_session(folder, **options):
    """Yields a session and its events, and checks afterwards that it has left nothing behind."""
    from workbench.engine.options import RunOptions
    from workbench.engine.session import Session

    before, events = set(owned_by()), Events()
    session = Session(folder, RunOptions(**options), events.append)
    try:
        yield session, events
    finally:
        await session.close()
    assert set(owned_by()) <= before


async def run(folder, **options):
    async with open_session(folder, **options) as (session, events):
        return await session.run(), events


async def prove(folder, **options):
    async with open_session(folder, **options) as (session, events):
        return await session.prove(), events


def told(verdict):
    """All that a verdict says."""
    evidence = (f"{item.label}: {item.text}" for item in verdict.evidence)
    return "\n".join([verdict.message, *evidence, verdict.next_step, *verdict.warnings])
