"""tamperline domains"""

from typing import Annotated

import typer

from tamperline.ids import uuid7
from tamperline_cli import lookup, session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.options import Limit, limited
from tamperline_terminal.errors import CommandError
from tamperline_terminal.options import Json
from tamperline_terminal.output import escaped, say, short_time, show, show_rows

app = typer.Typer()

NewId = Annotated[str | None, typer.Option("--id", help="Your own UUID; else one is made.")]


@app.command("list")
def list_domains(limit: Limit = 50, as_json: Json = False) -> None:
    """List the Domains that you can read."""
    show_rows(
        limited(session.client().domains(), limit),
        {
            "id": lambda each: each["id"],
            "slug": lambda each: each["slug"],
            "created": lambda each: short_time(each["created_at"]),
        },
        as_json=as_json,
        none="No Domains. Create one with `tamperline domains create SLUG`.",
    )


@app.command("create")
def create_domain(slug: str, id_: NewId = None, as_json: Json = False) -> None:
    """Create a Domain, which you then own, and print its id."""
    api, domain_id = session.client(), lookup.uuid_argument(id_, "domain") if id_ else str(uuid7())
    for other in api.domains() if id_ else ():
        if other["id"] == domain_id and other["slug"] != slug:
            raise CommandError(f"{domain_id} is the Domain {other['slug']} already; see `tamperline domains rename`")
    created = api.put_domain(domain_id, slug)
    show(created, as_json=True) if as_json else say(escaped(created["id"]))


@app.command("rename")
def rename_domain(
    domain: Annotated[str, typer.Argument(metavar="SLUG|ID")], new_slug: str, as_json: Json = False
) -> None:
    """Give a Domain another slug."""
    api = session.client()
    show(api.put_domain(domain_lookup.managed_domain_id(api, domain), new_slug), as_json=as_json)
