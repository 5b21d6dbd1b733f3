"""Programs are written against the command line, so a command, flag or choice may be added but never lost."""

import json
from pathlib import Path

import click

from workbench.cli.main import workbench

RELEASED = Path(__file__).parent.parent / "fixtures" / "command-line.json"


def surface(command=workbench, name="workbench"):
    words = []
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            words += parameter.opts
        words += [f"{parameter.name}={choice}" for choice in getattr(parameter.type, "choices", ())]
    found = {name: " ".join(words)}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            found |= surface(command.get_command(context, child), f"{name} {child}")
    return found


def test_every_released_command_and_flag_is_still_there():
    current = surface()
    for command, words in json.loads(RELEASED.read_text()).items():
        assert set(words.split()) <= set(current[command].split()), command
