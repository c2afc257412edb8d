"""Reading a chain, and erasing a person or violations' details."""

import re
from functools import partial
from uuid import UUID

from tamperline.access import policy
from tamperline.access.model import PLATFORM, domain
from tamperline.access.table import roles_held
from tamperline.api.entries import (
    AuditEntryList,
    AuditEntryProof,
    AuditEntryProofList,
    AuditEntryQuery,
    AuditEraseDetailsRequest,
    AuditEraseDetailsResponse,
    AuditEraseIdentityRequest,
    AuditEraseIdentityResponse,
    AuditExportQuery,
)
from tamperline.api.operations import OTHER_ACCEPTED_STATUS, Operation, Parameter, Success
from tamperline.chain import erasure, reader
from tamperline.errors import Refusal
from tamperline.text import quoted
from tamperline.times import countdown
from tamperline.violations import detail_erasure
from tamperline.web import body
from tamperline.web.operator import WORK_SECONDS, Call, requires
from tamperline.web.paging import Pager
from tamperline.web.request import Request
from tamperline.web.response import Response

from . import entry_answers, entry_filters, entry_names, gates
from .services import Services


@Operation(
    "audit",
    "List{Platform}AuditEntries",
    "List the entries of {owner} chain",
    query=AuditEntryQuery,
    answers={200: Success(AuditEntryList, "A page.")},
)
@requires(policy.AUDIT)
def list_entries(call: Call, services: Services) -> Response:
    chain = gates.authorize(call, services, "audit.list")
    newest = {"desc": f"newest:{chain.id}"}
    pager = Pager(
        call, f"entries:{chain.id}", AuditEntryQuery, other_orders=newest, invalid="cursor_invalid", shared=True
    )
    filters = entry_filters.resolve(call, chain.id, pager.query)
    items = pager.read_together(
        partial(reader.page, call.db, chain.id, filters, pager.after or 0, newest_first=pager.query.order == "desc"),
        position=lambda last: last.seq,
        show=lambda entries: map(entry_answers.entry, entries, entry_names.of(call, chain.id, entries)),
    )
    return Response(200, AuditEntryList(items=items, next_cursor=pager.next_cursor))


@Operation(
    "audit",
    "Export{Platform}AuditEntries",
    "Page through {owner} chain with proofs",
    query=AuditExportQuery,
    answers={200: Success(AuditEntryProofList, "A page.")},
)
@requires(policy.AUDIT)
def export_entries(call: Call, services: Services) -> Response:
    chain = gates.authorize(call, services, "audit.export")
    pager = Pager(call, f"entries:{chain.id}", AuditExportQuery, invalid="cursor_invalid", shared=True)
    items = pager.read_together(
        partial(reader.page, call.db, chain.id, reader.Filter(), pager.after or 0),
        position=lambda last: last.seq,
        show=lambda entries: map(entry_answers.entry_with_proof, entries, entry_names.of(call, chain.id, entries)),
    )
    return Response(200, AuditEntryProofList(items=items, next_cursor=pager.next_cursor))


@Operation(
    "audit",
    "Get{Platform}AuditEntry",
    "Get an entry of {owner} chain, with its proof",
    parameters=[Parameter("seq", schema={"type": "integer", "format": "int64", "minimum": 1})],
    answers={200: Success(AuditEntryProof, "The entry.")},
    never=[403],
)
@requires(policy.AUDIT)
def get_entry(call: Call, services: Services) -> Response:
    gates.chain_in_path(call)
    seq = _seq_in_path(call.request)
    try:
        chain = gates.authorize(call, services, "audit.get")
    except Refusal:
        gates.not_found()  # a 403 for one seq and a 404 for another would give away the chain's length
    entry = reader.get(call.db, chain.id, seq) or gates.not_found()
    return Response(200, entry_answers.entry_with_proof(entry, *entry_names.of(call, chain.id, [entry])))


def _seq_in_path(request: Request) -> int:
    text = request.params["seq"]
    if not re.fullmatch(r"[0-9]{1,19}", text) or not 1 <= int(text) <= reader.MAX_SEQ:
        raise Refusal("seq_invalid", f"seq {quoted(text)} is not a whole number from 1 up")
    return int(text)


@Operation(
    "audit",
    "EraseIdentityFrom{Platform}Audit",
    "Erase a person from {owner} chain",
    body=AuditEraseIdentityRequest,
    answers={
        202: Success(AuditEraseIdentityResponse, "Erased, now or before."),
        200: Success(AuditEraseIdentityResponse, OTHER_ACCEPTED_STATUS),
    },
    never=[409, 413],
)
@requires(policy.ERASE)
def erase_identity(call: Call, services: Services) -> Response:
    seconds_left = countdown(WORK_SECONDS)
    chain = _authorize_erasure(call, services, erasure.ERASE)
    invalid = "identity_id_invalid"  # the one 400 that clients of this route know; nor do they know a 409 or 413
    sent = body.read(call.request, AuditEraseIdentityRequest, malformed=invalid, too_large=invalid)
    key = call.idempotency_key(code=invalid)
    key = key and key.for_part(str(key.request))
    answer = erasure.erase(call.db, chain.id, sent.identity_id, actor=call.actor, key=key, seconds_left=seconds_left)
    erased = AuditEraseIdentityResponse(**answer, live_grants=_live_grants(call, chain, sent.identity_id))
    return Response(services.settings.accepted_status, erased)


@Operation(
    "audit",
    "EraseViolationDetails",
    "Erase who made changes, and which lines changed: all that name an account, or one violation's",
    body=AuditEraseDetailsRequest,
    answers={200: Success(AuditEraseDetailsResponse, "Erased, now or before.")},
)
@requires(policy.ERASE)
def erase_details(call: Call, services: Services) -> Response:
    seconds_left = countdown(WORK_SECONDS)
    chain = _authorize_erasure(call, services, detail_erasure.ERASE)
    sent, key = body.read(call.request, AuditEraseDetailsRequest), call.idempotency_key()
    if sent.violation_id:
        answer = detail_erasure.erase_violation(call.db, chain.id, sent.violation_id, actor=call.actor, key=key)
    else:
        answer = detail_erasure.erase_account(
            call.db, chain.id, str(sent.account), actor=call.actor, key=key, seconds_left=seconds_left
        )
    return Response(200, AuditEraseDetailsResponse(**answer))


def _authorize_erasure(call: Call, services: Services, relation: str) -> gates.Chain:
    rule = policy.ERASE_AS_MANAGER if services.settings.domain_erase_permission == "manage" else None
    return gates.authorize(call, services, relation, rule)


def _live_grants(call: Call, chain: gates.Chain, identity_id: UUID) -> int:
    """The roles that the person still has here. Groups belong to the platform."""
    here = domain(chain.domain_id) if chain.domain_id else (PLATFORM, "group:")
    return sum(object_.startswith(here) for object_, _ in roles_held(call.db, call.actor.pepper, f"user:{identity_id}"))
