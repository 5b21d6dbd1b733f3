import click


@click.command("doctor", short_help="Check Docker, Compose and the settings.")
def command() -> int:
    """Check everything that a run needs, and say how to mend what is missing. Exits 3 if a run would fail."""
    from workbench.base.text import printable
    from workbench.cli.interrupts import run_interruptibly
    from workbench.engine.doctor import examine

    looks = {"ok": ("✓", "green"), "note": ("!", "yellow"), "fault": ("✗", "red")}
    findings = run_interruptibly(examine())
    for finding in findings:
        mark, colour = looks[finding.level]
        click.echo(
            f"{click.style(mark, fg=colour, bold=True)} {finding.subject:<10} {printable(finding.text)}"
        )
        if finding.remedy:
            click.echo(f"  {'':<10} {finding.remedy}")
    return 3 if any(finding.level == "fault" for finding in findings) else 0
