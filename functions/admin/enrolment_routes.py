"""/v1/fleet/enrolment-tokens, and /v1/enrol, where a host uses one."""

import secrets
from functools import partial

from tamperline.access import policy
from tamperline.access.model import domain
from tamperline.api.enrolment import (
    Enrolment,
    EnrolmentToken,
    EnrolmentTokenList,
    EnrolmentTokenQuery,
    EnrolmentTokenRequest,
    EnrolRequest,
)
from tamperline.api.operations import CHANGED, Operation, Success
from tamperline.chain import writer
from tamperline.chain.entry import Decision, Entry
from tamperline.chain.pepper import load_pepper
from tamperline.db import idempotency
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet import enrolment_tokens, node_store, nodes, short_lived
from tamperline.fleet.enrolment_tokens import Terms
from tamperline.fleet.keys import SECRET_BYTES, EnrolmentKey, NodeKey
from tamperline.telemetry import measure
from tamperline.web import body
from tamperline.web.operator import Call, requires
from tamperline.web.paging import Pager
from tamperline.web.request import Request
from tamperline.web.response import Response

from . import gates
from .repeats import no_content, once
from .services import Services

_INVALID = "enrolment_token_invalid"


@Operation(
    "fleet",
    "CreateEnrolmentToken",
    "Make a token with which hosts enrol themselves",
    body=EnrolmentTokenRequest,
    answers={201: Success(EnrolmentToken, "The token, shown this once.")},
    errors=[404],
)
@requires(policy.MANAGE_FLEET)
def create_token(call: Call, services: Services) -> Response:
    sent = body.read(call.request, EnrolmentTokenRequest)
    terms = Terms(
        sent.domain_id,
        sent.project_id or sent.domain_id,
        sent.expires_in_seconds,
        sent.max_uses,
        (sent.retire_after_seconds or short_lived.DEFAULT_SECONDS) if sent.short_lived else None,
        bool(sent.allows_succession),
    )
    with call.recording_refusals(enrolment_tokens.CREATE, domain(sent.domain_id), sent.domain_id):
        call.require(sent.domain_id)  # also for a repeat, since the answer is a secret
        token, key = enrolment_tokens.create(call.db, terms, actor=call.actor, key=call.idempotency_key())
    return Response(201, EnrolmentToken(**token._asdict(), token=key.token(services.settings.node_key_env)))


@Operation(
    "fleet",
    "ListEnrolmentTokens",
    "List the enrolment tokens that the caller can manage, newest first",
    query=EnrolmentTokenQuery,
    answers={200: Success(EnrolmentTokenList, "A page.")},
    errors=[404],
)
@requires(policy.MANAGE_FLEET)
def list_tokens(call: Call, _: Services) -> Response:
    pager = Pager(call, "enrolment-tokens", EnrolmentTokenQuery)
    among = gates.listed_domains(call, "enrolment_token.list", pager.query.domain_id)
    fetch = partial(enrolment_tokens.page, call.db, among, pager.after)
    items = pager.read(fetch, position=lambda token: token.id, show=lambda token: EnrolmentToken(**token._asdict()))
    return Response(200, EnrolmentTokenList(items=items, next_cursor=pager.next_cursor))


@Operation(
    "fleet",
    "RevokeEnrolmentToken",
    "Revoke an enrolment token",
    answers={204: Success(None, "Revoked. The nodes that it enrolled stay.", CHANGED)},
)
@requires(policy.MANAGE_FLEET)
def revoke_token(call: Call, _: Services) -> Response:
    token_id = call.request.path_id("id", code="invalid_enrolment_token_id")
    token = enrolment_tokens.find(call.db, token_id)
    domain_id = token.domain_id if token else None

    def act(db: Connection) -> idempotency.Answer:
        if token is None:
            raise Refusal("enrolment_token_not_found", f"there is no enrolment token {token_id}")
        return {"changed": enrolment_tokens.revoke(db, token, actor=call.actor)}

    with call.recording_refusals(enrolment_tokens.REVOKE, f"enrolment_token:{token_id}", domain_id):
        answer = once(call, lambda: gates.require_on_domain_of(call, "token", domain_id), act)
    return no_content(answer)


@Operation(
    "fleet",
    "Enrol",
    "Enrol the calling host with an enrolment token",
    credential="enrolmentToken",
    body=EnrolRequest,
    idempotency=None,
    answers={
        201: Success(Enrolment, "The new node and its key."),
        200: Success(Enrolment, "A repeat with the same secret. No use was spent."),
    },
    errors=[409],
)
def enrol(request: Request, services: Services) -> Response:
    db, presented = services.database.connection(), EnrolmentKey.parse(request.bearer)
    pepper = load_pepper(services.pepper_secret)
    token = enrolment_tokens.identify(db, pepper, presented) if presented else None
    if token is None:
        measure("UnauthenticatedRequests")
        raise Refusal(_INVALID, "the enrolment token is missing, malformed or unknown")
    actor = request.actor(token.subject, pepper)
    try:
        sent = body.read(request, EnrolRequest)
        secret = sent.secret or secrets.token_bytes(SECRET_BYTES)
        former_key = NodeKey.parse(sent.former_key or "")
        key, created = enrolment_tokens.enrol(db, token, sent.name, secret, former_key=former_key, actor=actor)
    except Refusal as refusal:
        decision = Decision.DENIED if refusal.code == _INVALID else Decision.REJECTED
        entry = Entry(token.domain_id, nodes.ENROL, token.subject, decision, detail={"code": refusal.code})
        writer.append_best_effort(services.database, [entry], actor)
        raise
    node = node_store.find(db, key.node_id) or node_store.not_found(key.node_id)
    answer = Enrolment(
        node_id=key.node_id,
        domain_id=token.domain_id,
        domain_slug=token.domain_slug,
        name=node.name,
        retire_after_seconds=node.retire_after_seconds,
        predecessor_id=node.predecessor_id,
        token=key.token(services.settings.node_key_env),
    )
    return Response(201 if created else 200, answer)
