"""The `workbench` command: finds the subcommand, and turns errors into messages and exit codes."""

import gc
import importlib
import os
import pkgutil
import sys
from pathlib import Path

import click

from workbench.base.errors import UserError
from workbench.base.text import printable
from workbench.cli import commands


class Commands(click.Group):
    """Imports only the command that is called. Anything that is not a command is a path for the app."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        names = self.list_commands(ctx)
        if not args or (args[0] not in names and Path(args[0]).exists()):
            args = ["open", *args]
        elif args[0] not in names and not args[0].startswith("-"):
            import difflib

            close = difflib.get_close_matches(args[0], names, n=1)
            hint = f" Did you mean {close[0]}?" if close else ""
            ctx.fail(f"{printable(args[0])} is neither a command nor a folder.{hint}")
        return super().parse_args(ctx, args)


@click.group(
    cls=Commands,
    subcommand_metavar="[PATH] | COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="task-workbench", prog_name="workbench")
def workbench() -> None:
    """Write, prove and debug containerised tasks for AI agents.

    With a folder, or with nothing, it opens the app.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every package for them
    gc.set_threshold(100_000)  # by default, collecting takes a fifth of the time that imports do
    code = _exit_code()
    gc.freeze()  # and as long again at exit
    sys.exit(code)


def _exit_code() -> int:
    from workbench.base.verdicts import RunError

    try:
        code = workbench.main(prog_name="workbench", standalone_mode=False)
        return code if isinstance(code, int) else 0
    except click.ClickException as error:
        error.show()
        return 2
    except (click.Abort, KeyboardInterrupt):
        return 130
    except UserError as error:
        return _fail(str(error), 2)
    except RunError as error:
        verdict = error.verdict
        lines = [verdict.message, *(item.text for item in verdict.evidence), verdict.next_step]
        return _fail("\n".join(lines), verdict.exit_code)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", 2)
    except Exception as error:
        if os.environ.get("WORKBENCH_DEBUG"):
            raise
        return _fail(f"a bug in the workbench: {error!r}\nSet WORKBENCH_DEBUG=1 to see where.", 3)


def _fail(message: str, code: int) -> int:
    click.echo(f"error: {printable(message)}", err=True)
    return code
