"""GET /console and GET /v1/auth/config"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urljoin, urlsplit

from pydantic import AfterValidator

from tamperline.access import discovery
from tamperline.api.operations import Operation, Success
from tamperline.api.sign_in import AuthConfig
from tamperline.errors import NotProvisioned, Outage, Refusal
from tamperline.settings import Settings
from tamperline.telemetry import log_failure
from tamperline.web.api import Api, Route
from tamperline.web.request import Request
from tamperline.web.response import Response

from . import files

_STATIC = Path(__file__).with_name("static")
_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "device_authorization_endpoint", "end_session_endpoint")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'{issuer}; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "
    "trusted-types 'none'"
)


class SignInSettings(Settings):
    oidc_issuer: str
    oidc_audience: str = ""
    oidc_audience_claim: str = "aud"
    oidc_client_id: str | None = None
    oidc_scope: str = "openid"
    oidc_resource: str | None = None  # not derived from the audience, because Entra ID refuses the parameter
    oidc_discovery_url: Annotated[str, AfterValidator(discovery.require_secure)] | None = None


class Services:
    database = None

    def __init__(self, settings: SignInSettings) -> None:
        self.settings = settings
        self.files = files.load(_STATIC)
        self._endpoints: dict[str, str] = {}

    def announce_commits(self) -> None:
        """It has no database."""

    def endpoints(self) -> dict[str, str]:
        if not self._endpoints:
            try:
                found: Any = discovery.metadata(self.settings.oidc_issuer, self.settings.oidc_discovery_url)
                self._endpoints = {
                    name: discovery.require_secure(found[name]) for name in _ENDPOINTS if found.get(name)
                }
            except discovery.FAILURES as error:
                raise Outage("the issuer's metadata cannot be fetched") from error
        return self._endpoints


@Operation(
    "meta",
    "GetAuthConfig",
    "Tell where and how to sign in",
    credential=None,
    answers={200: Success(AuthConfig, "The issuer's endpoints and our client.")},
)
def auth_config(request: Request, services: Services) -> Response:
    settings = services.settings
    if not (client_id := settings.oidc_client_id or request.pool_client_id):
        raise NotProvisioned("TAMPERLINE_OIDC_CLIENT_ID is needed for signing in")
    audience = next(iter(settings.oidc_audience.split()), None) if settings.oidc_audience_claim == "aud" else None
    config = AuthConfig(
        client_id=client_id,
        scope=settings.oidc_scope,
        audience=audience,
        issuer=settings.oidc_issuer,
        resource=settings.oidc_resource,
        **services.endpoints(),
    )
    if settings.oidc_issuer.startswith("https://cognito-idp."):
        config.end_session_endpoint = None  # it follows no standard, and fails without a registered way back
    # Only of the stack's own pool is it known that its client allows the way back to the console.
    if request.pool_client_id and config.authorization_endpoint:
        config.cognito_logout_endpoint = urljoin(config.authorization_endpoint, "/logout")
    return Response(200, config)


def serve_file(request: Request, services: Services) -> Response:
    name = request.params.get("proxy", files.PAGE)
    if name not in services.files:
        raise Refusal("not_found", "there is nothing at this path")
    file = services.files[name]
    headers = {
        **file.headers,
        "content-security-policy": _POLICY.format(issuer=_token_origin(services) if name == files.PAGE else ""),
        "referrer-policy": "no-referrer",
        "cross-origin-opener-policy": "same-origin",
    }
    return Response(200, file.text, headers)


def _token_origin(services: Services) -> str:
    """The one other place that the page may call: where it trades its code for a token."""
    try:
        url = urlsplit(services.endpoints().get("token_endpoint", ""))
    except Outage as outage:
        log_failure("the console cannot sign anyone in", outage)  # it still loads, and says so
        return ""
    return f" {url.scheme}://{url.netloc}" if re.fullmatch(r"[\w.:\[\]-]+", url.netloc) else ""


ROUTES: dict[str, dict[str, Route[Services]]] = {
    "/v1/auth/config": {"GET": auth_config},
    "/console": {"GET": serve_file},
    "/console/{proxy+}": {"GET": serve_file},
}


def build(environ: Mapping[str, str]) -> Api[Services]:
    codes = {"sign_in_not_provisioned": 501}
    return Api("console", ROUTES, codes=codes, services=lambda: Services(SignInSettings.load(environ)))


handler = build(os.environ)
