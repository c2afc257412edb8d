"""Which service to talk to: the one that is named, a running local stack, or that of the last login."""

import os

from tamperline_terminal import state
from tamperline_terminal.errors import CommandError, Exit

LOGIN_FILE = "login.json"  # in the state folder; `tamperline login` writes it


def preferred_url() -> str | None:
    """What goes before the service of the last login."""
    url = os.environ.get("TAMPERLINE_URL", "").strip() or state.running_stack().get("url")
    return url.rstrip("/") if url else None


def service_url() -> str | None:
    """None for a local stack that is stopped: an outage like any other, in which actions are spooled."""
    named = os.environ.get("TAMPERLINE_URL")
    url = preferred_url()
    if not url and (url := _url_of_last_login()) and named is not None:
        raise CommandError("TAMPERLINE_URL is empty; unset it to use the service of your last login", Exit.UNCLEAR)
    if not url and not state.stack_folders():
        raise CommandError("no service is known; set TAMPERLINE_URL, or start one with `tamperline up`")
    return url.rstrip("/") if url else None


def _url_of_last_login() -> str | None:
    login = state.load(LOGIN_FILE)
    return login["url"] if state.are_texts(login, "url", "access_token") else None
