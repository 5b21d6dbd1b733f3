"""`workbench run TESTER.yaml`: its options, its progress and its summary."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

_OPTIONS = (
    click.option("--output-dir", type=click.Path(path_type=Path), help="Packs: write results here instead."),
    click.option("--limit", type=click.IntRange(min=1), metavar="N", help="Packs: only the first N rows."),
    click.option("--resume", is_flag=True, help="Packs: keep finished rows, and run the rest."),
    click.option(
        "--env-file", type=click.Path(path_type=Path), help="Packs: read variables here, not in .env."
    ),
    click.option(
        "--backend",
        type=click.Choice(["local", "swarm"]),
        default="local",
        help="Packs: where the command harness runs.",
    ),
    click.option(
        "--show-command-output", is_flag=True, help="Packs: print what commands and verifiers print."
    ),
    click.option(
        "--show-agent-output", is_flag=True, help="Packs: print the agent's steps, and keep a trace."
    ),
)


def pack_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def run_pack(
    tester: Path,
    *,
    quiet: bool = False,
    show_command_output: bool = False,
    show_agent_output: bool = False,
    **options: Any,
) -> int:
    """`options` are the fields of `PackOptions`. Exits 0 if every row got a verdict, whichever it was."""
    from workbench.base.text import printable
    from workbench.cli.interrupts import run_interruptibly
    from workbench.cli.pack_progress import PackProgress
    from workbench.engine.packs import run

    with PackProgress(quiet, show_command_output, show_agent_output) as progress:
        summary = run_interruptibly(run.run_pack(tester, run.PackOptions(**options), progress))
    counts = summary.counts
    verification = "complete" if summary.is_complete else "partial" if summary.verified else "pending"
    facts = {
        "run_id": summary.run_id,
        "total": counts.total(),
        "verification": verification,
        "verified": summary.verified,
        "passed": counts["passed"],
        "failed": counts["failed"],
        **{status: counts[status] for status in ("error", "pending") if counts[status]},
        "output": summary.results,
    }
    click.echo(printable(" ".join(f"{name}={value}" for name, value in facts.items())))
    return 0 if summary.is_complete else 3
