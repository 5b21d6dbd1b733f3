"""The flags that `run`, `prove` and `demo` share."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import click

from workbench.engine.options import RunOptions

Command = TypeVar("Command", bound=Callable[..., Any])


def _assignments(
    context: click.Context, parameter: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    if bad := next((entry for entry in given if not all(entry.partition("=")[:2])), None):
        raise click.BadParameter(f"{bad!r} is not KEY=VALUE.")
    return dict(entry.split("=", 1) for entry in given)


def _environment(
    context: click.Context, parameter: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    if unset := next((name for name in given if "=" not in name and name not in os.environ), None):
        raise click.BadParameter(f"{unset} is not set. Export it, or write {unset}=VALUE.")
    return _assignments(context, parameter, tuple(e if "=" in e else f"{e}={os.environ[e]}" for e in given))


def _domains(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    if given:
        from workbench.gateway.egress import EgressPolicy

        EgressPolicy.of(extra=given)  # refuses a bad one before anything runs
    return given


_FLAGS = (
    click.option(
        "--var",
        "variables",
        multiple=True,
        metavar="KEY=VALUE",
        callback=_assignments,
        help="Set a variable of the instruction.",
    ),
    click.option(
        "--variant", metavar="ID", help="Which of several instructions to use; by default the first."
    ),
    click.option(
        "-e",
        "--env",
        "environment",
        multiple=True,
        metavar="KEY[=VALUE]",
        callback=_environment,
        help="Pass a variable to Compose and to the environment's scripts.",
    ),
    click.option(
        "--timeout",
        type=click.FloatRange(0, 1e7, min_open=True),
        metavar="SECONDS",
        help="The agent's time; by default the task's, or 900.",
    ),
    click.option("--agent-image", metavar="IMAGE", help="The agent sandbox's image, instead of the toolbox."),
    click.option(
        "--allow-domain",
        "allow_domains",
        multiple=True,
        metavar="HOST",
        callback=_domains,
        help="Let the proxy reach this host too.",
    ),
    click.option("--open-network", is_flag=True, help="Let the services reach any network."),
    click.option("--trust", is_flag=True, help="Run a compose file that reaches into this machine."),
)


def run_flags(command: Command) -> Command:
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def take_options(given: dict[str, Any]) -> RunOptions:
    """Removes the flags that are fields of `RunOptions` from `given`."""
    return RunOptions(
        **{name: given.pop(name) for name in list(given) if name in RunOptions.__dataclass_fields__}
    )
