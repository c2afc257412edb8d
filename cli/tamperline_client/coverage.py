"""The client's methods for how well nodes are covered."""

from typing import cast

from tamperline_client import models
from tamperline_client.call import Call
from tamperline_client.methods import Methods


class CoverageMethods(Methods):
    def coverage(self, *, domain_id: str | None = None) -> models.Coverage:
        """Of one Domain, or of all whose nodes you can list."""
        call = Call("GET", "/v1/fleet/coverage", query={"domain_id": domain_id})
        return cast("models.Coverage", self._transport.json(call))
