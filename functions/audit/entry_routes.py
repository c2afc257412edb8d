"""Reading a chain, and erasing a person from it."""

from collections.abc import Callable, Sequence
from functools import partial
from uuid import UUID

from tamperline.access import policy
from tamperline.access.model import PLATFORM, domain
from tamperline.access.table import roles_held
from tamperline.chain import erasure, reader
from tamperline.errors import Refusal
from tamperline.times import countdown
from tamperline.web import body
from tamperline.web.operator import WORK_SECONDS, Call, requires
from tamperline.web.paging import MAX_LIMIT, Pager
from tamperline.web.response import Response

from . import entry_filters, gates, names, wire
from .services import Services

EXPORT_LIMIT = 1000


@requires(policy.AUDIT)
def list_entries(call: Call, services: Services) -> Response:
    chain = gates.authorize(call, services, "audit.list")
    newest_first = call.request.query.get("order") == "desc"
    pager = _pager(call, f"{'newest' if newest_first else 'entries'}:{chain.id}", entry_filters.NAMES, MAX_LIMIT)
    call.request.query_choice("order", ("asc", "desc"))
    filters = entry_filters.read(call, chain.id)
    return _page(call, chain, pager, filters, wire.entry, newest_first=newest_first)


@requires(policy.AUDIT)
def export_entries(call: Call, services: Services) -> Response:
    chain = gates.authorize(call, services, "audit.export")
    pager = _pager(call, f"entries:{chain.id}", (), EXPORT_LIMIT)
    return _page(call, chain, pager, reader.Filter(), wire.entry_with_proof)


def _pager(call: Call, listing: str, filters: Sequence[str], most: int) -> Pager[reader.StoredEntry]:
    return Pager(call, listing, filters=filters, invalid="cursor_invalid", shared=True, most=most)


def _page(
    call: Call,
    chain: gates.Chain,
    pager: Pager[reader.StoredEntry],
    filters: reader.Filter,
    show: Callable[[reader.StoredEntry, wire.Names], object],
    *,
    newest_first: bool = False,
) -> Response:
    items = pager.read_together(
        partial(reader.page, call.db, chain.id, filters, pager.after or 0, newest_first=newest_first),
        position=lambda last: last.seq,
        show=lambda entries: map(show, entries, names.of(call, chain.id, entries)),
    )
    return pager.respond(items)


@requires(policy.AUDIT)
def get_entry(call: Call, services: Services) -> Response:
    gates.chain_in_path(call)
    seq = wire.read_seq(call.request)
    try:
        chain = gates.authorize(call, services, "audit.get")
    except Refusal:
        gates.not_found()  # a 403 for one seq and a 404 for another would give away the chain's length
    entry = reader.get(call.db, chain.id, seq) or gates.not_found()
    return Response(200, wire.entry_with_proof(entry, *names.of(call, chain.id, [entry])))


@requires(policy.ERASE)
def erase_identity(call: Call, services: Services) -> Response:
    seconds_left = countdown(WORK_SECONDS)
    rule = policy.ERASE_AS_MANAGER if services.settings.domain_erase_permission == "manage" else None
    chain = gates.authorize(call, services, erasure.ERASE, rule)
    invalid = "identity_id_invalid"  # the one 400 that clients of this route know; nor do they know a 409 or 413
    sent = body.read(call.request, wire.AuditEraseIdentityRequest, malformed=invalid, too_large=invalid)
    key = call.idempotency_key(code=invalid)
    key = key and key.for_part(str(key.request))
    answer = erasure.erase(call.db, chain.id, sent.identity_id, actor=call.actor, key=key, seconds_left=seconds_left)
    return Response(
        services.settings.accepted_status, {**answer, "live_grants": _live_grants(call, chain, sent.identity_id)}
    )


def _live_grants(call: Call, chain: gates.Chain, identity_id: UUID) -> int:
    """The roles that the person still has here. Groups belong to the platform."""
    here = domain(chain.domain_id) if chain.domain_id else (PLATFORM, "group:")
    return sum(object_.startswith(here) for object_, _ in roles_held(call.db, call.actor.pepper, f"user:{identity_id}"))
