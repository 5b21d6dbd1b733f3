"""`workbench lint`."""

from pathlib import Path

import click


@click.command("lint")
@click.argument("paths", nargs=-1, type=click.Path(path_type=Path), metavar="[PATH]...")
@click.option(
    "--format",
    "output",
    type=click.Choice(["text", "json", "sarif", "github"]),
    default="text",
    show_default=True,
    help="How to print the problems.",
)
@click.option("--strict", is_flag=True, help="Exit 1 on warnings too.")
@click.option("--fix", is_flag=True, help="Mend what is safe to mend, then report the rest.")
@click.option("--explain", metavar="RULE", help="Explain a rule, or list them with `all`.")
def command(paths: tuple[Path, ...], output: str, strict: bool, fix: bool, explain: str | None) -> int:
    """Find mistakes in tasks and packs, without Docker.

    Each PATH is a task, a pack, a file of one, or a folder to search; the default is this folder.
    Exits 1 if there is an error.
    """
    if explain is not None:
        return _explain(explain)

    from workbench.base.text import printable
    from workbench.lint import batch, excerpts
    from workbench.lint.diagnostic import Severity

    outcomes = list(batch.lint_all(batch.entries_at(paths or [Path()]), fix=fix))
    # A tester file above its packs reports their problems as well.
    diagnostics = list(dict.fromkeys(found for outcome in outcomes for found in outcome.diagnostics))
    if output == "text":
        for block in excerpts.as_text(diagnostics, Path.cwd()):
            click.echo(block)
    else:
        from workbench.lint import reports

        write = {"json": reports.as_json, "sarif": reports.as_sarif, "github": reports.as_github}[output]
        report = write(diagnostics, Path.cwd())
        click.echo(report, nl=bool(report))
    kinds, fixed = [outcome.entry.kind for outcome in outcomes], sum(outcome.fixed for outcome in outcomes)
    click.echo(excerpts.summary(diagnostics, kinds, fixed), err=output != "text")

    faults = dict.fromkeys(fault for outcome in outcomes for fault in outcome.faults)
    for fault in faults:
        click.echo(f"error: {printable(fault)}", err=True)
    failing = (Severity.ERROR, Severity.WARNING) if strict else (Severity.ERROR,)
    return 2 if faults else int(any(found.severity in failing for found in diagnostics))


def _explain(name: str) -> int:
    from workbench.lint import explain
    from workbench.lint.registry import find_rule

    click.echo(explain.as_index() if name == "all" else explain.as_text(find_rule(name)))
    return 0
