"""POST /ledger/findings/{finding_id}/actions: the same transitions. What the ledger calls a finding is a violation."""

import json
from functools import partial
from operator import attrgetter
from typing import Any
from uuid import UUID

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.api.answers import fields_of
from tamperline.api.ledger import LedgerActionRequest, LedgerActionResponse
from tamperline.api.operations import (
    ETAG,
    IF_MATCH,
    UUID_SCHEMA,
    Operation,
    Parameter,
    Success,
)
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Decision, Entry
from tamperline.db import idempotency
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet import domains
from tamperline.ids import parse_uuid, uuid7
from tamperline.text import quoted, storable_json, trimmed
from tamperline.violations import store, triage
from tamperline.violations.lifecycle import Action, valid_reason
from tamperline.web import body
from tamperline.web.operator import Attempt, Call, requires
from tamperline.web.request import Request
from tamperline.web.response import Response
from tamperline.web.violation_access import ViolationAccess

from . import ledger_export
from .etags import etag, if_match
from .services import Services

EXPORT = "integrity_violation.export"
MAX_BODY_BYTES = 65536
KEY_LENGTH = 44
_ACTIONS = {"ack": Action.ACKNOWLEDGE, "close": Action.RESOLVE, "reopen": Action.REOPEN, "open": Action.REOPEN}


@Operation(
    "ledger",
    "PostLedgerAction",
    "Act on a finding, exactly once for each key",
    description="Needs a token of the ledger's audience, with the scope ledger:write, or ledger:read for export.",
    body=LedgerActionRequest,
    parameters=[
        Parameter("finding_id", "A violation's id. Anything else is an unknown finding."),
        Parameter("X-Stella-Tenant", "The Domain's slug or id.", required=True),
        Parameter("X-Stella-Project", "The finding's project.", UUID_SCHEMA),
        Parameter(
            "X-Idempotency-Key",
            "Good for 24 hours.",
            {"type": "string", "minLength": KEY_LENGTH, "maxLength": KEY_LENGTH},
            required=True,
        ),
        Parameter("X-Correlation-Id", "The same on each retry.", required=True),
        IF_MATCH,
    ],
    answers={202: Success(LedgerActionResponse, "Done, now or before.", ETAG)},
    errors=[503],
    never=[412, 500],
)
@requires(policy.DECIDE_VIOLATIONS, audience=attrgetter("settings.ledger_audience"))
def post_action(call: Call, services: Services) -> Response:
    request = call.request
    with call.recording_refusals("integrity_violation.ledger", PLATFORM) as attempt:
        tenant, key = _read_headers(request)
        finding_id = _finding_id(request, attempt)
        sent = _read_body(request, finding_id)
        action = _ACTIONS.get(sent.action)
        attempt.relation = action.relation if action else EXPORT
        _require_scope(call, attempt, "ledger:write" if action else "ledger:read")
        if action:
            call.require_step_up(services.settings)
        access = ViolationAccess(call, None if action else policy.SEE_VIOLATIONS)
        domain_id = (domains.named(call.db, tenant) or store.not_found(finding_id)).id
        access.require_on_violation(attempt, domain_id, finding_id)
        if not isinstance(finding_id, UUID):
            store.not_found(finding_id)
        db, asked = call.db, ["ledger", finding_id, request.headers.get("x-stella-project"), sent.model_dump()]
        once_key = idempotency.Key(call.actor.scope_in(domain_id), key, asked)
        answer = dict(idempotency.once(db, once_key, partial(_act, call, db, domain_id, finding_id, sent, action)))
        # An export is not stored for repeats. It is made again, as of the revision that the first one showed.
        if (revision := answer.pop("export_revision", None)) is not None:
            answer["export"] = ledger_export.build(db, store.as_of(db, store.get(db, finding_id), revision))
    return Response(202, LedgerActionResponse(**answer), {"etag": answer["etag"]})


def _finding_id(request: Request, attempt: Attempt) -> UUID | str:
    """To a gateway an id is opaque. One that is no UUID is therefore unknown, rather than malformed."""
    finding_id = parse_uuid(request.params["finding_id"])
    if finding_id:
        attempt.object = f"integrity_violation:{finding_id}"
    return finding_id or quoted(request.params["finding_id"])


def _read_headers(request: Request) -> tuple[str, str]:
    _required_header(request, "X-Correlation-Id")
    tenant, key = _required_header(request, "X-Stella-Tenant"), _required_header(request, "X-Idempotency-Key")
    if len(key) != KEY_LENGTH:
        raise Refusal("invalid_header", f"X-Idempotency-Key must have {KEY_LENGTH} characters, not {len(key)}")
    return tenant, key


def _required_header(request: Request, name: str) -> str:
    value = request.headers.get(name.lower(), "").strip()
    if not value:
        raise Refusal("invalid_header", f"the header {name} is required")
    return value


def _read_body(request: Request, finding_id: UUID | str) -> LedgerActionRequest:
    sent = body.read(request, LedgerActionRequest, max_bytes=MAX_BODY_BYTES)
    if sent.finding_id is not None and (parse_uuid(sent.finding_id) or quoted(sent.finding_id)) != finding_id:
        raise Refusal("invalid_body", "finding_id is not the one in the path")
    if sent.action not in ("open", "export"):  # `open` needs a reason only if it turns out to reopen
        _reason(sent)
    return sent


def _reason(sent: LedgerActionRequest) -> str:
    return valid_reason(
        sent.comment if trimmed(sent.comment or "") else sent.reason_code, field="comment or reason_code"
    )


def _require_scope(call: Call, attempt: Attempt, scope: str) -> None:
    if scope not in call.principal.scopes:
        attempt.decision = Decision.OUT_OF_SCOPE
        raise Refusal("permission_denied", f"the token lacks the scope {scope}", fields={"reason": "out_of_scope"})


def _act(
    call: Call, db: Connection, domain_id: UUID, finding_id: UUID, sent: LedgerActionRequest, action: Action | None
) -> dict[str, Any]:
    """Inside the key's transaction."""
    violation, project = store.get(db, finding_id), call.request.headers.get("x-stella-project", "").strip()
    if violation.domain_id != domain_id or (project and parse_uuid(project) != violation.project_id):
        store.not_found(finding_id)
    annotations = _annotations(db, call.actor, domain_id, sent) if action else None
    subject = writer.pseudonym(db, call.actor.pepper, domain_id, call.actor.subject)  # its lock comes before the row's
    violation = triage.lock(db, violation, if_match(call.request))
    event_id = str(uuid7())
    if action and not (sent.action == "open" and violation.status == "open"):
        violation, step = triage.transition(
            db, violation, triage.Change(action, _reason(sent), call.actor, annotations)
        )
        event_id = step.id
    if not action:
        entry = Entry(domain_id, EXPORT, f"integrity_violation:{finding_id}", counters={"revision": violation.revision})
        writer.append(db, entry, call.actor, subject=subject)
    answer = LedgerActionResponse(
        status="accepted",
        ledger_event_id=f"ledg-{event_id}",
        etag=etag(violation),
        trace_id=call.request.correlation_id,
        correlation_id=call.request.correlation_id,
    )
    return fields_of(answer) | ({} if action else {"export_revision": violation.revision})


def _annotations(db: Connection, actor: Actor, domain_id: UUID, sent: LedgerActionRequest) -> str:
    """The body's `actor` is only a claim. If it is an identity id it is kept as a pseudonym, which needs no erasing."""
    fields = sent.model_dump(include={"reason_code", "attachments", "metadata"}, exclude_none=True)
    if sent.actor:
        fields["claimed_actor"] = sent.actor.model_dump(exclude_none=True)
        if identity_id := parse_uuid(sent.actor.subject.removeprefix("user:")):
            person = f"user:{identity_id}"
            # Never a retired pseudonym, or a claim could be used to find an erased person's entries.
            generation = writer.generations(db, actor.pepper, domain_id, person).current
            claimed = actor.pepper.pseudonym(domain_id, person, generation)
            fields["claimed_actor"]["subject"] = f"pseudonym:{claimed.hex()}"
    return json.dumps(storable_json(fields), sort_keys=True, ensure_ascii=False)
