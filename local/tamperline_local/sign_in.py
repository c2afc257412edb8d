"""The local issuer's web side: discovery, its keys, the code flow with PKCE, and the device flow.

It has no passwords. A browser must first open the link that `tamperline up` prints, and may then sign in as anyone.
The link begins the admin's session. A browser stays whoever it last signed in as, until it signs out.
"""

import base64
import hashlib
import hmac
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import urlencode

from flask import Blueprint, Response, abort, make_response, redirect, render_template_string, request
from flask.typing import ResponseReturnValue

from tamperline_cli.account.callback import CALLBACK_URLS
from tamperline_local.issuer import ADMIN_SUBJECT, AUDIENCE, ISSUER, TOKEN_SECONDS, Issuer

CLIENT_ID = "tamperline-local"
_DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code"
_GRANT_SECONDS = 600
_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Sign in to the local stack</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark"><h1>tamperline's local issuer</h1>
{% if message %}<p>{{ message }}</p>{% else %}<form method="post">
<input type="hidden" name="proof" value="{{ proof }}">
{% if user_code is not none %}
<p><label>Code <input name="user_code" value="{{ user_code }}" required></label></p>{% endif %}
<p><label>Sign in as <input name="subject" value="{{ subject }}" required autofocus></label></p>
<p><label>Name (optional) <input name="name"></label></p>
<p><label>E-mail (optional) <input name="email" type="email"></label></p>
{% if acr %}<p>At the level <b>{{ acr }}</b>.</p>{% endif %}<button>Sign in</button></form>{% endif %}</html>"""


@dataclass(frozen=True)
class _Person:
    subject: str
    name: str = ""
    email: str = ""

    @classmethod
    def named_in(cls, form: Mapping[str, str], present: "_Person | None") -> "_Person":
        """Whoever signs in again, as for step-up, need not type a name again."""
        subject = form.get("subject", "").strip()
        if not subject:
            abort(make_response(_message("Say whom to sign in as."), 400))
        known = present if present and present.subject == subject else cls(subject)
        return cls(subject, form.get("name", "").strip() or known.name, form.get("email", "").strip() or known.email)


@dataclass
class _Grant:
    """A sign-in that is under way."""

    asked: dict[str, str]
    person: _Person | None = None
    user_code: str | None = None
    expires: float = field(default_factory=lambda: time.time() + _GRANT_SECONDS)

    @property
    def acr(self) -> str | None:
        return next(iter(self.asked.get("acr_values", "").split()), None)

    def is_redeemed_by(self, form: Mapping[str, str]) -> bool:
        """RFC 6749 and RFC 7636: the same client and redirect URI, and the verifier behind the challenge."""
        digest = hashlib.sha256(form.get("code_verifier", "").encode()).digest()
        shown = {name: form.get(name, "") for name in ("client_id", "redirect_uri")}
        shown["code_challenge"] = base64.urlsafe_b64encode(digest).decode().rstrip("=")
        return shown.items() <= self.asked.items()


class SignIn:
    def __init__(self, issuer: Issuer, base_url: str, console_url: str) -> None:
        self._issuer, self._console_url, self._url = issuer, console_url, f"{base_url}/issuer"
        self._key, self._form_proof = secrets.token_urlsafe(24), secrets.token_urlsafe(24)
        self._cookie = f"tamperline-{base_url.rpartition(':')[2]}"  # cookies are shared between the ports of a host
        self._session_cookie = f"{self._cookie}-session"
        self._sessions: dict[str, _Person] = {}
        self._grants: dict[str, _Grant] = {}
        self.link = f"{self._url}/enter?key={self._key}"
        self.discovery_url = f"{self._url}/.well-known/openid-configuration"
        self.jwks_url = f"{self._url}/jwks.json"

        routes = self.blueprint = Blueprint("issuer", __name__, url_prefix="/issuer")
        routes.after_request(self._add_headers)
        routes.get("/.well-known/openid-configuration")(self._metadata)
        routes.get("/jwks.json")(issuer.jwks)
        routes.get("/enter")(self._open_link)
        routes.route("/authorize", methods=["GET", "POST"])(self._authorize)
        routes.post("/device-authorization")(self._start_device)
        routes.route("/device", methods=["GET", "POST"])(self._approve_device)
        routes.post("/token")(self._token)
        routes.get("/sign-out")(self._sign_out)

    def _add_headers(self, response: Response) -> Response:
        response.headers.update(
            {"Cache-Control": "no-store", "Referrer-Policy": "no-referrer", "X-Frame-Options": "DENY"}
        )
        if request.path.endswith("/token"):
            response.headers["Access-Control-Allow-Origin"] = self._console_url.removesuffix("/console")
        return response

    def _metadata(self) -> ResponseReturnValue:
        return {
            "issuer": ISSUER,
            "jwks_uri": self.jwks_url,
            "authorization_endpoint": f"{self._url}/authorize",
            "token_endpoint": f"{self._url}/token",
            "device_authorization_endpoint": f"{self._url}/device-authorization",
            "end_session_endpoint": f"{self._url}/sign-out",
            "code_challenge_methods_supported": ["S256"],
        }

    def _open_link(self) -> ResponseReturnValue:
        _require(request.args.get("key"), self._key)
        response = make_response(redirect(self._console_url))
        response.set_cookie(self._cookie, self._key, httponly=True, samesite="Lax", path="/issuer")
        return self._begin_session(self._present() or _Person(ADMIN_SUBJECT), response)

    def _present(self) -> _Person | None:
        return self._sessions.get(request.cookies.get(self._session_cookie, ""))

    def _begin_session(self, person: _Person, response: Response) -> Response:
        self._end_session()
        session = secrets.token_urlsafe(24)
        self._sessions[session] = person
        response.set_cookie(self._session_cookie, session, httponly=True, samesite="Lax", path="/issuer")
        return response

    def _end_session(self) -> None:
        self._sessions.pop(request.cookies.get(self._session_cookie, ""), None)

    def _sign_out(self) -> ResponseReturnValue:
        self._end_session()
        return redirect(self._console_url, 303)

    def _require_opened_link(self) -> None:
        _require(request.cookies.get(self._cookie), self._key)
        if request.method == "POST":
            _require(request.form.get("proof"), self._form_proof)

    def _authorize(self) -> ResponseReturnValue:
        self._require_opened_link()
        grant = _Grant(request.args.to_dict())
        expected = {"client_id": CLIENT_ID, "response_type": "code", "code_challenge_method": "S256"}
        back = grant.asked.get("redirect_uri")
        if back not in (self._console_url, *CALLBACK_URLS) or not expected.items() <= grant.asked.items():
            return _message(f"This is not a request of the command, or of the console at {self._console_url}."), 400
        is_form, present = request.method == "POST", self._present()
        if not is_form and (not present or grant.acr or grant.asked.get("prompt") == "login"):
            return self._form(grant.acr, None)
        grant.person = present if present and not is_form else _Person.named_in(request.form, present)
        answer = {"code": self._remember(grant), "state": grant.asked.get("state", "")}
        response = make_response(redirect(f"{back}?{urlencode(answer)}", 303))
        return self._begin_session(grant.person, response) if is_form else response

    def _start_device(self) -> ResponseReturnValue:
        user_code = secrets.token_hex(4).upper()
        return {
            "device_code": self._remember(_Grant(request.form.to_dict(), user_code=user_code)),
            "user_code": user_code,
            "verification_uri": f"{self._url}/device",
            "verification_uri_complete": f"{self._url}/device?user_code={user_code}",
            "expires_in": _GRANT_SECONDS,
            "interval": 1,
        }

    def _approve_device(self) -> ResponseReturnValue:
        self._require_opened_link()
        if request.method == "GET":
            return self._form(None, request.args.get("user_code", ""))
        for grant in list(self._grants.values()):
            if grant.user_code == request.form["user_code"].strip().upper():
                grant.person = _Person.named_in(request.form, self._present())
                return _message("Signed in. You can go back to the terminal.")
        return _message("No sign-in is waiting under that code."), 400

    def _token(self) -> ResponseReturnValue:
        is_device = request.form.get("grant_type") == _DEVICE_GRANT
        code = request.form.get("device_code" if is_device else "code", "")
        grant = self._grants.get(code)
        if not grant or grant.expires < time.time() or is_device != bool(grant.user_code):
            return {"error": "expired_token" if is_device else "invalid_grant"}, 400
        if not grant.person:
            return {"error": "authorization_pending"}, 400
        self._grants.pop(code, None)
        if not is_device and not grant.is_redeemed_by(request.form):
            return {"error": "invalid_grant"}, 400
        token = self._issuer.token(
            grant.person.subject,
            audience=grant.asked.get("audience", AUDIENCE),
            acr=grant.acr,
            scope=grant.asked.get("scope"),
            name=grant.person.name,
            email=grant.person.email,
        )
        return {"access_token": token, "token_type": "Bearer", "expires_in": TOKEN_SECONDS}

    def _remember(self, grant: _Grant) -> str:
        code = secrets.token_urlsafe(24)
        self._grants = {name: each for name, each in self._grants.items() if each.expires > time.time()} | {code: grant}
        return code

    def _form(self, acr: str | None, user_code: str | None) -> str:
        subject = (self._present() or _Person(ADMIN_SUBJECT)).subject
        return render_template_string(_PAGE, proof=self._form_proof, subject=subject, acr=acr, user_code=user_code)


def _message(text: str) -> str:
    return render_template_string(_PAGE, message=text)


def _require(presented: str | None, secret: str) -> None:
    if not hmac.compare_digest((presented or "").encode(), secret.encode()):
        abort(make_response(_message("First open the link that `tamperline up` printed, in this browser."), 403))
