"""The checks that need no role: the service, signing in, the database and the authorizer."""

import base64
import json
from dataclasses import dataclass
from typing import Any

from tamperline.access.model import PLATFORM
from tamperline.ids import RESERVED_DOMAIN
from tamperline_cli.doctor.results import Failed, NotChecked, TokenRefused, asking, see_log
from tamperline_client import ApiError, Client, NotSignedIn, models
from tamperline_terminal.explain import explain

_OTHER_ISSUER = ("another issuer", "the issuer's keys")


@dataclass(repr=False)
class BasicChecks:
    api: Client
    url: str | None
    token: str | None
    me: models.Me | None = None
    _health: ApiError | None = None  # None if all is well

    def service(self) -> str:
        try:
            self.api.check_health()
        except ApiError as error:
            self._health = error
            if error.code != "unhealthy" and not (error.code == "timeout" and self._console_answers()):
                raise Failed(self._not_served(error)) from None
        return f"{self.url} answers"

    def sign_in(self) -> str:
        try:
            self.me = self.api.me()
        except NotSignedIn as error:
            raise TokenRefused(str(explain(error))) from None
        except ApiError as error:
            if error.status == 401:
                raise TokenRefused(f"{error.detail}; {self._advice(error.detail)}") from None
            if self._health:
                raise NotChecked("it needs the database and the authorizer") from None
            raise Failed(
                f"the issuer's keys may be out of reach, so check OidcIssuer: {see_log('admin', error)}"
            ) from None
        accepted = f"your token is accepted, as {self.me['identity_id']}"
        try:
            self.api.auth_config()
        except ApiError as error:
            if error.code == "sign_in_not_provisioned":  # a choice, where all tokens come from elsewhere
                return f"{accepted}; the console and `tamperline login` stay off until you set OidcClientId"
            raise Failed(f"{accepted}, but nobody can sign in anew: {see_log('console', error)}") from None
        return accepted

    def database(self) -> str:
        error = self._health
        if error is None or "authorizer" in error.detail:  # the service asks the database first
            return "it answers, and has this release's schema"
        if error.code == "timeout":
            raise Failed("the health check hangs, as when the database is out of reach; read the admin function's log")
        if "migrated" in error.detail:
            raise Failed(f"{error.detail}; read the migrate function's log, and deploy again")
        raise Failed(see_log("admin", error))

    def authorizer(self) -> str:
        if self._health and "authorizer" not in self._health.detail:
            raise NotChecked("it needs the database")
        if self._health:
            raise Failed(see_log("admin", self._health))
        if not self.me or not self.me["roles"]:
            return "it answers"
        with asking("admin", "it could not say what you may do"):
            if missing := self._roles_without_effect(self.me["roles"]):
                raise Failed(
                    f"your role on {missing[0]} is recorded, but not in effect;"
                    " SpiceDB should get it within a minute, and if not, the admin function's log says why"
                )
        return "it answers, and knows your roles"

    def _roles_without_effect(self, roles: list[models.Role]) -> list[str]:
        # Another run may be giving a role on the doctor's Domain just now.
        domains = {role["object"] for role in roles if role["object"].startswith("domain:")}
        missing = domains - {f"domain:{RESERVED_DOMAIN}", *(f"domain:{each['id']}" for each in self.api.domains())}
        if any((role["object"], role["relation"]) == (PLATFORM, "admin") for role in roles):
            try:
                next(self.api.outbox_events(), None)
            except ApiError as error:
                if error.code != "permission_denied":
                    raise
                return ["the platform"]
        return sorted(missing)

    def _console_answers(self) -> bool:
        """Its function needs no database."""
        try:
            self.api.auth_config()
        except ApiError as error:
            return error.code == "sign_in_not_provisioned"
        return True

    def _issuer(self) -> str | None:
        """None from a service that cannot find its issuer."""
        try:
            return self.api.auth_config()["issuer"]
        except ApiError:
            return None

    def _not_served(self, error: ApiError) -> str:
        if error.status is None:
            return str(explain(error))
        if error.status >= 500 or error.status == 429:
            return see_log("admin", error)
        return f"{self.url} is not tamperline's API (HTTP {error.status}); set TAMPERLINE_URL to the stack's output Url"

    def _advice(self, refusal: str) -> str:
        claims = _claims(self.token or "")
        if any(words in refusal for words in _OTHER_ISSUER) and (own := self._issuer()) != claims.get("iss", ""):
            return f"its issuer is {claims.get('iss')}, which must be the stack's OidcIssuer" + (
                f", {own}" if own else ""
            )
        if "audience" in refusal:
            named = " and ".join(f"{name} {claims[name]}" for name in ("aud", "client_id") if name in claims)
            return f"it has {named or 'none'}, which must fit the stack's OidcAudience and OidcAudienceClaim"
        if "not valid yet" in refusal:
            return "check the issuer's clock"
        return "run `tamperline login`, or set TAMPERLINE_TOKEN to a new access token"


def _claims(token: str) -> dict[str, Any]:
    """Not verified: they are only shown to the token's bearer."""
    try:
        claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
    except (IndexError, ValueError, RecursionError):
        return {}
    return claims if isinstance(claims, dict) else {}
