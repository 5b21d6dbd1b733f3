"""`workbench [PATH]`."""

import gc
import os
import sys
from pathlib import Path

import click

from workbench.base.errors import UserError


@click.command("open")
@click.argument("path", type=click.Path(exists=True, path_type=Path), default=".")
def command(path: Path) -> int:
    """Open the app on a folder of tasks, one task, or one of its files."""
    if not (sys.stdin.isatty() and sys.stderr.isatty()):
        raise UserError("The app needs a terminal. Without one, use `workbench lint`, `prove` or `run`.")

    gc.disable()  # it would take a fifth of the start; `launch` turns it on again
    from screens.app import WorkbenchApp
    from screens.launch import launch

    return launch(WorkbenchApp(Path(os.path.abspath(path))))  # noqa: PTH100 (keeps the names of symlinks)
