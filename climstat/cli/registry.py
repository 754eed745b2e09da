"""The subcommands, which are whatever modules ``commands/`` holds."""

import pkgutil
from importlib import import_module

import click

_PACKAGE = "climstat.cli.commands"


def command_names() -> list[str]:
    return [
        module.name.replace("_", "-") for module in pkgutil.iter_modules(import_module(_PACKAGE).__path__)
    ]


def load_command(name: str) -> click.Command:
    return import_module(f"{_PACKAGE}.{name.replace('-', '_')}").command
