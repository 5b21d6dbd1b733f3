"""`workbench schema`."""

import json

import click


@click.command("schema")
@click.argument("kind", type=click.Choice(["task", "tester", "pack", "row", "compose"]), default="task")
def command(kind: str) -> int:
    """Print a JSON Schema, for completion and checks in your own editor.

    `task` (the default) describes task.yaml, `tester` a tester file, `pack` a pack's manifest.yaml, `row` one
    line of its tasks.jsonl, and `compose` a compose file.
    """
    from workbench.formats.schemas import json_schema

    click.echo(json.dumps(json_schema(kind), indent=2))
    return 0
