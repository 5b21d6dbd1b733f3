"""Runs the real command in its own process."""

import os
import subprocess
import sys

COMMAND = [sys.executable, "-m", "workbench"]


def workbench(*args, cwd=None, env=None, timeout=240):
    return subprocess.run(
        [*COMMAND, *map(str, args)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
