"""`workbench demo TASK`."""

import sys
from pathlib import Path
from typing import Any

import click

from workbench.base.errors import UserError
from workbench.cli.run_flags import run_flags, take_options


@click.command("demo", short_help="Present a challenge, on real ports of this machine.")
@click.argument("task", type=click.Path(exists=True, path_type=Path), default=".")
@run_flags
def command(task: Path, **flags: Any) -> int:
    """Start TASK and present it as a player meets it: the instruction, links, a clock and live logs.

    The flag, provision's secrets, the verifier and the solution's source stay hidden until you reveal them.
    """
    from workbench.formats.discovery import discover

    entries = discover(task)
    if len(entries) != 1 or entries[0].kind != "task":
        found = f"{task} holds several tasks or packs" if len(entries) > 1 else f"There is no task in {task}"
        raise UserError(f"{found}. Name one task's folder.")
    if not (sys.stdin.isatty() and sys.stderr.isatty()):
        raise UserError("A demo needs a terminal. Without one, use `workbench run` or `prove`.")

    from screens.demo.app import DemoApp
    from screens.launch import launch
    from workbench.base.settings import load_settings
    from workbench.engine.task_files import load_sound_task

    folder = entries[0].path.absolute()
    load_sound_task(folder, load_settings(folder))  # its errors are better read here than before an audience
    return launch(DemoApp(folder, take_options(flags)))
