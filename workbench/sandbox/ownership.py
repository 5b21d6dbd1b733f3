"""Labels that say which process made a container, network or volume, and whether it still lives."""

import functools
import os
import socket
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import psutil

OWNER = "workbench.owner"
MACHINE = "workbench.machine"
ENVIRONMENT = "workbench.environment"
ROLE = "workbench.role"


def owner_labels() -> dict[str, str]:
    return {OWNER: process_mark(os.getpid()), MACHINE: _machine()}


def process_mark(pid: int) -> str:
    """The process id with its start time, since ids are used again."""
    started = psutil.Process(pid).create_time()
    if sys.platform == "linux":
        started -= psutil.boot_time()  # the sum moves whenever the clock is set
    return f"{pid}:{started:.2f}"


def is_abandoned(labels: Mapping[str, str]) -> bool:
    """True only when the owner is known to be dead. Another machine's processes cannot be seen from here."""
    if labels.get(MACHINE) != _machine():
        return False
    try:
        pid, started = labels[OWNER].split(":")
        now_started = process_mark(int(pid)).split(":")[1]
        replaced = abs(float(now_started) - float(started)) > 1.5
        return replaced or psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except (KeyError, ValueError, psutil.Error):
        return False


@functools.cache
def _machine() -> str:
    """Names the space in which a process id means something, and the user who may look into it."""
    namespace = ""
    with suppress(OSError):
        namespace = str(Path("/proc/self/ns/pid").stat().st_ino)
    return f"{socket.gethostname()}/{namespace}/{os.getuid()}"
