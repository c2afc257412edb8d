"""The routes on which a node reports its violations, its inventories and their file lists."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from uuid import UUID

from pydantic import Field

from tamperline.api.inventories import FileListsRequest, InventoryReceipt, InventoryRequest
from tamperline.api.operations import OTHER_ACCEPTED_STATUS, Operation, Success
from tamperline.api.reports import IntegrityViolationsReceipt, IntegrityViolationsRequest
from tamperline.chain import writer
from tamperline.chain.entry import Decision, Entry
from tamperline.chain.pepper import PepperSettings, load_pepper
from tamperline.db.connection import Connection, Database, DatabaseSettings
from tamperline.errors import Refusal
from tamperline.fleet import admission, canary
from tamperline.fleet.keys import NodeKey
from tamperline.fleet.placement import Placement
from tamperline.outbox.commits import CommitSettings, announce
from tamperline.packages.formats import files, inventory
from tamperline.packages.hosts.evidence import RECORD_INVENTORY
from tamperline.settings import AcceptedStatus
from tamperline.telemetry import logger, measure
from tamperline.violations import batch, intake, report
from tamperline.web import body
from tamperline.web.api import Api
from tamperline.web.request import Request
from tamperline.web.response import Response

from .codes import CODES, MALFORMED, TOO_LARGE


class Settings(DatabaseSettings, PepperSettings, CommitSettings):
    accepted_status: AcceptedStatus = 202
    ingest_max_body_bytes: int = Field(default=32768, ge=1, le=1 << 20)


class Services:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.locked_chains = writer.LockedChains()
        self.pepper = load_pepper(settings.pepper_secret)

    def announce_commits(self) -> None:
        announce(self.settings, self.database.commits)


def admit(request: Request, services: Services, relation: str) -> Placement:
    """The node whose live key this request bears. Every other request gets one and the same answer."""
    key = NodeKey.parse(request.bearer)
    holder = admission.identify(services.database.connection(), services.pepper, key) if key else None
    if holder and not holder.revoked:
        return holder.node
    refusal = admission.key_refused()
    if holder:
        if not _is_canary(request, services, holder.node):  # two runs of the doctor replace each other's key
            measure("RevokedKeyUses")
        _append_refusal(request, services, holder.node, relation, Decision.DENIED, refusal.code)
    else:
        measure("UnauthenticatedRequests")
    raise refusal


def take_report(request: Request, services: Services, node: Placement | None) -> Response:
    if node is None:
        raise Refusal("unauthorized", "the request reached the handler without an admitted Node")
    with _own_request(request, services, node, intake.RECORD) as db:
        sent = _read(request, services)
        key = request.idempotency_key(code=MALFORMED)
        violations = report.validate(sent.violations)
        actor = request.actor(f"node:{node.node_id}", services.pepper)
        accepted = intake.record(db, node, violations, actor=actor, idempotency_key=key)
    measure("ReportsReplayed" if accepted.is_replay else "ReportsAccepted")
    answer = IntegrityViolationsReceipt(accepted_at=accepted.at, violation_count=accepted.violation_count)
    return Response(services.settings.accepted_status, answer)


@contextmanager
def _own_request(request: Request, services: Services, node: Placement, relation: str) -> Iterator[Connection]:
    """Lets a node use only its own path, and puts on the chain whatever is refused or fails inside."""
    logger.thread_safe_append_keys(node_id=node.node_id, domain_id=node.domain_id)
    try:
        db = services.database.connection()
        services.locked_chains.fail_if_locked(db, node.domain_id)
        admission.require_own_path(node.node_id, request.params["id"])
        yield db
    except Exception as error:
        if not (isinstance(error, Refusal) and error.code == "file_lists_missing"):  # a step of the usual exchange
            measure("ReportsRefused")  # the agent resends the same for ever, so someone has to look
            _append_failure(request, services, node, relation, error)
        raise


def _read(request: Request, services: Services) -> IntegrityViolationsRequest:
    return body.read(
        request,
        IntegrityViolationsRequest,
        max_bytes=services.settings.ingest_max_body_bytes,
        too_large=TOO_LARGE,
        malformed=MALFORMED,
    )


def _is_canary(request: Request, services: Services, node: Placement) -> bool:
    if not canary.is_its_node(node.node_id, node.domain_id):  # no other refused body is worth reading
        return False
    try:
        return batch.is_canary(node, report.validate(_read(request, services).violations))
    except Refusal:
        return False


def _append_failure(request: Request, services: Services, node: Placement, relation: str, error: Exception) -> None:
    if services.locked_chains.is_lock_timeout(error, node.domain_id):
        measure("AuditWritesLost")  # a second wait for the chain would only hold up the answer
    elif not isinstance(error, Refusal):
        _append_refusal(request, services, node, relation, Decision.FAILED, "internal")
    elif error.code == "node_id_mismatch":
        _append_refusal(request, services, node, intake.PATH_GATE, Decision.OUT_OF_SCOPE, error.code)
    else:
        _append_refusal(request, services, node, relation, Decision.REJECTED, error.code)


def _append_refusal(
    request: Request, services: Services, node: Placement, relation: str, decision: Decision, code: str
) -> None:
    subject = f"node:{node.node_id}"
    entry = Entry(UUID(node.domain_id), relation, subject, decision, detail={"code": code})
    writer.append_best_effort(services.database, [entry], request.actor(subject, services.pepper))


@Operation(
    "ingest",
    "PostNodeIntegrityViolations",
    "Report a batch of violations",
    credential="nodeKey",
    body=IntegrityViolationsRequest,
    idempotency="Within 24 hours, the same key and violations get the first receipt. Idempotency-Key is read too.",
    answers={
        202: Success(IntegrityViolationsReceipt, "The rows, the alert and the audit entry are committed."),
        200: Success(IntegrityViolationsReceipt, OTHER_ACCEPTED_STATUS),
    },
    errors=[403],
)
def post_report(request: Request, services: Services) -> Response:
    return take_report(request, services, admit(request, services, intake.RECORD))


@Operation(
    "ingest",
    "PostNodeInventory",
    "Report all that a host has, and what its packages changed",
    description="409 `file_lists_missing` names the lists to send first. A resend gets the first receipt.",
    credential="nodeKey",
    body=InventoryRequest,
    idempotency=None,
    answers={202: Success(InventoryReceipt, "The inventory and its audit entry are committed.")},
    errors=[403, 409],
)
def post_inventory(request: Request, services: Services) -> Response:
    from tamperline.packages.hosts.intake import record  # a report does not need it

    node = admit(request, services, RECORD_INVENTORY)
    with _own_request(request, services, node, RECORD_INVENTORY) as db:
        sent = body.read(request, InventoryRequest, max_bytes=inventory.MAX_BYTES)
        actor = request.actor(f"node:{node.node_id}", services.pepper)
        accepted = record(db, node, inventory.from_json(vars(sent)), sent.scanned_at, actor=actor)
    return Response(202, InventoryReceipt(accepted_at=accepted.at, inventory_id=accepted.inventory_id))


@Operation(
    "ingest",
    "PostNodeFileLists",
    "Send the file lists that an inventory names",
    credential="nodeKey",
    body=FileListsRequest,
    idempotency=None,
    answers={204: Success(None, "Stored, now or before.")},
    errors=[403],
)
def post_file_lists(request: Request, services: Services) -> Response:
    from tamperline.packages.hosts.intake import store_lists  # a report does not need it

    node = admit(request, services, RECORD_INVENTORY)
    with _own_request(request, services, node, RECORD_INVENTORY) as db:
        sent = body.read(request, FileListsRequest, max_bytes=files.MAX_REQUEST_BYTES)
        store_lists(db, node, [[files.File(*each) for each in list_["files"]] for list_ in sent.lists])
    return Response(204)


def build(environ: Mapping[str, str]) -> Api[Services]:
    routes = {
        "/v1/nodes/{id}/integrity-violations": {"POST": post_report},
        "/v1/nodes/{id}/inventories": {"POST": post_inventory},
        "/v1/nodes/{id}/file-lists": {"POST": post_file_lists},
    }
    return Api("ingest", routes, codes=CODES, services=lambda: Services(Settings.load(environ)))


handler = build(os.environ)
