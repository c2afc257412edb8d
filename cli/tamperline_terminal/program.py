"""From a table of commands to a running program. It loads little: each command imports what it needs."""

import gc
import os
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NoReturn

import typer

from tamperline import VERSION
from tamperline_terminal.command_group import Command, LazyGroup
from tamperline_terminal.errors import Exit
from tamperline_terminal.output import prepare_streams, say, warn

_NAME = "tamperline"


def make_app(commands: Mapping[str, Command]) -> typer.Typer:
    class Group(LazyGroup):
        table = commands

    app = typer.Typer(cls=Group, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        say(VERSION)
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Integrity reports from hosts, kept as evidence and audited on hash chains."""


def _nothing() -> None:
    pass


def run(app: typer.Typer, arguments: list[str], name: str = _NAME, before: Callable[[], None] = _nothing) -> int:
    """Returns the exit code. An error that can be explained becomes one line on standard error."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            before()
            code = int(app(arguments, prog_name=name, standalone_mode=False) or 0)
        if code == Exit.INTERRUPTED:
            warn("interrupted; a change that was under way may still take effect")
        return code
    except typer.Abort:
        return Exit.INTERRUPTED
    except Exception as error:
        if hasattr(error, "format_message"):  # Typer does not export the class of its usage errors
            return _print_usage_error(error)
        from tamperline_terminal.explain import explain

        if not (problem := explain(error)):
            raise
        warn(str(problem), problem.details)
        return problem.exit_code


def _print_usage_error(error: Any) -> int:
    message, context = error.format_message(), getattr(error, "ctx", None)
    if message.startswith("Usage:"):  # a group without a command: its help
        say(message)
    else:
        if context and context.command_path.startswith("tamperline destinations"):
            message = re.sub(r"[^\s'(]*/[^\s')]*|\w{20,}", "…", message)  # a misplaced URL or key is still a secret
        sentence = " ".join(message.replace("Value error, ", "").split()).removesuffix(".")  # pydantic's prefix
        sentence += "" if sentence.endswith(("?", "?)")) else "."
        warn(f"{sentence} See `{context.command_path if context else 'tamperline'} --help`.")
    return Exit.UNCLEAR


def run_and_exit(app: typer.Typer, name: str = _NAME, before: Callable[[], None] = _nothing) -> NoReturn:
    gc.set_threshold(100_000)  # nearly all objects come from loading libraries, and stay; collecting only costs time
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]  # its own command, which would load 6 MB
    prepare_streams()
    code = run(app, sys.argv[1:], name, before)
    try:
        sys.stdout.flush()
    except OSError:  # left to the interpreter, this would replace the exit code by its own
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = code or Exit.FAILED
    gc.freeze()  # and so would the collections at exit
    sys.exit(code)
