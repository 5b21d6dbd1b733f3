"""With no task in sight: offers the samples, or a new task."""

import os.path
import shutil
from pathlib import Path

from textual.dom import DOMNode

from screens.dialogs.choice import Choice
from screens.dialogs.dialog import ask
from screens.dialogs.form import Field, Form
from screens.dialogs.new_task import new_task_form
from workbench.base.errors import UserError
from workbench.base.folders import samples_folder

_ANSWERS = {
    "samples": "Copy the sample tasks to a folder of mine, and open them",
    "new": "Start a new task here",
    "quit": "Quit",
}


async def welcome(node: DOMNode, folder: Path) -> Path | None:
    """The folder to open, or None to quit."""
    text = f"Write, prove and debug containerised tasks for AI agents.\n\nThere is no task in {folder} yet."
    while (answer := await ask(node, Choice("Task Workbench", text, _ANSWERS))) in ("samples", "new"):
        made = await ask(node, new_task_form(folder) if answer == "new" else _samples_form(folder))
        if made:
            return folder if answer == "new" else made
    return None


def _samples_form(folder: Path) -> Form[Path]:
    def copy(values: dict[str, str]) -> Path:
        target = Path(os.path.normpath(folder / os.path.expanduser(values["folder"])))  # noqa: PTH111 (never raises)
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise UserError(f"{target} already holds something. Choose a new or empty folder.")
        shutil.copytree(
            samples_folder(), target, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__")
        )
        return target

    introduction = f"The copy is yours to edit. A relative path starts at {folder}"
    return Form(
        "Copy the samples", introduction, [Field("folder", "Folder", "workbench-samples")], "Copy", copy
    )
