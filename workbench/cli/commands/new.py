"""`workbench new`."""

import shlex
from pathlib import Path

import click

from workbench.base.text import printable


@click.command("new")
@click.argument("name", type=click.Path(path_type=Path))
@click.option(
    "--kind",
    type=click.Choice(["flag", "script", "judge", "pack"]),
    default="flag",
    show_default=True,
    help="How the task is verified, or `pack` for a benchmark pack.",
)
@click.option(
    "--base",
    metavar="IMAGE",
    default="workbench-toolbox",
    show_default=True,
    help="The image to build on. A task's example service needs python3 in it.",
)
def command(name: Path, kind: str, base: str) -> int:
    """Start a working task or pack in the new folder NAME."""
    from workbench.lint.editing.scaffold import scaffold

    folder = scaffold(name, kind, base).path
    files = sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    argument = shlex.quote(str(name) if name.parent != Path() else f"./{name}")
    lines = [
        f"Created {name}:",
        *(f"  {path}" for path in files if path.parts[0] != ".git"),
        "",
        f"Edit it:   workbench {argument}",
        f"Prove it:  workbench prove {argument}",
    ]
    click.echo(printable("\n".join(lines)))
    return 0
