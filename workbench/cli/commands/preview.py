"""`workbench preview`."""

import json
from pathlib import Path

import click

from workbench.base.text import printable


@click.command("preview")
@click.argument("task", type=click.Path(path_type=Path), default=".")
@click.option("--var", "pairs", multiple=True, metavar="KEY=VALUE", help="Give a variable a value.")
@click.option("--variant", metavar="ID", help="Which instruction, where there are several.")
@click.option("--json", "as_json", is_flag=True, help="Print the instruction and the variables as JSON.")
def command(task: Path, pairs: tuple[str, ...], variant: str | None, as_json: bool) -> int:
    """Show the instruction as the agent will see it, without Docker.

    Provision does not run, so its variables stay unresolved unless --var gives them.
    """
    from workbench.formats.task import load_task
    from workbench.formats.templates import parse_overrides, render, resolve_variables

    overrides = parse_overrides(pairs)
    manifest = load_task(task).manifest
    variables = resolve_variables(manifest, overrides=overrides)
    rendered = render(manifest.instruction_text(variant), variables)
    if as_json:
        listed = {name: {"value": found.value, "source": found.source} for name, found in variables.items()}
        reply = {"instruction": rendered.text, "variables": listed, "unresolved": rendered.unresolved}
        click.echo(json.dumps(reply, indent=2))
        return 0

    text = printable(rendered.text.rstrip("\n"))
    click.echo(_highlighted(text, rendered.unresolved))
    hint = "provision may set it" if manifest.provision else "give it with --var"
    rows: list[tuple[str, str, str]] = [
        (name, found.value, found.source) for name, found in variables.items()
    ]
    rows += [(name, "UNRESOLVED", hint) for name in rendered.unresolved]
    if manifest.variant_ids:
        rows.append(
            ("(variant)", variant or manifest.variant_ids[0], f"of {', '.join(manifest.variant_ids)}")
        )
    if rows:
        names, values = (max(len(row[column]) for row in rows) for column in (0, 1))
        click.echo(printable("".join(f"\n{a:<{names}}  {b:<{min(values, 50)}}  {c}" for a, b, c in rows)))
    return 0


def _highlighted(text: str, unresolved: list[str]) -> str:
    from workbench.formats.templates import PLACEHOLDER

    return PLACEHOLDER.sub(
        lambda m: click.style(m[0], fg="red", bold=True) if m[1] in unresolved else m[0], text
    )
