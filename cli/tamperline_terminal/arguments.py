"""What holds for the command line of every command: nothing on it is ignored."""

import os
from collections import Counter
from typing import Any

import typer
from typer.core import TyperCommand


class StrictCommand(TyperCommand):
    """Refuses what a script sends when a variable is unset, and a second value for an option that takes one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:  # as it is during completion
            self._check(ctx, args)
        rest = super().parse_args(ctx, args)
        ctx.params = {name: argument_text(value) if type(value) is str else value for name, value in ctx.params.items()}
        return rest

    def _check(self, ctx: Any, args: list[str]) -> None:
        # Before conversion, which would turn an empty path into the current folder.
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        if values.get("help"):
            return
        spellings = {each for option in self.get_params(ctx) for each in option.opts if each.startswith("-")}
        parameter: Any
        for parameter, times in Counter(given).items():
            is_option = parameter.param_type_name == "option"
            if is_option and parameter.is_flag:
                continue
            name = max(parameter.opts, key=len) if is_option else (parameter.metavar or parameter.name.upper())
            if times > 1 and not parameter.multiple:
                ctx.fail(f"{name} is given more than once, but takes one value.")
            value = values.get(parameter.name)
            for text in value if isinstance(value, list | tuple) else [value]:
                if isinstance(text, str) and not text.strip():
                    ctx.fail(f"{name.strip('[].')} is empty.")
                if is_option and text in spellings and text in args:  # `--reason=--json` is meant as it is
                    ctx.fail(f"{name} needs a value, but is followed by {text}.")


def make_strict(app: typer.Typer) -> None:
    for command in app.registered_commands:
        command.cls = StrictCommand
    for group in app.registered_groups:
        if group.typer_instance:
            make_strict(group.typer_instance)


def argument_text(text: str) -> str:
    """A script is saved as UTF-8 whatever locale it runs under. What is not UTF-8 was typed in that locale."""
    try:
        return os.fsencode(text).decode()
    except UnicodeError:
        return text
