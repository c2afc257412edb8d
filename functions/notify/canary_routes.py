"""/v1/canaries/{id}, from which `tamperline doctor` learns how far its canary has come."""

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.notifications.canaries import inbox
from tamperline.web.operator import Call, requires
from tamperline.web.response import Response, without_none

from .services import Services


@requires(policy.MANAGE_PLATFORM)
def get_canary(call: Call, services: Services) -> Response:
    with call.recording_refusals("canary.get", PLATFORM):
        call.require()
    violation_id = call.request.path_id("id", code="invalid_integrity_violation_id")
    return Response(200, without_none(**inbox.trace(call.db, services.audience.bucket, violation_id)._asdict()))
