"""The routes on which a node sends the records of its scans, and gets the state to compare with."""

from typing import TYPE_CHECKING
from uuid import UUID

from tamperline.api.operations import Operation, Success
from tamperline.api.scans import Comparison, ComparisonQuery, ScansReceipt, ScansRequest
from tamperline.chain import writer
from tamperline.chain.entry import Entry
from tamperline.errors import Refusal
from tamperline.scans.evidence import READ_PINNED, RECORD
from tamperline.times import format_time
from tamperline.watching.record import MAX_REQUEST_BYTES, Record, setup_from_json
from tamperline.web import body, query
from tamperline.web.request import Request
from tamperline.web.response import Response

from .gates import Services, admit, own_request

if TYPE_CHECKING:
    from tamperline.scans.continuity import Sent


@Operation(
    "ingest",
    "PostNodeScans",
    "Put scans on record",
    description="Send their reports and inventories first. Records that have arrived before are passed over.",
    credential="nodeKey",
    body=ScansRequest,
    idempotency=None,
    answers={202: Success(ScansReceipt, "The records, and any finding that they raise, are committed.")},
    errors=[403],
)
def post_scans(request: Request, services: Services) -> Response:
    from tamperline.policies import node_policy  # a report needs none of these
    from tamperline.policies.store import PolicyStore
    from tamperline.scans import intake

    node = admit(request, services, RECORD)
    with own_request(request, services, node, RECORD) as db:
        asked = body.read(request, ScansRequest, max_bytes=MAX_REQUEST_BYTES)
        sent, actor = _with_setups(asked), request.actor(f"node:{node.node_id}", services.pepper)
        due = node_policy.due(db, PolicyStore(services.settings.destination_bucket, services.pepper), node)
        accepted = intake.record(db, node, sent, asked.policy_seal, due, actor=actor)
    receipt = ScansReceipt(
        accepted_at=accepted.at,
        policy_version=due.version if due else None,
        policy_digest=due.watch_list.digest if due else None,
        compare_with=accepted.compare_with,
    )
    return Response(202, receipt)


@Operation(
    "ingest",
    "GetNodeComparison",
    "Read the inventory that a node is to compare with, and its file lists",
    credential="nodeKey",
    query=ComparisonQuery,
    answers={200: Success(Comparison, "A page.")},
    errors=[403, 404],
)
def get_comparison(request: Request, services: Services) -> Response:
    from tamperline.scans import comparison  # a report does not need it

    node = admit(request, services, READ_PINNED)
    with own_request(request, services, node, READ_PINNED) as db:
        asked, domain_id, subject = query.read(request, ComparisonQuery), UUID(node.domain_id), f"node:{node.node_id}"
        pin = comparison.pin_for(db, services.pepper, node, asked.baseline, asked.machine)
        page = comparison.page(db, domain_id, pin, int(asked.start))
        entry = Entry(domain_id, READ_PINNED, subject, detail={"inventory_id": pin.inventory_id})
        writer.append_best_effort(services.database, [entry], request.actor(subject, services.pepper))
    return Response(200, Comparison(**page))


def _with_setups(asked: ScansRequest) -> list["Sent"]:
    from tamperline.scans import continuity, intake

    setups, sent = intake.by_digest([setup_from_json(each) for each in asked.setups]), []
    for index, each in enumerate(asked.records):
        if each.setup not in setups:
            raise Refusal("invalid_body", f"records[{index}].setup is not the digest of one of the setups")
        record = Record(**vars(each))._replace(finished_at=format_time(each.finished_at))
        sent.append(
            continuity.Sent(record, setups[each.setup], int((asked.sent_at - each.finished_at).total_seconds()))
        )
    return sent
