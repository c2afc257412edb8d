"""tamperline sources"""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from tamperline_cli import lookup, session
from tamperline_cli.approvals.approval_lookup import domain_slugs
from tamperline_cli.options import Domain, Yes, confirm
from tamperline_cli.sources import add_commands
from tamperline_cli.sources.add_commands import address
from tamperline_client import ApiError, Client, models
from tamperline_terminal.errors import CommandError, Exit, NotFound
from tamperline_terminal.options import Json
from tamperline_terminal.output import Columns, ago, escaped, say, short_time, show, show_rows

app = typer.Typer()
app.add_typer(add_commands.app, name="add")

Named = Annotated[str, typer.Argument(metavar="ID|HANDLE")]


@app.command("list")
def list_(domain: Domain = None, as_json: Json = False) -> None:
    """List sources, and why any of them fails."""
    api = session.client()
    slugs = domain_slugs(api, domain)
    found = list(_visible(api, slugs, is_named=bool(domain)))
    terminal: Columns[Any] = {
        "handle": lambda each: lookup.handle(each["id"]),
        **({"domain": lambda each: slugs[each["domain_id"]]} if len(slugs) > 1 else {}),
        "source": address,
        "state": lambda each: "FAILING" if each["state"] == "failing" else each["state"],
        "packages": lambda each: each["package_count"],
        "checked": lambda each: ago(each["checked_at"]) if "checked_at" in each else "never",
        **({"last error": lambda each: each.get("error")} if any("error" in each for each in found) else {}),
    }
    show_rows(
        found,
        {
            "id": lambda each: each["id"],
            "domain": lambda each: slugs[each["domain_id"]],
            "type": lambda each: each["type"],
            "source": address,
            "state": lambda each: each["state"],
            "packages": lambda each: each["package_count"],
            "checked": lambda each: short_time(each.get("checked_at")),
            "last error": lambda each: each.get("error"),
        },
        terminal=terminal,
        narrow={name: get for name, get in terminal.items() if name not in ("packages", "checked")},
        as_json=as_json,
        none="No sources. Add one with `tamperline sources add`.",
    )


@app.command("show")
def show_(source: Named, domain: Domain = None, as_json: Json = False) -> None:
    """Show a source, its keys, and how it is doing."""
    found = _find(session.client(), source, domain)
    if as_json:
        show(found, as_json=True)
        return
    facts: dict[str, Any] = {**found, "components": " ".join(found["components"])}
    for number, key in enumerate(facts.pop("keys"), 1):
        until = key.get("expires_at") and f"(until {short_time(key['expires_at'])})"
        facts[f"key {number}"] = " ".join(filter(None, (key["fingerprint"], key.get("user_id"), until)))
    show({name: value for name, value in facts.items() if value != ""}, as_json=False)


@app.command()
def remove(source: Named, domain: Domain = None, yes: Yes = False, as_json: Json = False) -> None:
    """Stop trusting a source. What it has verified stays verified."""
    api = session.client()
    found = _find(api, source, domain)
    confirm(escaped(f"Stop trusting {address(found)}?"), yes=yes)
    removed, changed = api.remove_source(found["domain_id"], found["id"])
    if as_json:
        show(removed, as_json=True)
    else:
        say(escaped(f"{'Removed' if changed else 'Was removed already:'} {address(removed)}"))


def _visible(api: Client, slugs: dict[str, str], *, is_named: bool) -> Iterator[models.Source]:
    for domain_id in slugs:
        try:
            yield from api.sources(domain_id)
        except ApiError as error:
            if is_named or error.status != 403:  # not every role on a Domain shows its sources
                raise


def _find(api: Client, text: str, domain: str | None) -> models.Source:
    """One that was removed is no longer listed, and needs its id and its Domain."""
    slugs, id_ = domain_slugs(api, domain), lookup.as_uuid(text, "source")
    if id_ and len(slugs) == 1:
        return api.source(next(iter(slugs)), id_)
    if not (end := id_ or lookup.as_handle(text, "source")):
        raise CommandError("a source is named by its id, or by a handle from `tamperline sources list`", Exit.UNCLEAR)
    found = {each["id"]: each for each in _visible(api, slugs, is_named=bool(domain)) if each["id"].endswith(end)}
    if not found:
        raise NotFound(f"you can see no source {text}; see `tamperline sources list`")
    return found[lookup.only(text, "source", {each: address(source) for each, source in found.items()})]
