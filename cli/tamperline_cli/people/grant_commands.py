"""tamperline grants, and tamperline outbox"""

import sys
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from typing import Annotated

import typer

from tamperline.access.model import PLATFORM
from tamperline.times import format_time
from tamperline_cli import lookup, session
from tamperline_cli.options import Domain, Json, Limit, instant, limited
from tamperline_cli.people import names, person_lookup
from tamperline_client import ApiError, Client, TamperlineError, models
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.output import Columns, escaped, say, short_time, show, show_rows, warn

grants = typer.Typer()
outbox = typer.Typer()

Role = StrEnum("Role", ["owner", "admin", "auditor", "member", "responder", "viewer"])
State = StrEnum("State", ["parked", "pending", "published"])
Subject = Annotated[str, typer.Argument(help="An e-mail, an identity id, a handle from `grants list`, or group:NAME.")]
Platform = Annotated[bool, typer.Option("--platform", help="On the platform.")]
Group = Annotated[str | None, typer.Option("--group", metavar="NAME", help="On a group, whose one role is member.")]


def _object(api: Client, domain: str | None, platform: bool, group_: str | None) -> str:
    if [bool(domain), platform, bool(group_)].count(True) != 1:
        raise CommandError("say on what: one of --domain SLUG, --platform and --group NAME", Exit.UNCLEAR)
    if group_:
        return f"group:{group_.removeprefix('group:').removesuffix('#member')}"
    return f"domain:{session.domain_id(api, domain)}" if domain else PLATFORM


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
    """Scripts get both as the service spells them."""
    if not sys.stdout.isatty():
        return subject, on
    return subject.removeprefix("user:").removesuffix("#member"), names.place(on, domain)


def _holder(grant: models.Grant) -> str | None:
    return names.person(grant) if grant["subject"].startswith("user:") else grant["subject"].removesuffix("#member")


def _note(grant: models.Grant) -> str | None:
    if grant.get("forged"):
        return "FORGED: not made by tamperline, and has no effect"
    return "not in effect yet" if grant.get("pending") else None


@grants.command("list")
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


@grants.command()
def add(subject: Subject, role: Role, domain: Domain = None, platform: Platform = False, group_: Group = None) -> None:
    """Give a role."""
    api = session.client()
    on, subject = _object(api, domain, platform, group_), _subject(api, subject)
    changed = _change(api, api.grant, on, role, subject)
    who, where = _in_words(subject, on, domain)
    say(escaped(f"{who} is {role} of {where}" + ("" if changed else " already; nothing changed")))


@grants.command()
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


@outbox.command("list")
def list_events(state: State = State.parked, limit: Limit = 50, as_json: Json = False) -> None:
    """List events, oldest first."""
    columns: Columns[models.OutboxEvent] = {
        "type": lambda event: event["event_type"],
        "created": lambda event: short_time(event["created_at"]),
        "attempts": lambda event: event["attempts"],
        "last error": lambda event: event.get("last_error"),
    }
    show_rows(
        limited(session.client().outbox_events(state=state.value), limit),
        {"id": lambda event: event["event_id"], **columns},
        terminal={"handle": lambda event: lookup.handle(event["event_id"]), **columns},
        as_json=as_json,
        none=f"No {state} events.",
    )


@outbox.command()
def replay(
    event_ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Or handles.")] = None,
    published_since: Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE")] = None,
    as_json: Json = False,
) -> None:
    """Send events again: those named, those published since a time, or else all parked ones."""
    if event_ids and published_since:
        raise CommandError("give either ids or --published-since", Exit.UNCLEAR)
    since = format_time(instant("--published-since", published_since)) if published_since else None
    api = session.client()
    count = api.replay_events(event_ids=_event_ids(api, event_ids) if event_ids else None, published_since=since)
    show({"replayed": count}, as_json=as_json)


def _event_ids(api: Client, texts: list[str]) -> list[str]:
    """Parked events come first, so that the many published ones are read only for a handle that is none of them."""
    handles = {text: suffix for text in texts if (suffix := lookup.as_handle(text))}
    ids: dict[str, str] = {}
    for state in State:
        wanted = {text: suffix for text, suffix in handles.items() if text not in ids}
        if not wanted:
            break
        suffixes = tuple(wanted.values())
        events = [each for each in api.outbox_events(state=state.value) if each["event_id"].endswith(suffixes)]
        for text, suffix in wanted.items():
            if found := {each["event_id"]: each["event_type"] for each in events if each["event_id"].endswith(suffix)}:
                ids[text] = lookup.only(text, "event", found)
    if unknown := [text for text in handles if text not in ids]:
        raise CommandError(f"no event has the handle {', '.join(unknown)}; see `tamperline outbox list`")
    return [ids.get(text, text) for text in texts]
