"""The page of commands, from Typer's description of them.

`typer utils docs` is not used, because it cuts the summaries short and lists the hidden commands.
"""

import inspect
from collections.abc import Iterator
from enum import EnumType
from pathlib import Path
from typing import Any

import typer.main

from sweeps.cli.main import app
from tools.reference.markdown import code, link, summary, table

_PLACEHOLDERS = {int: "N", float: "NUMBER", Path: "PATH"}
_INTRODUCTION = """\
`eegsweep COMMAND --help` prints the same text in the terminal. [Commands and Python](../commands.md) explains the
output, the exit codes and the environment variables that all commands share."""


def all_commands(group: Any = None, name: str = "eegsweep") -> Iterator[tuple[str, Any]]:
    """Each command that `--help` shows, by its full name."""
    parent: Any = group or typer.main.get_command(app)
    for word, command in parent.commands.items():
        if hasattr(command, "commands"):
            yield from all_commands(command, f"{name} {word}")
        elif not command.hidden:
            yield f"{name} {word}", command


def page() -> list[str]:
    commands = dict(all_commands())
    overview = table(["Command", "Purpose"], ([link(name), summary(one.help)] for name, one in commands.items()))
    blocks = ["# Commands", _INTRODUCTION, overview, "These options may come before any command:"]
    blocks.append(_parameters(typer.main.get_command(app)))
    for name, command in commands.items():
        needed = [_written(one) for one in command.params if one.required or one.param_type_name == "argument"]
        usage = " ".join([name, *needed, command.options_metavar])
        blocks += [f"## `{name}`", inspect.cleandoc(command.help), code(usage, "text")]
        if command.params:
            blocks.append(_parameters(command))
    return blocks


def _parameters(command: Any) -> str:
    rows = []
    for parameter in command.params:
        text = parameter.help
        if isinstance(choices := parameter.type_descriptor.annotation, EnumType):
            text += f" Choose from {', '.join(f'`{choice}`' for choice in choices.__members__)}."
        if parameter.default not in (None, False):
            text += f" Default: {parameter.default}."
        rows.append([f"`{_written(parameter)}`", text])
    return table(["Argument or option", "Description"], rows)


def _written(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return str(parameter.metavar or parameter.name.upper())
    names = ", ".join(parameter.opts)
    value = parameter.metavar or _PLACEHOLDERS.get(parameter.type_descriptor.annotation, "TEXT")
    return names if parameter.is_flag else f"{names} {value}"
