"""From a Domain's slug, handle or id to its id."""

from tamperline_cli import lookup
from tamperline_client import ApiError, Client
from tamperline_terminal.errors import CommandError, NotFound


def domain_id(api: Client, slug_or_id: str) -> str:
    if uuid := lookup.as_uuid(slug_or_id, "domain"):
        return uuid
    found = _domain_among({each["id"]: each["slug"] for each in api.domains()}, slug_or_id)
    # A platform admin manages Domains without a role on them, and sees their slugs in the lists of grants and nodes.
    found = found or _domain_among(
        {each["object"].removeprefix("domain:"): each["domain_slug"] for each in api.grants() if "domain_slug" in each},
        slug_or_id,
    )
    if not found:
        raise NotFound(
            f"you can read no Domain with the slug {slug_or_id}; see `tamperline domains list`, or give its id"
        )
    return found


def triaged_domain_id(api: Client, slug_or_id: str, *, role: str = "viewer") -> str:
    """The id of a Domain whose violations the caller may see. For any other, the service's list is just empty.

    `role` is the one to ask for otherwise.
    """
    domains = {each["id"]: each for each in api.domains()}
    found = _domain_among({id_: each["slug"] for id_, each in domains.items()}, slug_or_id)
    if not found:
        raise NotFound(f"you can read no Domain {slug_or_id}; see `tamperline domains list`")
    if "view_violations" in domains[found]["permissions"]:
        return found
    raise NotFound(
        f"you may not see the violations of {slug_or_id}; an admin can make you its {role} with `tamperline grants add`"
    )


def managed_domain_id(api: Client, slug_or_id: str) -> str:
    """The id of a Domain that exists and that the caller may manage."""
    found = domain_id(api, slug_or_id)
    try:
        next(api.nodes(domain_id=found), None)
    except ApiError as error:
        if error.status not in (403, 404):
            raise
        raise CommandError(error.detail) from None
    return found


def _domain_among(slugs: dict[str, str], text: str) -> str | None:
    """By its id, else its slug, else its handle."""
    wanted = lookup.as_uuid(text, "domain") or text.strip().lower().removeprefix("domain:")
    found = {id_: slug for id_, slug in slugs.items() if wanted in (id_, slug)}
    if not found and lookup.as_handle(wanted):
        found = {id_: slug for id_, slug in slugs.items() if id_.endswith(wanted)}
    return lookup.only(text, "Domain", found) if found else None
