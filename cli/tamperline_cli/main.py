"""The command's entry point. Server code loads only inside the commands that run the local stack."""

import os
import sys
import warnings
from importlib import metadata
from typing import Annotated

import typer

from tamperline_cli.commands import account, admin, audit, fleet, host, local, violations
from tamperline_cli.errors import Exit
from tamperline_cli.explain import explain
from tamperline_cli.output import say, warn

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for commands in (local.app, account.app, host.app):
    app.add_typer(commands)
app.add_typer(violations.app, name="violations")
app.add_typer(audit.app, name="audit")
app.add_typer(fleet.domains, name="domains")
app.add_typer(fleet.nodes, name="nodes")
app.add_typer(admin.grants, name="grants")
app.add_typer(admin.outbox, name="outbox")


def _print_version(wanted: bool) -> None:
    if wanted:
        say(metadata.version("tamperline"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Integrity reports from hosts, kept as evidence and audited on hash chains."""


def run(arguments: list[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            return int(app(arguments, prog_name="tamperline", standalone_mode=False) or 0)
    except typer.Abort:
        return 130
    except Exception as error:  # noqa: BLE001
        if problem := explain(error):
            warn(str(problem))
            return problem.exit_code
        return _usage(error)


def _usage(error: Exception) -> int:
    """Typer does not export the class of its usage errors, so they are known by what they can do."""
    if not hasattr(error, "format_message"):
        raise error
    message, context = error.format_message(), getattr(error, "ctx", None)
    if message.startswith("Usage:"):  # a group without a command: its help
        say(message)
    else:
        warn(f"{' '.join(message.split())} See `{context.command_path if context else 'tamperline'} --help`.")
    return Exit.UNCLEAR


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    code = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:  # left to the interpreter, this would replace the exit code by its own
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = code or Exit.FAILED
    sys.exit(code)
