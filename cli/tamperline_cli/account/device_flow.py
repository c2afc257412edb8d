"""Signing in by confirming a code on any device (RFC 8628)."""

import time
from typing import Any

from tamperline_cli.account import issuer
from tamperline_client.models import AuthConfig
from tamperline_terminal.output import escaped, say

_GRANT = "urn:ietf:params:oauth:grant-type:device_code"


class NotAllowed(Exception):
    """The issuer has the device flow, but not for this client."""


def sign_in(config: AuthConfig, *, acr: str | None, afresh: bool) -> dict[str, Any]:
    # This flow has no `prompt`. oidc-provider turns a `max_age` of 0 into one, and then drops it.
    asked = issuer.asked_for(config, acr) | {"max_age": "1" if afresh else None}
    started = issuer.post(config["device_authorization_endpoint"], **asked)
    if "device_code" not in started:  # issuers do not agree on the error for a client that lacks the grant
        raise NotAllowed(issuer.reason(started))
    page = started.get("verification_uri_complete") or started.get("verification_uri")
    say(f"Open {escaped(page)} and confirm the code {escaped(started.get('user_code'))}")
    request, interval = issuer.token_request(config), issuer.seconds(started.get("interval"), 5)
    ends = time.monotonic() + issuer.seconds(started.get("expires_in"), 600)
    while time.monotonic() < ends:
        time.sleep(interval)
        answer = issuer.ask_for_token(request, grant_type=_GRANT, device_code=started["device_code"])
        if tokens := issuer.tokens_in(answer):
            return request | tokens
        if answer.get("error") in ("unauthorized_client", "invalid_client"):
            raise NotAllowed(issuer.reason(answer))
        if answer.get("error") == "slow_down":
            interval += 5
        elif answer.get("error") != "authorization_pending":
            raise issuer.refusal(issuer.reason(answer))
    raise issuer.refusal("the code has expired")
