"""The client's methods for how well nodes are covered."""

from typing import cast

from tamperline_client import models
from tamperline_client.call import Call, segment
from tamperline_client.methods import Methods


class CoverageMethods(Methods):
    def coverage(self, *, domain_id: str | None = None) -> models.Coverage:
        """Of one Domain, or of all whose nodes you can list."""
        call = Call("GET", "/v1/fleet/coverage", query={"domain_id": domain_id})
        return cast("models.Coverage", self._transport.json(call))

    def node_scans(self, domain_id: str, node_id: str, *, limit: int | None = None) -> models.NodeScans:
        """Newest first, with the `setups` that they name. It stops at `limit`, with a `next_cursor` if more follow."""
        path = f"/v1/domains/{segment(domain_id)}/nodes/{segment(node_id)}/scans"
        return cast("models.NodeScans", self._pages(Call("GET", path), limit))
