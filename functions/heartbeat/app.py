"""POST /v1/nodes/{id}/heartbeat"""

import os
from collections.abc import Mapping

from psycopg.errors import ForeignKeyViolation, LockNotAvailable

from tamperline.api.heartbeats import HeartbeatReceipt, HeartbeatRequest
from tamperline.api.operations import Operation, Success
from tamperline.db.connection import Database, DatabaseSettings
from tamperline.errors import Refusal
from tamperline.fleet import admission, heartbeats
from tamperline.fleet.keys import NodeKey
from tamperline.telemetry import logger
from tamperline.web import body
from tamperline.web.api import Api
from tamperline.web.request import Request
from tamperline.web.response import Response

MALFORMED = "malformed_heartbeat_request"
TOO_LARGE = "heartbeat_body_too_large"
MAX_BODY_BYTES = 32768
CODES = {MALFORMED: 400, "nsk_revoked": 401, "node_id_mismatch": 403, TOO_LARGE: 413, "heartbeat_not_provisioned": 501}


class Services:
    def __init__(self, settings: DatabaseSettings) -> None:
        self.database = Database(settings)
        self.has_failed = False  # and the database has not been told yet

    def announce_commits(self) -> None:
        """A heartbeat writes no entry and no event."""


@Operation(
    "ingest",
    "PostNodeHeartbeat",
    "Say that the node is alive",
    credential="nodeKey",
    body=HeartbeatRequest,
    idempotency=None,
    answers={200: Success(HeartbeatReceipt, "Noted.")},
    errors=[403],
    never=[404],
)
def post_heartbeat(request: Request, services: Services) -> Response:
    """The gates answer in ingest's order. But the key's is run last, so that it shares a round trip with the write."""
    key = NodeKey.parse(request.bearer)
    if key is None:
        raise admission.key_refused()
    try:
        admission.require_own_path(str(key.node_id), request.params["id"])
        heartbeat = _read(request)
    except Refusal:
        _admit_and_record(services, key, None)
        raise
    at, version = _admit_and_record(services, key, heartbeat)
    return Response(200, HeartbeatReceipt(accepted_at=at, reconcile=False, rotate_keys=False, policy_version=version))


def _read(request: Request) -> heartbeats.Heartbeat:
    sent = body.read(request, HeartbeatRequest, max_bytes=MAX_BODY_BYTES, too_large=TOO_LARGE, malformed=MALFORMED)
    return heartbeats.Heartbeat(sent.interval_seconds, sent.binary_version or None)


def _admit_and_record(services: Services, key: NodeKey, heartbeat: heartbeats.Heartbeat | None) -> heartbeats.Accepted:
    try:
        db = services.database.connection()
        accepted = heartbeats.record(db, key, heartbeat, after_failure=services.has_failed)
    except ForeignKeyViolation:  # the node was deleted just now
        raise admission.key_refused() from None
    except Exception as error:
        # One node's locked row is no outage. If it were, that node could stop the watch on all others.
        services.has_failed |= not isinstance(error, LockNotAvailable)
        raise
    services.has_failed = False
    if accepted is None:
        raise admission.key_refused()
    logger.thread_safe_append_keys(node_id=str(key.node_id))
    return accepted


def build(environ: Mapping[str, str]) -> Api[Services]:
    routes = {"/v1/nodes/{id}/heartbeat": {"POST": post_heartbeat}}
    return Api("heartbeat", routes, codes=CODES, services=lambda: Services(DatabaseSettings.load(environ)))


handler = build(os.environ)
