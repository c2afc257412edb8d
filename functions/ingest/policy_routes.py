"""/v1/nodes/{id}/policy"""

from typing import cast
from uuid import UUID

from tamperline.api.operations import Operation, Success
from tamperline.api.policies import NodePolicy
from tamperline.api.scans import Watched
from tamperline.errors import Refusal
from tamperline.web.api import RETRY_AFTER
from tamperline.web.request import Request
from tamperline.web.response import Response

from .gates import Services, admit, own_request

FETCH = "policy.fetch"


@Operation(
    "ingest",
    "GetNodePolicy",
    "Get what the Domain's policy asks this node to watch",
    description="After 503 `policy_unavailable`, an agent keeps the policy that it has.",
    credential="nodeKey",
    answers={200: Success(NodePolicy, "The version in force, with the sections applied that fit the node's name.")},
    errors=[403, 503],
    never=[400, 404],
)
def get_policy(request: Request, services: Services) -> Response:
    from tamperline.policies import node_policy, store  # a report does not need them

    node = admit(request, services, FETCH)
    with own_request(request, services, node, FETCH) as db:
        due = node_policy.due(db, store.PolicyStore(services.settings.destination_bucket, services.pepper), node)
        if due:
            store.note_version(db, UUID(node.domain_id), due.version)
    if due is None:  # raised here, so that an outage does not put an entry on the chain for each node
        raise Refusal("policy_unavailable", "the policy cannot be read now; keep the last one", headers=RETRY_AFTER)
    watch_list = cast(Watched, due.watch_list.to_json())
    return Response(200, NodePolicy(version=due.version, watch_list=watch_list, seal=due.seal))
