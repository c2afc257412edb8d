"""tamperline up, demo and token. Their code, and with it the server's, loads only when one of them runs."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from tamperline_terminal import state
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import say

DataDir = Annotated[Path, typer.Option(envvar="TAMPERLINE_DATA_DIR", help="The local stack's folder.")]
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def _local() -> Iterator[None]:
    """The first signal to stop unwinds the stack, and later ones cannot interrupt that."""

    def stop(*_: object) -> None:
        for each in _STOP_SIGNALS:
            signal.signal(each, signal.SIG_IGN)
        raise KeyboardInterrupt

    for each in _STOP_SIGNALS:
        signal.signal(each, stop)
    try:
        yield
    except ModuleNotFoundError as error:
        raise CommandError(f"the local stack needs {error.name}; install tamperline with its `local` extra") from None


def up(
    data_dir: DataDir = state.DATA_DIR,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On loopback; 0 picks a free one.")] = 8080,
    spicedb: Annotated[bool, typer.Option("--spicedb", help="Let real SpiceDB decide; needs npm once.")] = False,
) -> None:
    with _local(), suppress(KeyboardInterrupt):
        from tamperline_local.up import serve

        serve(data_dir, port, with_spicedb=spicedb)


def demo() -> None:
    with _local():
        from tamperline_local.demo import run

        run()


def token(
    subject: Annotated[str, typer.Argument(help="Any name or UUID. `admin` is the platform admin.")],
    data_dir: Annotated[Path | None, typer.Option(help="The stack's folder; else it is looked for.")] = None,
    acr: Annotated[str | None, typer.Option(help="The authentication level, for step-up.")] = None,
    scope: Annotated[list[str] | None, typer.Option(help="A scope; may be repeated.")] = None,
    audience: str = "tamperline",
    name: Annotated[str | None, typer.Option(help="The person's name.")] = None,
    email: Annotated[str | None, typer.Option(help="The person's e-mail address.")] = None,
    unverified_email: Annotated[
        bool, typer.Option("--unverified-email", help="The issuer does not vouch for --email.")
    ] = False,
) -> None:
    if unverified_email and not email:
        raise typer.BadParameter("it needs --email", param_hint="--unverified-email")
    with _local():
        from tamperline_local.issuer import Issuer

        folder = data_dir or next(iter(state.stack_folders()), state.DATA_DIR)
        say(
            Issuer.open(folder).token(
                subject,
                audience=audience,
                acr=acr,
                scope=" ".join(scope or ()),
                name=name,
                email=email,
                email_verified=not unverified_email,
            )
        )
