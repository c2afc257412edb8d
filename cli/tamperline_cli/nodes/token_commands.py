"""tamperline nodes tokens"""

from contextlib import suppress
from typing import Annotated

import typer

from tamperline.times import format_duration
from tamperline_cli import lookup, session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.options import Domain, Limit, limited
from tamperline_client import Client, TamperlineError, models
from tamperline_terminal import durations
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import counted, escaped, require_stdout, say, short_time, show, show_rows, warn

app = typer.Typer()

_LONGEST_LIFE = 366 * 86400
_SILENCE = {"least": 5 * 60, "most": 7 * 86400}


@app.command("create")
def create(
    domain: Annotated[str, typer.Option("--domain", "-d", metavar="SLUG|ID", help="The Domain that hosts join.")],
    expires: Annotated[str, typer.Option(metavar="TIME", help="How long it lasts, such as 30m or 7d.")] = "24h",
    uses: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many hosts it can enrol.")] = 1,
    project: Annotated[str | None, typer.Option(metavar="ID", help="The hosts'. By default the Domain's id.")] = None,
    short_lived: Annotated[
        bool, typer.Option("--short-lived", help="Its hosts retire at shutdown or after silence, and nobody is told.")
    ] = False,
    retire_after: Annotated[
        str | None, typer.Option(metavar="TIME", help="That silence, from 5m to 7d. By default 3h.")
    ] = None,
    allow_succession: Annotated[
        bool, typer.Option("--allow-succession", help="A host may take the place of a silent node of its name.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Print a token, this once, with which hosts get their own keys from `tamperline enrol`."""
    life = durations.seconds("--expires", expires, least=1, most=_LONGEST_LIFE)
    if retire_after is not None and not short_lived:
        raise CommandError("--retire-after is for short-lived hosts; pass --short-lived too", Exit.UNCLEAR)
    silence = None if retire_after is None else durations.seconds("--retire-after", retire_after, **_SILENCE)
    project_id = project and lookup.uuid_argument(project, "project")
    api = session.client()
    domain_id = domain_lookup.domain_id(api, domain)
    require_stdout("no token was made")
    made = api.create_enrolment_token(
        domain_id,
        expires_in_seconds=life,
        max_uses=uses,
        project_id=project_id,
        short_lived=short_lived,
        retire_after_seconds=silence,
        allows_succession=allow_succession,
    )
    try:
        show(made, as_json=True) if as_json else say(escaped(made["token"]))
    except OSError as error:
        outcome = f"revoke the token with `tamperline nodes tokens revoke {made['id']}`"
        with suppress(TamperlineError):
            api.revoke_enrolment_token(made["id"])
            outcome = "the token was revoked"
        raise CommandError(f"standard output cannot be written: {error.strerror}; {outcome}") from None
    if not as_json:
        hosts = counted(uses, "host", "hosts")
        until = short_time(made["expires_at"])
        terms = f" ({terms})" if (terms := _hosts(made)) else ""
        warn(f"token {lookup.handle(made['id'])} can enrol {hosts} in {made['domain_slug']} until {until}{terms}")


def _hosts(token: models.EnrolmentToken | models.NewEnrolmentToken) -> str:
    seconds = token.get("retire_after_seconds")
    terms = [seconds and f"short-lived, {format_duration(seconds)}", token.get("allows_succession") and "succession"]
    return "; ".join(each for each in terms if each)


@app.command("list")
def list_tokens(domain: Domain = None, limit: Limit = 50, as_json: Json = False) -> None:
    """List the enrolment tokens of the Domains that you manage. The tokens themselves are not shown again."""
    api = session.client()
    show_rows(
        limited(api.enrolment_tokens(domain_id=domain and domain_lookup.domain_id(api, domain)), limit),
        {
            "id": lambda token: token["id"],
            "domain": lambda token: token["domain_slug"],
            "state": lambda token: token["state"],
            "uses": lambda token: token["uses"],
            "max uses": lambda token: token["max_uses"],
            "expires": lambda token: short_time(token["expires_at"]),
        },
        terminal={
            "domain": lambda token: token["domain_slug"],
            "state": lambda token: token["state"],
            "used": lambda token: f"{token['uses']} of {token['max_uses']}",
            "expires": lambda token: short_time(token["expires_at"]),
            "hosts": _hosts,
            "handle": lambda token: lookup.handle(token["id"]),
        },
        as_json=as_json,
        none="No enrolment tokens. A Domain's admin makes one with `tamperline nodes tokens create`.",
    )


@app.command("revoke")
def revoke(token: Annotated[str, typer.Argument(metavar="ID|HANDLE")]) -> None:
    """Stop a token from enrolling more hosts. Those that it has enrolled keep their keys."""
    api = session.client()
    token_id = _token_id(api, token)
    if api.revoke_enrolment_token(token_id):
        say(f"Revoked token {token_id}; the hosts that it enrolled keep their keys")
    else:
        say(f"Nothing to revoke: token {token_id} was revoked already")


def _token_id(api: Client, text: str) -> str:
    if uuid := lookup.as_uuid(text, "enrolment_token"):
        return uuid
    suffix = lookup.as_handle(text, "enrolment_token")
    found = [each for each in api.enrolment_tokens() if each["id"].endswith(suffix)] if suffix else []
    if not found:  # the text is not repeated, as it may be the token itself
        raise CommandError("you manage no token with that id or handle; see `tamperline nodes tokens list`")
    if len(found) > 1:
        raise lookup.ambiguous(
            f"{text} fits more than one token; give the id of one of these",
            (f"{each['id']}  {each['domain_slug']}  {each['state']}" for each in found),
        )
    return found[0]["id"]
