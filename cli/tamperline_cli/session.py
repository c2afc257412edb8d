"""The operator's way to the service: their token, and a client that has it."""

import os
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from tamperline_cli.account import saved_login
from tamperline_client import Client, clock
from tamperline_terminal import state
from tamperline_terminal.service_address import service_url


def operator_token(url: str | None) -> tuple[str | None, Callable[[], str | None] | None]:
    """The token for this service, and the way to renew it."""
    renew_token = None
    token = os.environ.get("TAMPERLINE_TOKEN")  # if it is empty, nobody else's stands in for it
    if token is None and url:
        if token := saved_login.saved_token(url):
            renew_token = partial(saved_login.renewed_token, url)
        elif (local := state.running_stack()).get("url") == url:
            token = local["admin_token"]
    return token, renew_token


def client(*, node_key: str | None = None, spool: Path | None = None) -> Client:
    url = service_url()
    token, renew_token = operator_token(url)
    return Client(
        url,
        token and token.strip(),
        node_key=node_key,
        ledger_token=os.environ.get("TAMPERLINE_LEDGER_TOKEN"),
        spool=spool or state.spool_file(),
        renew_token=renew_token,
    )


def service_time() -> datetime:
    """What every relative time is counted from, since this machine's clock may be wrong."""
    with client() as api:
        api.me()  # any answer tells the time
    return clock.now()
