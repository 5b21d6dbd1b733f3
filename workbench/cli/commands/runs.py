"""`workbench runs`, with `show`, `compare` and `export`."""

from pathlib import Path

import click

_RUN = click.argument("run", default="last")
_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@click.group("runs", invoke_without_command=True, short_help="List, show, compare and export past runs.")
@click.option(
    "--task",
    type=click.Path(path_type=Path),
    metavar="PATH",
    help="Only the tasks and packs in or below this folder.",
)
@click.option(
    "-n", "--limit", type=click.IntRange(1), metavar="N", help="How many; by default 20, or all in JSON."
)
@_JSON
@click.pass_context
def command(context: click.Context, task: Path | None, limit: int | None, as_json: bool) -> int:
    """List past runs, newest first.

    The commands below take a RUN: an id, the end of one, a record's folder, or `last`, the default.
    """
    if name := context.invoked_subcommand:
        if task or limit or as_json:
            raise click.UsageError(f"Options before `{name}` are for the list. Put its own after it.")
        return 0

    from workbench.cli.history import print_runs
    from workbench.engine.history.outcome import runs_under

    print_runs(runs_under(task.parent if task and task.is_file() else task), limit, as_json=as_json)
    return 0


@command.command("show", short_help="A run's diagnosis, phases, timeline and trajectory.")
@_RUN
@click.option("--logs", is_flag=True, help="Print only the timeline, whole.")
@click.option("--source", "sources", multiple=True, metavar="NAME", help="As --logs, for this source alone.")
@click.option("--trajectory", is_flag=True, help="Print only what the agent did, step by step.")
@_JSON
def show(run: str, logs: bool, sources: tuple[str, ...], trajectory: bool, as_json: bool) -> int:
    """Show how RUN ended and why, with its phases and the end of its timeline."""
    from workbench.cli import history
    from workbench.engine.records import open_run

    if trajectory and (logs or sources):
        raise click.UsageError("Give --trajectory or --logs, not both.")
    record = open_run(run)
    if trajectory:
        history.print_trajectory(record, as_json=as_json)
    elif logs or sources:
        history.print_logs(record, sources, as_json=as_json)
    else:
        history.print_run(record, as_json=as_json)
    return 0


@command.command("compare", short_help="What has changed since the task last passed.")
@_RUN
@click.argument("other", required=False)
@_JSON
def compare(run: str, other: str | None, as_json: bool) -> int:
    """Show what differs in RUN from OTHER: the task's files, the instruction, the phases and a pack's rows.

    By default OTHER is the task's last pass before RUN or, failing that, its first pass since.
    """
    from workbench.cli.history import print_comparison
    from workbench.engine.history.comparison import last_pass
    from workbench.engine.records import open_run

    record = open_run(run)
    print_comparison(record, open_run(other) if other else last_pass(record), as_json=as_json)
    return 0


@command.command("export", short_help="Write a run as one HTML page.")
@_RUN
@click.option(
    "-o",
    "--output",
    type=click.Path(allow_dash=True, path_type=Path),
    default=".",
    help="A file, a folder, or - for standard output; by default run-ID.html here.",
)
def export(run: str, output: Path) -> int:
    """Write RUN as one HTML page that needs nothing else. It may show the flag and the solution."""
    from workbench.base.text import printable
    from workbench.engine.history.export import export_page, render_page
    from workbench.engine.records import open_run

    record = open_run(run)
    if str(output) == "-":
        click.echo(render_page(record).encode())
    else:
        click.echo(printable(str(export_page(record, output))))
    return 0
