"""What Codex and Claude Code are told about a row."""

from workbench.formats.packs.lanes import repository, workspace_root
from workbench.formats.packs.pack import Row
from workbench.formats.packs.paths import tidy

_ANSWERS = {
    "multiple_choice": "Letter the choices from A, and write the right one's letter alone to {file}.",
    "code_completion": "Write a complete Python module to {file}, with no Markdown fence.",
    "repo_patch": (
        "Edit the checkout at {repository}; do not clone anything. Its difference from the present commit is "
        "your answer. Leave tests, dependencies and build files alone unless the task requires a change."
    ),
    "terminal_task": (
        "What you leave in {root} is your answer. It is checked in a fresh container, so running processes "
        "and changes elsewhere are lost."
    ),
}


def answer_file(row: Row) -> str:
    return "candidate.py" if row.family == "code_completion" else "candidate.txt"


def prompt_for(row: Row, task_file: str) -> str:
    root = workspace_root(row)
    answer = _ANSWERS.get(row.family, "Write your answer alone to {file}.")
    return (
        f"Your task is in {root}/{tidy(task_file)}. Read it, and work only from the public data in {root}. "
        + answer.format(file=f"{root}/{answer_file(row)}", root=root, repository=repository(row))
    )
