"""tamperline grants"""

from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from typing import Annotated

import typer

from tamperline.access.model import PLATFORM
from tamperline_cli import lookup, session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.options import Domain, Limit, limited
from tamperline_cli.people import names, person_lookup
from tamperline_client import ApiError, Client, TamperlineError, models
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import escaped, say, show_rows, warn

app = typer.Typer()

Role = StrEnum("Role", ["owner", "admin", "auditor", "member", "responder", "viewer"])
Subject = Annotated[str, typer.Argument(help="An e-mail, an identity id, a handle from `grants list`, or group:NAME.")]
Platform = Annotated[bool, typer.Option("--platform", help="On the platform.")]
Group = Annotated[str | None, typer.Option("--group", metavar="NAME", help="On a group, whose one role is member.")]


def _object(api: Client, domain: str | None, platform: bool, group_: str | None) -> str:
    if [bool(domain), platform, bool(group_)].count(True) != 1:
        raise CommandError("say on what: one of --domain SLUG, --platform and --group NAME", Exit.UNCLEAR)
    if group_:
        return f"group:{group_.removeprefix('group:').removesuffix('#member')}"
    return f"domain:{domain_lookup.domain_id(api, domain)}" if domain else PLATFORM


def _subject(api: Client, text: str) -> str:
    if text.startswith("group:"):
        return text if "#" in text else f"{text}#member"
    if email := person_lookup.as_email(text):
        return f"user:{email}"
    if lookup.as_handle(text, "user"):
        return f"user:{person_lookup.identity_id(api, text)}"
    if uuid := lookup.as_uuid(text, "user"):
        return f"user:{uuid}"
    raise CommandError(
        f"{text} is not an e-mail, an identity id, a handle from `tamperline grants list`, or group:NAME"
    )


def _change(api: Client, change: Callable[[str, str, str], bool], on: str, role: Role, subject: str) -> bool:
    try:
        return change(on, role.value, subject)
    except ApiError as error:
        if error.code in ("person_not_found", "email_ambiguous"):
            person_lookup.identity_id(api, subject)  # says which it is, and lists the candidates
        raise


def _in_words(subject: str, on: str, domain: str | None) -> tuple[str, str]:
    return subject.removeprefix("user:").removesuffix("#member"), names.place(on, domain)


def _holder(grant: models.Grant) -> str | None:
    return names.person(grant) if grant["subject"].startswith("user:") else grant["subject"].removesuffix("#member")


def _note(grant: models.Grant) -> str | None:
    if grant.get("forged"):
        return "FORGED: not made by tamperline, and has no effect"
    return "not in effect yet" if grant.get("pending") else None


@app.command("list")
def list_grants(
    domain: Domain = None,
    platform: Platform = False,
    group_: Group = None,
    subject: Annotated[
        str | None, typer.Option(metavar="E-MAIL|ID|group:NAME", help="Only those given to them.")
    ] = None,
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List the grants that you can manage."""
    api = session.client()
    on = _object(api, domain, platform, group_) if domain or platform or group_ else None
    subject = subject and _subject(api, subject)
    if subject and subject.startswith("user:"):
        subject = f"user:{person_lookup.identity_id(api, subject)}"
    show_rows(
        limited(api.grants(on=on, subject=subject), limit),
        {
            "on": lambda grant: grant["object"],
            "role": lambda grant: grant["relation"],
            "subject": lambda grant: grant["subject"],
            "note": _note,
            "domain": lambda grant: grant.get("domain_slug"),
            "who": names.person,
        },
        terminal={
            "on": lambda grant: names.place(grant["object"], grant.get("domain_slug")),
            "role": lambda grant: grant["relation"],
            "handle": lambda grant: lookup.handle(grant["subject"]) if grant["subject"].startswith("user:") else None,
            "who": _holder,
            "note": _note,
        },
        as_json=as_json,
        none="No grants that you can manage.",
    )


@app.command()
def add(subject: Subject, role: Role, domain: Domain = None, platform: Platform = False, group_: Group = None) -> None:
    """Give a role."""
    api = session.client()
    on, subject = _object(api, domain, platform, group_), _subject(api, subject)
    changed = _change(api, api.grant, on, role, subject)
    who, where = _in_words(subject, on, domain)
    say(escaped(f"{who} is {role} of {where}" + ("" if changed else " already; nothing changed")))


@app.command()
def revoke(
    subject: Subject, role: Role, domain: Domain = None, platform: Platform = False, group_: Group = None
) -> None:
    """Take a role."""
    api = session.client()
    on, subject = _object(api, domain, platform, group_), _subject(api, subject)
    who, where = _in_words(subject, on, domain)
    if _change(api, api.revoke, on, role, subject):
        say(escaped(f"{who} is not {role} of {where}"))
    else:
        say(escaped(f"Nothing to revoke: {who} had no grant as {role} of {where}"))
    _warn_of_groups(api, on, role)


def _warn_of_groups(api: Client, on: str, role: str) -> None:
    with suppress(TamperlineError):  # the revocation stands, whether or not this can be told
        genuine = (each for each in api.grants() if not each.get("forged"))
        holders = {each["subject"] for each in genuine if (each["object"], each["relation"]) == (on, role)}
        if groups := sorted(each for each in holders if each.startswith("group:")):
            warn(f"{', '.join(groups)} still has this role, so a member of it keeps it")
