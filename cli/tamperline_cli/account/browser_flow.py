"""Signing in with a browser: the code flow with PKCE and a redirect to this machine (RFC 8252)."""

import base64
import hashlib
import os
import secrets
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import httpx

from tamperline_cli.account import issuer
from tamperline_cli.account.callback import listening
from tamperline_client.connection import is_loopback
from tamperline_client.models import AuthConfig
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import escaped, say

PATIENCE_SECONDS = 900  # a first sign-in includes choosing a password and setting up a second factor


def sign_in(config: AuthConfig, *, acr: str | None, afresh: bool) -> dict[str, Any]:
    endpoint = _secure(config["authorization_endpoint"])
    state, verifier = secrets.token_urlsafe(32), secrets.token_urlsafe(32)
    with listening(state) as callback:
        query = issuer.asked_for(config, acr) | {
            "response_type": "code",
            "redirect_uri": callback.url,
            "state": state,
            "code_challenge": base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("="),
            "code_challenge_method": "S256",
            "prompt": _prompt(config["scope"], endpoint, afresh=afresh),
        }
        page = str(endpoint.copy_merge_params({name: value for name, value in query.items() if value}))
        say(f"Sign in with a browser at this address:\n\n  {escaped(page)}\n")
        say("A browser on another machine ends on a page that does not load. Paste that page's address here.")
        threading.Thread(target=_open_browser, args=(page,), daemon=True).start()
        answer = callback.wait(PATIENCE_SECONDS)
    if answer is None:
        raise issuer.refusal(f"no answer came within {PATIENCE_SECONDS // 60} minutes")
    if "iss" in answer and answer["iss"] != config["issuer"]:
        raise issuer.refusal(f"the answer comes from {answer['iss']}, and not from {config['issuer']}")
    if "error" in answer:
        raise issuer.refusal(issuer.reason(answer))
    request = issuer.token_request(config)
    redeemed = issuer.ask_for_token(
        request, grant_type="authorization_code", code=answer["code"], code_verifier=verifier, redirect_uri=callback.url
    )
    if not (tokens := issuer.tokens_in(redeemed)):
        raise issuer.refusal(issuer.reason(redeemed))
    return request | tokens


def _secure(address: str) -> httpx.URL:
    """The desktop would hand any other scheme to some other program."""
    with suppress(httpx.InvalidURL):
        url = httpx.URL(address)
        if url.host and (url.scheme == "https" or (url.scheme == "http" and is_loopback(url))):
            return url
    raise CommandError(f"the issuer's sign-in page, {address}, is not an https:// URL")


def _prompt(scope: str, endpoint: httpx.URL, *, afresh: bool) -> str:
    # OpenID Connect ignores `offline_access` without `consent`. Entra ID does not, and takes only one prompt.
    needs_consent = "offline_access" in scope.split() and not endpoint.host.startswith("login.microsoftonline.")
    return " ".join(word for word, wanted in (("login", afresh), ("consent", needs_consent)) if wanted)


def _open_browser(page: str) -> None:
    """Best effort, since the address is printed. In a process of its own, so that no browser gets the terminal."""
    if "SSH_CONNECTION" in os.environ and not os.environ.get("BROWSER"):
        return
    without_text_browsers = {name: value for name, value in os.environ.items() if name != "TERM"}
    with suppress(OSError):
        subprocess.run(
            [sys.executable, "-I", "-m", "webbrowser", page],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=without_text_browsers,
            start_new_session=True,
        )
