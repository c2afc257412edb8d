"""What every way of signing in asks of the issuer, and how its answers are read."""

import time
from typing import Any

from tamperline_client.models import AuthConfig
from tamperline_terminal.errors import CommandError, Exit

_USUAL_LIFETIME = 300


def asked_for(config: AuthConfig, acr: str | None) -> dict[str, str | None]:
    target = {"audience": config.get("audience"), "resource": config.get("resource")}
    return {"client_id": config["client_id"], "scope": config["scope"], "acr_values": acr} | target


def token_request(config: AuthConfig) -> dict[str, str | None]:
    """What each request for a token needs. Without `resource`, some issuers give a token for their own use."""
    return {
        "token_endpoint": config["token_endpoint"],
        "client_id": config["client_id"],
        "resource": config.get("resource"),
    }


def ask_for_token(request: dict[str, Any], **grant: str) -> dict[str, Any]:
    return post(request["token_endpoint"], client_id=request["client_id"], resource=request.get("resource"), **grant)


def tokens_in(answer: dict[str, Any]) -> dict[str, Any]:
    """Empty if the answer holds no access token."""
    tokens = {name: answer[name] for name in ("access_token", "refresh_token") if isinstance(answer.get(name), str)}
    if not tokens.get("access_token"):
        return {}
    return tokens | {"expires_at": time.time() + seconds(answer.get("expires_in"), _USUAL_LIFETIME)}


def seconds(value: object, default: int) -> int:
    return int(str(value)) if str(value).isdecimal() else default


def post(url: str, **form: str | None) -> dict[str, Any]:
    import httpx  # slow to load, and reading a saved token needs none

    from tamperline_client.connection import connect

    try:
        with connect(url) as http:
            return dict(http.post(url, data={name: value for name, value in form.items() if value}, timeout=10).json())
    except (httpx.HTTPError, ValueError, TypeError):
        raise CommandError(f"the issuer at {url} gave no usable answer; try again") from None


def reason(answer: dict[str, Any]) -> str:
    return str(answer.get("error_description") or answer.get("error") or "no reason given")


def refusal(why: str) -> CommandError:
    return CommandError(f"not signed in: {why}; run `tamperline login` again", Exit.NOT_SIGNED_IN)
