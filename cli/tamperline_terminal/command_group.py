"""A program's top-level commands. A command's module is loaded only when that command is used."""

import importlib
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup


class Command(NamedTuple):
    location: str  # `module:attribute`, of a function or of a `typer.Typer` with subcommands
    help: str


class LazyGroup(TyperGroup):
    """Holds only names and help, which is enough to list the commands and to suggest one for a typo."""

    table: ClassVar[Mapping[str, Command]]

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.commands = {name: TyperCommand(name, help=command.help) for name, command in self.table.items()}

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        TyperGroup(commands=dict(self.commands)).format_commands(ctx, formatter)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        return _load(cmd_name, self.table[cmd_name]) if cmd_name in self.table else None


@cache  # building a group's options takes longer than most commands do
def _load(name: str, command: Command) -> Any:
    from tamperline_terminal.arguments import make_strict

    module, _, attribute = command.location.partition(":")
    target = getattr(importlib.import_module(module), attribute)
    parent = typer.Typer(rich_markup_mode=None)
    if isinstance(target, typer.Typer):
        parent.add_typer(target, name=name, help=command.help, no_args_is_help=True)
    else:
        parent.command(name, help=command.help)(target)
    make_strict(parent)
    return typer.main.get_group(parent).commands[name]
