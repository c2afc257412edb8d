"""Finding approvals, which the service lists only by Domain."""

from collections.abc import Iterator
from typing import Unpack

from tamperline_cli import lookup
from tamperline_cli.domains import domain_lookup
from tamperline_client import ApiError, Client, models
from tamperline_terminal.errors import CommandError, Exit, NotFound


def domain_slugs(api: Client, domain: str | None) -> dict[str, str]:
    """Slugs by id: of the named Domain, or of all that the caller has a role on."""
    slugs = {each["id"]: each["slug"] for each in api.domains()}
    if not domain:
        return slugs
    domain_id = domain_lookup.domain_id(api, domain)
    return {domain_id: slugs.get(domain_id, domain)}


def list_visible(
    api: Client, domain_id: str, *, is_named: bool, **filters: Unpack[models.ApprovalFilter]
) -> Iterator[models.Approval]:
    try:
        yield from api.approvals(domain_id, **filters)
    except ApiError as error:
        if is_named or error.status != 403:  # not every role on a Domain shows its approvals
            raise


def find(api: Client, slugs: dict[str, str], text: str, *, is_named: bool) -> tuple[str, str]:
    """The ids of its Domain and of the approval."""
    end = lookup.as_uuid(text, "approval") or lookup.as_handle(text, "approval")
    if not end:
        raise CommandError(f"{text} is not a UUID, or a handle from `tamperline approvals list`", Exit.UNCLEAR)
    found = {
        each["id"]: each
        for domain_id in slugs
        for each in list_visible(api, domain_id, is_named=is_named, id_suffix=end[-12:])
        if each["id"].endswith(end)
    }
    if not found:
        advice = "see `tamperline approvals list`" + ("" if is_named else ", or name its --domain")
        raise NotFound(f"you can see no approval {text}; {advice}")
    id_ = lookup.only(text, "approval", {id_: slugs[each["domain_id"]] for id_, each in found.items()})
    return found[id_]["domain_id"], id_


def find_in_own_domains(api: Client, text: str, domain_id: str | None) -> tuple[str, str]:
    """As `find`. An id is looked up too, so that a mistyped one does not read as "it has cleared nothing"."""
    return find(api, domain_slugs(api, domain_id), text, is_named=bool(domain_id))
