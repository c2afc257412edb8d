"""/v1/nodes/{id}/retirement, where a short-lived host says that it is shutting down."""

from uuid import UUID

from tamperline.api.nodes import NodeRetirement, NodeStateRequest
from tamperline.api.operations import Operation, Success
from tamperline.chain import writer
from tamperline.chain.entry import Decision, Entry
from tamperline.chain.pepper import load_pepper
from tamperline.errors import Refusal
from tamperline.fleet import admission, retirement, short_lived
from tamperline.fleet.keys import NodeKey
from tamperline.telemetry import measure
from tamperline.web import body
from tamperline.web.request import Request
from tamperline.web.response import Response

from .services import Services

_DECISIONS = {"nsk_revoked": Decision.DENIED, "node_id_mismatch": Decision.OUT_OF_SCOPE}


@Operation(
    "fleet",
    "PostNodeRetirement",
    "Retire the calling node, if it is short-lived",
    description="A repeat gets the same answer, although the key no longer works.",
    credential="nodeKey",
    body=NodeStateRequest,
    idempotency=None,
    answers={200: Success(NodeRetirement, "Whether it is retired.")},
    errors=[403],
    never=[404],
)
def leave(request: Request, services: Services) -> Response:
    db, key = services.database.connection(), NodeKey.parse(request.bearer)
    pepper = load_pepper(services.pepper_secret)
    holder = admission.identify(db, pepper, key) if key else None
    if not (key and holder):
        measure("UnauthenticatedRequests")
        raise admission.key_refused()
    subject = f"node:{holder.node.node_id}"
    actor = request.actor(subject, pepper)
    try:
        admission.require_own_path(holder.node.node_id, request.params["id"])
        body.read(request, NodeStateRequest)
        return Response(200, NodeRetirement(retired=short_lived.leave(db, key, holder, actor=actor)))
    except Refusal as refusal:
        decision, detail = _DECISIONS.get(refusal.code, Decision.REJECTED), {"code": refusal.code}
        entry = Entry(UUID(holder.node.domain_id), retirement.RETIRE, subject, decision, detail=detail)
        writer.append_best_effort(services.database, [entry], actor)
        raise
