"""The routes on which a node reports its violations, its inventories and their file lists."""

import os
from collections.abc import Mapping, Sequence
from functools import partial

from tamperline.api.inventories import FileListsRequest, InventoryReceipt, InventoryRequest
from tamperline.api.operations import OTHER_ACCEPTED_STATUS, Operation, Success
from tamperline.api.reports import IntegrityViolationsReceipt, IntegrityViolationsRequest
from tamperline.errors import Refusal
from tamperline.fleet import canary
from tamperline.fleet.placement import Placement
from tamperline.packages.formats import files, inventory
from tamperline.packages.hosts.evidence import RECORD_INVENTORY
from tamperline.telemetry import measure
from tamperline.violations import batch, intake, report
from tamperline.violations.details import Details
from tamperline.web import body
from tamperline.web.api import Api
from tamperline.web.request import Request
from tamperline.web.response import Response

from . import policy_routes, scan_routes
from .codes import CODES, MALFORMED, TOO_LARGE
from .gates import Services, Settings, admit, admit_holder, own_request


def take_report(request: Request, services: Services, node: Placement | None, name: str | None = None) -> Response:
    if node is None:
        raise Refusal("unauthorized", "the request reached the handler without an admitted Node")
    with own_request(request, services, node, intake.RECORD) as db:
        sent = _read(request, services)
        key = request.idempotency_key(code=MALFORMED)
        violations = report.validate(sent.violations)
        actor = request.actor(f"node:{node.node_id}", services.pepper)
        entries: Sequence[report.Reported] = sent.violations
        details = [Details(each.get("who") or None, each.get("lines")) for each in entries]
        accepted = intake.record(
            db, node, violations, actor=actor, idempotency_key=key, details=details, node_name=name
        )
    measure("ReportsReplayed" if accepted.is_replay else "ReportsAccepted")
    answer = IntegrityViolationsReceipt(accepted_at=accepted.at, violation_count=accepted.violation_count)
    return Response(services.settings.accepted_status, answer)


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
    holder = admit_holder(request, services, intake.RECORD, partial(_is_canary, request, services))
    return take_report(request, services, holder.node, holder.name)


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
    with own_request(request, services, node, RECORD_INVENTORY) as db:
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
    with own_request(request, services, node, RECORD_INVENTORY) as db:
        sent = body.read(request, FileListsRequest, max_bytes=files.MAX_REQUEST_BYTES)
        store_lists(db, node, [[files.File(*each) for each in list_["files"]] for list_ in sent.lists])
    return Response(204)


def build(environ: Mapping[str, str]) -> Api[Services]:
    routes = {
        "/v1/nodes/{id}/integrity-violations": {"POST": post_report},
        "/v1/nodes/{id}/inventories": {"POST": post_inventory},
        "/v1/nodes/{id}/file-lists": {"POST": post_file_lists},
        "/v1/nodes/{id}/policy": {"GET": policy_routes.get_policy},
        "/v1/nodes/{id}/scans": {"POST": scan_routes.post_scans},
        "/v1/nodes/{id}/comparison": {"GET": scan_routes.get_comparison},
    }
    return Api("ingest", routes, codes=CODES, services=lambda: Services(Settings.load(environ)))


handler = build(os.environ)
