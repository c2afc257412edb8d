"""The tokens that signing in leaves: keeping them, and renewing them."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from tamperline_cli.account import issuer
from tamperline_terminal import state
from tamperline_terminal.errors import CommandError
from tamperline_terminal.service_address import LOGIN_FILE

_LOCK = "login.lock"
_SIGNED_OUT = "signed-out"


def save(url: str, login: dict[str, Any]) -> None:
    with _locked():
        state.save(LOGIN_FILE, login | {"url": url})
        state.state_file(_SIGNED_OUT).unlink(missing_ok=True)


def forget() -> None:
    with _locked():
        state.state_file(LOGIN_FILE).unlink(missing_ok=True)
        with suppress(FileNotFoundError):  # without the folder, nobody has signed in
            state.state_file(_SIGNED_OUT).touch()


def has_signed_out() -> bool:
    """If so, the browser's session at the issuer may be that of someone who has left."""
    return state.state_file(_SIGNED_OUT).exists()


def saved_token(url: str) -> str | None:
    """Only for the service that it was got for. Renewed if it has expired and can be."""
    login = _load()
    if login.get("url") != url:
        return None
    is_due = login.get("refresh_token") and login["expires_at"] < time.time() + 30
    return (is_due and _refresh(login)) or login.get("access_token")


def renewed_token(url: str) -> str | None:
    """After the service has refused the saved token."""
    login = _load()
    return _refresh(login) if login.get("url") == url and login.get("refresh_token") else None


def _load() -> dict[str, Any]:
    """A damaged login counts as none."""
    login = state.load(LOGIN_FILE)
    can_renew = state.are_texts(login, "refresh_token", "token_endpoint", "client_id")
    is_renewal_sound = not login.get("refresh_token") or (
        can_renew and isinstance(login.get("expires_at"), int | float)
    )
    return login if state.are_texts(login, "url", "access_token") and is_renewal_sound else {}


def _refresh(login: dict[str, Any]) -> str | None:
    """One command at a time: an issuer that rotates refresh tokens ends the sign-in when it sees one twice."""
    with _locked():
        if (latest := _load()) != login:
            return latest.get("access_token") if latest.get("url") == login["url"] else None
        try:
            answer = issuer.ask_for_token(login, grant_type="refresh_token", refresh_token=login["refresh_token"])
        except CommandError:  # with the issuer out of reach, the call itself may still need to be spooled
            return None
        if tokens := issuer.tokens_in(answer):
            with suppress(OSError):  # the token is good, also if it cannot be kept
                state.save(LOGIN_FILE, login | tokens)
        return tokens.get("access_token")


@contextmanager
def _locked() -> Iterator[None]:
    with ExitStack() as held:
        with suppress(OSError):  # a folder that is missing or read-only has no writer to wait for
            fcntl.flock(held.enter_context(state.state_file(_LOCK).open("a")), fcntl.LOCK_EX)
        yield
