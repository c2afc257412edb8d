"""tamperline destinations"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast, get_args

import typer

from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.times import SECONDS_IN, format_duration
from tamperline_cli import lookup, session
from tamperline_cli.destinations import delivery_trouble, secret_input
from tamperline_cli.domains import domain_lookup
from tamperline_cli.options import Domain, Yes, confirm
from tamperline_client import Destinations, models
from tamperline_terminal import durations
from tamperline_terminal.errors import CommandError, Exit, NotFound
from tamperline_terminal.options import Json
from tamperline_terminal.output import (
    Columns,
    ago,
    counted,
    escaped,
    require_stdout,
    say,
    short_time,
    show,
    show_rows,
    some,
    warn,
)

app = typer.Typer()

Type = StrEnum("Type", get_args(models.DestinationType))  # type: ignore[misc]
Format = StrEnum("Format", ["tamperline", "ocsf"])
Named = Annotated[str, typer.Argument(metavar="NAME|HANDLE")]
Platform = Annotated[bool, typer.Option("--platform", help="The platform's own, which hear only of divergence.")]
Url = Annotated[str | None, typer.Option(metavar="SECRET", help="Other users can read a command line; prefer a file.")]
UrlFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Holds the URL. - is standard input, or a prompt.")]
RoutingKey = Annotated[str | None, typer.Option(metavar="SECRET", help="For pagerduty. Prefer a file here too.")]
RoutingKeyFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Holds the routing key. - as for the URL.")]
OfFormat = Annotated[Format | None, typer.Option("--format", help="Of a webhook's body.")]
_BROKEN = ("failing", "stopped")


@app.command()
def add(
    type_: Annotated[Type, typer.Argument(metavar="|".join(Type))],
    domain: Domain = None,
    platform: Platform = False,
    name: Annotated[str | None, typer.Option(help="By default the type.")] = None,
    url: Url = None,
    url_file: UrlFile = None,
    routing_key: RoutingKey = None,
    routing_key_file: RoutingKeyFile = None,
    format_: OfFormat = None,
    as_json: Json = False,
) -> None:
    """Add a destination. It asks for the URL, or for PagerDuty's routing key. A webhook's secret is printed once."""
    is_pager = type_ == "pagerduty"
    if format_ and type_ != "webhook":
        raise CommandError("--format is only for a webhook", Exit.UNCLEAR)
    if (routing_key or routing_key_file) and not is_pager:
        raise CommandError("a routing key is only for pagerduty", Exit.UNCLEAR)
    _check_one_stdin(url_file, routing_key_file or (secret_input.STDIN if is_pager and not routing_key else None))
    destinations, owner = _destinations(domain, platform)
    url = secret_input.read("URL", "--url", url, url_file, required=not is_pager)
    routing_key = secret_input.read("routing key", "--routing-key", routing_key, routing_key_file, required=is_pager)
    require_stdout("nothing changed")
    alike = [] if name else [each["name"] for each in destinations.list() if each["type"] == type_]
    added = destinations.add(
        cast("models.DestinationType", type_),
        url=url,
        routing_key=routing_key,
        name=name,
        format_=cast("models.WebhookFormat | None", format_),
    )
    news = f"{added['name']} to {owner}; try it with `tamperline destinations test`"
    if "secret" in added:
        _print_secret(added, f"added {news}", as_json=as_json)
    else:
        show(added, as_json=True) if as_json else say(escaped(f"Added {news}"))
    if alike:  # URLs are never shown again, so a rerun cannot be told from a second channel
        warn(
            f"{owner} had a {type_} destination already: {', '.join(alike)}. If this is the same one, it gets each "
            f"message twice; delete {added['name']} with `tamperline destinations delete`"
        )


@app.command("list")
def list_(domain: Domain = None, platform: Platform = False, as_json: Json = False) -> None:
    """List destinations, and why any of them fails. URLs and keys are never shown."""
    found = list(_destinations(domain, platform)[0].list())
    counts: Columns[Any] = {"waiting": lambda each: each["waiting"], "lost": lambda each: each["lost"]}
    show_rows(
        found,
        {
            "id": lambda each: each["id"],
            "name": lambda each: each["name"],
            "type": lambda each: each["type"],
            "state": _state,
            **counts,
            "last success": lambda each: short_time(each.get("last_success_at")),
            "failing since": lambda each: short_time(each.get("failing_since")),
            "last error": lambda each: each.get("last_error"),
        },
        terminal={
            "handle": lambda each: lookup.handle(each["id"]),
            "name": lambda each: each["name"],
            "type": lambda each: each["type"] + (" (ocsf)" if each.get("format") == "ocsf" else ""),
            "state": lambda each: _state(each).upper() if _is_broken(each) else _state(each),
            **counts,
            "last sent": lambda each: ago(each["last_success_at"]) if "last_success_at" in each else "never",
            **({"last error": _present_error} if any(map(_is_broken, found)) else {}),
        },
        as_json=as_json,
        none="No destinations. Add one with `tamperline destinations add`.",
    )


@app.command("show")
def show_(name: Named, domain: Domain = None, platform: Platform = False, as_json: Json = False) -> None:
    """Show a destination, and how it is doing."""
    show(_find(_destinations(domain, platform)[0], name), as_json=as_json)


@app.command()
def change(
    name: Named,
    domain: Domain = None,
    platform: Platform = False,
    new_name: Annotated[str | None, typer.Option("--name", help="Its new name.")] = None,
    url: Url = None,
    url_file: UrlFile = None,
    routing_key: RoutingKey = None,
    routing_key_file: RoutingKeyFile = None,
    format_: OfFormat = None,
    enable: Annotated[bool, typer.Option("--enable", help="Send to it again.")] = False,
    disable: Annotated[bool, typer.Option("--disable", help="Keep it, but send nothing until --enable.")] = False,
    as_json: Json = False,
) -> None:
    """Change a destination. What you leave out stays as it is."""
    if enable and disable:
        raise CommandError("--enable and --disable exclude each other", Exit.UNCLEAR)
    if not any((new_name, url, url_file, routing_key, routing_key_file, format_, enable, disable)):
        options = "--name, --url-file, --routing-key-file, --format, --enable or --disable"
        raise CommandError(f"say what to change: {options}", Exit.UNCLEAR)
    _check_one_stdin(url_file, routing_key_file)
    destinations, _ = _destinations(domain, platform)
    changed = destinations.change(
        _find(destinations, name)["id"],
        name=new_name,
        url=secret_input.read("URL", "--url", url, url_file),
        routing_key=secret_input.read("routing key", "--routing-key", routing_key, routing_key_file),
        format_=cast("models.WebhookFormat | None", format_),
        enabled=enable if enable or disable else None,
    )
    note = "" if changed["enabled"] else "; it is disabled"
    if any((url, url_file, routing_key, routing_key_file, format_, enable)):
        note += "; try it with `tamperline destinations test`"
    show(changed, as_json=True) if as_json else say(escaped(f"Changed {changed['name']}{note}"))


@app.command()
def delete(name: Named, domain: Domain = None, platform: Platform = False, yes: Yes = False) -> None:
    """Delete a destination, with the messages that wait for it."""
    destinations, owner = _destinations(domain, platform)
    found = _find(destinations, name)
    waiting = f", and {counted(found['waiting'], 'waiting message', 'waiting messages')}" if found["waiting"] else ""
    confirm(escaped(f"Delete {found['name']} of {owner}{waiting}?"), yes=yes)
    destinations.delete(found["id"])
    say(escaped(f"Deleted {found['name']}{waiting}"))


@app.command()
def reset(domain: Domain = None, platform: Platform = False, yes: Yes = False) -> None:
    """Start again with no destinations, if the stored ones are damaged. The damaged object is kept aside."""
    destinations, owner = _destinations(domain, platform)
    confirm(escaped(f"If the destinations of {owner} are damaged, start again with none?"), yes=yes)
    destinations.reset()
    say(escaped(f"Reset the destinations of {owner}; nobody is told until you run `tamperline destinations add`"))


@app.command()
def rotate(
    name: Named,
    domain: Domain = None,
    platform: Platform = False,
    keep: Annotated[str, typer.Option(metavar="TIME", help="How long the old secret signs too: 0s to 7d.")] = "1d",
    as_json: Json = False,
) -> None:
    """Give a webhook a new secret, and print it once."""
    seconds = durations.seconds("--keep", keep, least=0, most=SECONDS_IN["w"])
    destinations, _ = _destinations(domain, platform)
    found = _find(destinations, name)
    if found["type"] != "webhook":
        option = "--routing-key-file" if found["type"] == "pagerduty" else "--url-file"
        raise CommandError(f"only a webhook has a secret; use `tamperline destinations change {option}`")
    require_stdout("nothing changed")
    rotated = destinations.rotate(found["id"], keep_previous_seconds=seconds)
    old = f"signs too for {format_duration(seconds)}" if seconds else "no longer signs"
    _print_secret(rotated, f"{rotated['name']} has a new secret; the old one {old}", as_json=as_json)


@app.command("test")
def send_test(name: Named, domain: Domain = None, platform: Platform = False) -> None:
    """Send a test message now. Exits 1, with the cause, if the destination does not take it."""
    destinations, _ = _destinations(domain, platform)
    found = _find(destinations, name)
    destinations.test(found["id"])
    say(escaped(f"{found['name']} took the test message"))


@app.command()
def status(domain: Domain = None, platform: Platform = False, as_json: Json = False) -> None:
    """Show whether messages get through, in each Domain that you can see. Exits 1 if they fail or lag."""
    if platform:
        found = [_platform_status(_destinations(domain, platform)[0])]
    else:
        api = session.client()
        found = list(api.notification_status(domain_id=domain and domain_lookup.domain_id(api, domain)))
    if not found:  # a monitor that has lost its role must not go on seeing an all-clear
        raise NotFound(f"you neither manage {domain or 'any Domain'} nor see its violations")
    show_rows(
        found,
        {
            "domain": lambda each: each["domain_slug"],
            "destinations": lambda each: each["destinations"],
            "failing": lambda each: each["failing"],
            "waiting": lambda each: each["waiting"],
            "lost": lambda each: each["lost"],
            "lag seconds": lambda each: each.get("lag_seconds"),
            "note": lambda each: each.get("problem") or ("LAGGING" if each.get("lagging") else None),
        },
        as_json=as_json,
        none="",
    )
    if troubles := list(filter(None, map(delivery_trouble.in_words, found))):
        raise CommandError(f"messages do not get through; {delivery_trouble.advice(found)}", details=some(troubles))


def _platform_status(destinations: Destinations) -> models.NotificationStatus:
    enabled = [each for each in destinations.list() if each["enabled"]]
    return models.NotificationStatus(
        domain_id=str(PLATFORM_CHAIN),
        domain_slug="the platform",
        destinations=len(enabled),
        failing=sum(map(_is_broken, enabled)),
        waiting=sum(each["waiting"] for each in enabled),
        lost=sum(each["lost"] for each in enabled),
    )


def _destinations(domain: str | None, platform: bool) -> tuple[Destinations, str]:
    """With whose they are, in words."""
    if bool(domain) == platform:
        raise CommandError("say whose destinations: either --domain SLUG or --platform", Exit.UNCLEAR)
    api = session.client()
    if domain:
        return api.destinations(domain_lookup.domain_id(api, domain)), domain
    return api.platform_destinations(), "the platform"


def _find(destinations: Destinations, text: str) -> models.Destination:
    known = {each["id"]: each for each in destinations.list()}
    ending = lookup.as_uuid(text, "destination") or lookup.as_handle(text, "destination")
    fitting = {
        id_: each["name"]
        for id_, each in known.items()
        if each["name"] == text.strip() or (ending and id_.endswith(ending))
    }
    if not fitting:  # the text is not repeated, as it may be the URL
        names = ", ".join(each["name"] for each in known.values())
        raise NotFound(f"no destination has that name or handle; there {f'are: {names}' if names else 'are none'}")
    return known[lookup.only(text, "destination", fitting)]


def _state(destination: models.Destination) -> str:
    return destination["state"] if destination["enabled"] else "disabled"


def _is_broken(destination: models.Destination) -> bool:
    return _state(destination) in _BROKEN


def _present_error(destination: models.Destination) -> str | None:
    return destination.get("last_error") if _is_broken(destination) else None


def _check_one_stdin(url_file: Path | None, key_file: Path | None) -> None:
    if url_file == key_file == secret_input.STDIN and not sys.stdin.isatty():
        raise CommandError("standard input can hold the URL or the routing key, but not both", Exit.UNCLEAR)


def _print_secret(destination: models.Destination, news: str, *, as_json: bool) -> None:
    """Standard output gets the secret and nothing else, so that a script can capture it."""
    try:
        show(destination, as_json=True) if as_json else say(escaped(destination["secret"]))
    except OSError as error:
        advice = f"get another with `tamperline destinations rotate {lookup.handle(destination['id'])}`"
        raise CommandError(f"the secret could not be printed: {error.strerror}; {advice}") from None
    if not as_json:
        warn(f"{news}. The secret is not shown again.")
