from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from workbench.base.errors import UserError
from workbench.cli.packs import pack_options, run_pack
from workbench.cli.run_flags import run_flags, take_options
from workbench.engine.options import AGENTS


@click.command("run", short_help="Run an agent on a task, or a tester file on its pack.")
@click.argument("path", required=False, type=click.Path(exists=True, path_type=Path))
@click.option("--agent", type=click.Choice(AGENTS), help="Who attempts the task; by default its solution.")
@click.option(
    "--command", metavar="CMD", help="A shell command to run as the agent. Its input is the instruction."
)
@click.option("--model", help="The model of codex or claude_code.")
@click.option("--json", "as_json", is_flag=True, help="Print the verdict as JSON.")
@click.option("--logs", is_flag=True, help="Print every container's output as it arrives.")
@click.option("-q", "--quiet", is_flag=True, help="Print no progress.")
@run_flags
@click.option(
    "--config",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Packs: the tester file, instead of PATH.",
)
@click.option("-j", "--jobs", type=click.IntRange(1), metavar="N", help="Packs: how many rows at once.")
@pack_options
def command(
    path: Path | None, config: Path | None, as_json: bool, logs: bool, quiet: bool, **flags: Any
) -> int:
    """Run an agent on the task at PATH and verify its work, or run the pack that a tester file names.

    A task exits 0 if it passed, 1 if it failed or timed out, 2 on a lint error, and 3 if the environment
    or the verifier is broken. A pack exits 0 if every row got a verdict, else 3.
    """
    from workbench.formats.discovery import MANIFEST_NAMES, discover

    if path and config:
        raise click.UsageError("Give PATH or --config, not both.")
    path = config or path or Path()
    flags["agent"] = flags["agent"] or ("command" if flags["command"] else "solution")
    options = take_options(flags)
    entries = discover(path)
    in_task = any(entry.kind == "task" for entry in entries)
    if not in_task and (path / "tester.yaml").is_file():
        path /= "tester.yaml"
    if config or (path.is_file() and path.name not in MANIFEST_NAMES and not in_task):
        _refuse({*vars(options), "as_json", "logs"}, "a tester file")
        return run_pack(path, quiet=quiet, **flags)
    if len(entries) != 1 or not in_task:
        found = f"{path} holds several tasks or packs" if len(entries) > 1 else f"There is no task in {path}"
        raise UserError(f"{found}. Name one task's folder, or a tester file; `workbench prove` takes many.")
    _refuse(set(flags), "a task")
    if (options.agent == "command") != bool(options.command):
        raise click.UsageError("--agent command and --command CMD go together.")

    from workbench.cli.single_run import run_task

    return run_task(entries[0].path, options, as_json=as_json, logs=logs, quiet=quiet)


def _refuse(names: set[str], target: str) -> None:
    """A flag that would silently do nothing is a wrong call."""
    context = click.get_current_context()
    for flag in context.command.params:
        if flag.name in names and context.get_parameter_source(flag.name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{flag.opts[-1]} does not apply to {target}.")
