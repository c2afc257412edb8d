"""tamperline whoami, login and logout"""

import sys
from typing import Annotated

import typer

from tamperline_cli import login as logins
from tamperline_cli import session
from tamperline_cli.commands.options import Json
from tamperline_cli.errors import Problem
from tamperline_cli.output import inert, say, show
from tamperline_client import Client

app = typer.Typer()


@app.command()
def whoami(as_json: Json = False) -> None:
    """Print your identity id."""
    identity_id = session.client().whoami()
    show({"identity_id": identity_id, "url": session.service_url()}, as_json=True) if as_json else say(
        inert(identity_id)
    )


@app.command()
def login(
    url: Annotated[str | None, typer.Argument(help="The service; remembered for later commands.")] = None,
    acr: Annotated[str | None, typer.Option(help="The level to sign in at, for step-up.")] = None,
    with_token: Annotated[bool, typer.Option("--with-token", help="Read an access token from standard input.")] = False,
) -> None:
    """Sign in, by confirming a code in a browser."""
    url = url.rstrip("/") if url else session.service_url()
    if not url:
        raise Problem("the local stack is not running; start it with `tamperline up`, or give a URL")
    got = (
        {"access_token": sys.stdin.read().strip()}
        if with_token
        else logins.device_flow(Client(url).auth_config(), acr=acr)
    )
    identity_id = Client(url, got["access_token"]).whoami()
    logins.keep(url, got)
    say(inert(f"Signed in to {url} as {identity_id}"))


@app.command()
def logout() -> None:
    """Forget the tokens that `login` kept."""
    logins.forget()
