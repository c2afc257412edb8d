"""/v1/fleet/coverage"""

from tamperline.access import policy
from tamperline.api.coverage import Coverage, CoverageQuery
from tamperline.api.operations import Operation, Success
from tamperline.scans import coverage
from tamperline.web import query
from tamperline.web.operator import Call, requires
from tamperline.web.response import Response

from . import gates
from .services import Services


@Operation(
    "fleet",
    "GetCoverage",
    "Count the nodes that the caller may see, by how well they are covered",
    query=CoverageQuery,
    answers={200: Success(Coverage, "Of one Domain, or summed over all.")},
    errors=[404],
)
@requires(policy.SEE_NODES)
def get_coverage(call: Call, _: Services) -> Response:
    among = gates.listed_domains(call, "node.list", query.read(call.request, CoverageQuery).domain_id)
    return Response(200, Coverage(**coverage.totals(call.db, among)))
