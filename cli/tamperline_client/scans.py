"""What the agent asks and tells the service about its scans. It is no part of the client's public surface.

Every failure is raised, and soon: the next scan tries again.
"""

import json
from collections.abc import Mapping
from typing import Any, cast

from tamperline_client.call import ATTEMPT_SECONDS, HASTY, LONG_ATTEMPT_SECONDS, Call
from tamperline_client.client import Client
from tamperline_client.errors import ApiError
from tamperline_client.models import Comparison, NodePolicy, ScansReceipt

NO_SUCH_ROUTE = (404, 405)


class ScanService:
    def __init__(self, api: Client) -> None:
        self._transport, self.node = api._transport, str(api._node_id)
        self.address = str(api._transport.http.base_url) if api._transport.http else ""

    def policy(self) -> NodePolicy:
        return cast("NodePolicy", self._json("GET", "policy"))

    def record(self, request: Mapping[str, Any]) -> ScansReceipt:
        return cast("ScansReceipt", self._json("POST", "scans", body=json.dumps(request, separators=(",", ":"))))

    def comparison(self, **query: str) -> Comparison | None:
        """With all its lists. None if the service has no state to compare with."""
        try:
            whole = page = self._json("GET", "comparison", LONG_ATTEMPT_SECONDS, query=query)
        except ApiError as failure:
            if failure.status in NO_SUCH_ROUTE:
                return None
            raise
        while (start := page.get("next")) is not None:
            page = self._json("GET", "comparison", LONG_ATTEMPT_SECONDS, query=query | {"start": str(start)})
            if page["inventory_id"] != whole["inventory_id"]:
                raise ApiError("comparison_changed", "it changed while it was read", status=None, correlation_id="")
            whole["lists"] += page["lists"]
        return cast("Comparison", whole)

    def _json(self, method: str, route: str, seconds: float = ATTEMPT_SECONDS, **parts: Any) -> Any:
        call = Call(method, f"/v1/nodes/{self.node}/{route}", credential=f"node:{self.node}", seconds=seconds, **parts)
        return self._transport.send(call, patience=HASTY).json()
