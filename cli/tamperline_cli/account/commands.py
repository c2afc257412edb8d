"""tamperline whoami, login and logout"""

import sys
from typing import Annotated, Any

import typer

from tamperline_cli import session
from tamperline_cli.account import saved_login
from tamperline_cli.people import names
from tamperline_client import ApiError, Client, models
from tamperline_terminal.decoding import MIB, at_most, within_limits
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import escaped, say, short_time, show, warn
from tamperline_terminal.service_address import preferred_url, service_url


def whoami(as_json: Json = False) -> None:
    me, url = session.client().me(), service_url()
    if as_json:
        show({"identity_id": me["identity_id"], "url": url} | dict(me), as_json=True)
    elif sys.stdout.isatty():
        _describe(me, url)
    else:
        say(escaped(me["identity_id"]))  # scripts take all of it for the id


def _describe(me: models.Me, url: str | None) -> None:
    unverified = "" if me.get("email_verified") else " (unverified)"
    facts = {
        "service": url,
        "id": me["identity_id"],
        "name": me.get("name"),
        "e-mail": me["email"] + unverified if "email" in me else None,
        "expires": short_time(me["expires_at"]),
    }
    listed = [f"{name:<7}  {value}" for name, value in facts.items() if value]
    roles = sorted(
        f"{role['relation']} of {names.place(role['object'], role.get('domain_slug'))}" for role in me["roles"]
    )
    roles += ["and more"] if me.get("roles_complete") is False else []
    for number, role in enumerate(roles or ["none; an admin can give you one with `tamperline grants add`"]):
        listed.append(f"{'' if number else 'roles':<7}  {role}")
    say("\n".join(map(escaped, listed)))


def login(
    url: Annotated[str | None, typer.Argument(help="The service; remembered for later commands.")] = None,
    acr: Annotated[str | None, typer.Option(help="The level to sign in at, for step-up.")] = None,
    with_token: Annotated[bool, typer.Option("--with-token", help="Read an access token from standard input.")] = False,
    browser: Annotated[
        bool, typer.Option("--browser", help="Sign in with a browser, also if the issuer has the device flow.")
    ] = False,
) -> None:
    if with_token and acr:
        raise CommandError("--acr does not go with --with-token: a token has its level already", Exit.UNCLEAR)
    if with_token and browser:
        raise CommandError("--browser and --with-token exclude each other", Exit.UNCLEAR)
    url = url.strip().rstrip("/").removesuffix("/console") if url else service_url()
    if not url:
        raise CommandError("the local stack is not running; start it with `tamperline up`, or give a URL")
    tokens = (
        {"access_token": _piped_token()}
        if with_token
        else _sign_in(Client(url).auth_config(), acr=acr, wants_browser=browser)
    )
    if not tokens["access_token"]:
        raise CommandError("standard input holds no token", Exit.NOT_SIGNED_IN)
    try:
        me = Client(url, tokens["access_token"]).me()
    except ApiError as error:
        if with_token or error.status != 401:
            raise
        advice = "check the deployment's OidcAudience, OidcScope and OidcResource"  # signing in again would not help
        problem = f"the service refuses what the issuer gave: {error.detail}; {advice}"
        raise CommandError(problem, Exit.NOT_SIGNED_IN) from None
    saved_login.save(url, tokens)
    say(escaped(f"Signed in to {url} as {names.person(me) or me['identity_id']}"))
    if (used := preferred_url()) not in (None, url):
        warn(f"WARNING: other commands still go to {used}; set TAMPERLINE_URL={url} to change that")


def _piped_token() -> str:
    try:
        with within_limits("standard input"):
            at_most(len(text := sys.stdin.read(MIB + 1)), MIB, "characters")
    except UnicodeError:
        raise CommandError("standard input is not UTF-8, and so holds no token", Exit.NOT_SIGNED_IN) from None
    return text.lstrip("\ufeff").strip()


def _sign_in(config: models.AuthConfig, *, acr: str | None, wants_browser: bool) -> dict[str, Any]:
    from tamperline_cli.account import (
        browser_flow,
        device_flow,  # `whoami` starts without a web server
    )

    afresh = bool(acr) or saved_login.has_signed_out()
    if not wants_browser and {"device_authorization_endpoint", "token_endpoint"} <= config.keys():
        try:
            return device_flow.sign_in(config, acr=acr, afresh=afresh)
        except device_flow.NotAllowed as refusal:
            warn(f"the issuer refuses the device flow: {refusal}")
    if not {"authorization_endpoint", "token_endpoint"} <= config.keys():
        advice = "pipe an access token to `tamperline login --with-token`"
        raise CommandError(f"this issuer offers no sign-in with a browser; {advice}")
    return browser_flow.sign_in(config, acr=acr, afresh=afresh)


def logout() -> None:
    saved_login.forget()
