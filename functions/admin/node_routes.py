"""/v1/fleet/nodes"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial

from tamperline.access import policy
from tamperline.access.model import domain
from tamperline.api.nodes import (
    Node,
    NodeImportItem,
    NodeImportRequest,
    NodeImportResult,
    NodeKey,
    NodeKeyRequest,
    NodeList,
    NodeQuery,
    NodeRequest,
    NodeStateRequest,
    ViolationCounts,
)
from tamperline.api.operations import CHANGED, Operation, Success
from tamperline.db import idempotency
from tamperline.db.connection import Connection
from tamperline.fleet import node_import, node_keys, node_store, nodes, retirement
from tamperline.fleet.deletion import Deletion
from tamperline.scans import coverage
from tamperline.times import countdown
from tamperline.violations import findings
from tamperline.violations.lifecycle import STATUSES
from tamperline.web import body
from tamperline.web.operator import WORK_SECONDS, Call, requires
from tamperline.web.paging import Pager
from tamperline.web.permissions import denial
from tamperline.web.response import Response, as_json_values

from . import gates
from .repeats import changed_header, no_content, once
from .services import Services


@Operation(
    "fleet",
    "PutNode",
    "Enrol or update a node",
    body=NodeRequest,
    answers={201: Success(Node, "Enrolled."), 200: Success(Node, "It existed.")},
)
@requires(policy.MANAGE_FLEET)
def put_node(call: Call, _: Services) -> Response:
    node_id = call.request.path_id("id", code="invalid_node_id")
    sent = body.read(call.request, NodeRequest)
    wanted = nodes.Enrolment(node_id, sent.domain_id, sent.project_id, sent.resource_id, sent.name or None)

    def act(db: Connection) -> idempotency.Answer:
        node, created = nodes.put(db, wanted, actor=call.actor)
        return {"status": 201 if created else 200, "body": as_json_values(_show(node))}

    with call.recording_refusals(nodes.ENROL, f"node:{node_id}", sent.domain_id):
        answer = once(call, lambda: call.require(sent.domain_id), act)
    return Response(answer["status"], Node(**answer["body"]))


@Operation(
    "fleet",
    "ImportNodes",
    f"Enrol or update up to {node_import.MAX_ROWS} nodes of one Domain, all or none",
    body=NodeImportRequest,
    answers={200: Success(NodeImportResult, "What became of each, in the order sent.")},
    errors=[404],
)
@requires(policy.MANAGE_FLEET)
def import_nodes(call: Call, services: Services) -> Response:
    sent = body.read(call.request, NodeImportRequest, max_bytes=1 << 20)
    rows = [
        node_import.Row(row.id, row.name or None, row.project_id, row.resource_id, row.secret) for row in sent.nodes
    ]
    with call.recording_refusals(nodes.ENROL, domain(sent.domain_id), sent.domain_id):
        call.require(sent.domain_id)  # also for a repeat, since the answer holds secrets
        outcomes = node_import.run(
            call.db,
            sent.domain_id,
            rows,
            issue_keys=bool(sent.issue_keys),
            actor=call.actor,
            key=call.idempotency_key(),
        )
    names = node_store.names(call.db, [sent.domain_id], (each.id for each in outcomes))
    items = [
        NodeImportItem(
            id=each.id,
            name=names.get(each.id),
            result=each.result,
            has_key=each.has_key,
            token=each.key.token(services.settings.node_key_env) if each.key else None,
            secret_refused=each.secret_refused or None,
        )
        for each in outcomes
    ]
    return Response(200, NodeImportResult(items=items))


@Operation(
    "fleet",
    "ListNodes",
    "List the nodes that the caller may see",
    query=NodeQuery,
    answers={200: Success(NodeList, "A page.")},
    errors=[404],
)
@requires(policy.SEE_NODES)
def list_nodes(call: Call, _: Services) -> Response:
    pager = Pager(call, "nodes", NodeQuery, other_orders={"name": "nodes-by-name"})
    asked = pager.query
    filters = node_store.Filter(**asked.model_dump(exclude={"domain_id", "order", "coverage"}))
    rule = policy.LOOK_UP_NODES if asked.name or asked.id_suffix else None
    domain_ids = gates.listed_domains(call, "node.list", asked.domain_id, rule)
    among = coverage.of_kind(call.db, domain_ids, asked.coverage) if asked.coverage else domain_ids
    items = pager.read_together(
        partial(node_store.page, call.db, among, filters, asked.order, pager.after),
        position=lambda node: node.position(asked.order),
        show=partial(_with_counts, call),
    )
    return Response(200, NodeList(items=items, next_cursor=pager.next_cursor))


@Operation("fleet", "GetNode", "Get a node", answers={200: Success(Node, "The node.")})
@requires(policy.SEE_NODES)
def get_node(call: Call, _: Services) -> Response:
    with _node_in_path(call, "node.get") as allowed_node:
        node = allowed_node()
    (shown,) = _with_counts(call, [node])
    shown.violation_counts = ViolationCounts(**node_store.violation_counts(call.db, node.id, STATUSES))
    return Response(200, shown)


def _with_counts(call: Call, page: Sequence[node_store.Node]) -> list[Node]:
    ids = [node.id for node in page]
    rows = zip(page, findings.counts_by_node(call.db, ids), coverage.of_nodes(call.db, ids), strict=True)
    return [_show(node, **counts._asdict(), **covered._asdict()) for node, counts, covered in rows]


def _show(stored: node_store.Node, **more: object) -> Node:
    fields = stored._asdict()
    fields.update(more)
    del fields["sort_name"]
    return Node(**fields)


@Operation(
    "fleet",
    "DeleteNode",
    "Delete a node with its violations",
    description="If it has any, this needs `manage` on the platform, and step-up.",
    answers={204: Success(None, "Deleted.")},
)
@requires(policy.MANAGE_FLEET)
def delete_node(call: Call, services: Services) -> Response:
    from tamperline.verification.evidence import violations  # slow to load, and no other route needs it

    manages_platform = call.permissions.meet(policy.MANAGE_PLATFORM)

    def authorize_loss() -> None:
        if not manages_platform:
            raise denial("the role admin on the platform, since the Node has violations; retiring it would keep them")
        call.require_step_up(services.settings)

    seconds_left = countdown(WORK_SECONDS)
    with _node_in_path(call, nodes.DELETE) as allowed_node:
        key = call.idempotency_key()
        if idempotency.earlier(call.db, key) is None:
            node = allowed_node()
            inspect = partial(violations.inspect, call.db, node.domain_id, node.id)
            Deletion(call.db, node, call.actor, authorize_loss, inspect).run(key, seconds_left)
    return Response(204)


@Operation(
    "fleet",
    "RetireNode",
    "Revoke a node's key and end its watch, and keep its violations",
    body=NodeStateRequest,
    answers={200: Success(Node, "The node.", CHANGED)},
)
@requires(policy.MANAGE_FLEET)
def retire_node(call: Call, services: Services) -> Response:
    return _change_state(call, retirement.RETIRE, retirement.retire)


@Operation(
    "fleet",
    "ReinstateNode",
    "Take a retirement back",
    body=NodeStateRequest,
    answers={200: Success(Node, "The node. It needs a new key.", CHANGED)},
)
@requires(policy.MANAGE_FLEET)
def reinstate_node(call: Call, _: Services) -> Response:
    return _change_state(call, retirement.REINSTATE, retirement.reinstate)


def _change_state(call: Call, relation: str, change: Callable[..., bool]) -> Response:
    body.read(call.request, NodeStateRequest)
    with _node_in_path(call, relation) as allowed_node:

        def act(db: Connection) -> idempotency.Answer:
            changed = change(db, allowed_node(), actor=call.actor)
            return {"changed": changed, "body": as_json_values(_show(node_store.lock(db, allowed_node())))}

        answer = once(call, allowed_node, act)
    return Response(200, Node(**answer["body"]), changed_header(answer))


@Operation(
    "fleet",
    "IssueNodeKey",
    "Issue or import a key, replacing the old one",
    body=NodeKeyRequest,
    answers={201: Success(NodeKey, "The key, shown this once.")},
)
@requires(policy.MANAGE_FLEET)
def issue_key(call: Call, services: Services) -> Response:
    imported = body.read(call.request, NodeKeyRequest).secret
    with _node_in_path(call, node_keys.ISSUE) as allowed_node:
        node = allowed_node()  # also for a repeat, since the answer is a secret
        issued = node_keys.issue(call.db, node, imported=imported, actor=call.actor, key=call.idempotency_key())
    return Response(201, NodeKey(token=issued.token(services.settings.node_key_env)))


@Operation("fleet", "RevokeNodeKey", "Revoke a node's key", answers={204: Success(None, "Revoked.", CHANGED)})
@requires(policy.MANAGE_FLEET)
def revoke_key(call: Call, _: Services) -> Response:
    with _node_in_path(call, node_keys.REVOKE) as allowed_node:
        answer = once(
            call, allowed_node, lambda db: {"changed": node_keys.revoke(db, allowed_node(), actor=call.actor)}
        )
    return no_content(answer)


@contextmanager
def _node_in_path(call: Call, relation: str) -> Iterator[Callable[[], node_store.Node]]:
    """Records refusals, and yields a function that returns the node if the caller meets the route's rule."""
    node_id = call.request.path_id("id", code="invalid_node_id")
    node = node_store.find(call.db, node_id)

    @cache
    def allowed_node() -> node_store.Node:
        gates.require_on_domain_of(call, "Node", node.domain_id if node else None)
        return node or node_store.not_found(node_id)

    with call.recording_refusals(relation, f"node:{node_id}", node.domain_id if node else None):
        yield allowed_node
