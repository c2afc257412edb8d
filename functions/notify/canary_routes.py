"""/v1/canaries/{id}, from which `tamperline doctor` learns how far its canary has come."""

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.api.destinations import Canary
from tamperline.api.operations import (
    UUID_SCHEMA,
    Operation,
    Parameter,
    Success,
)
from tamperline.notifications.canaries import inbox
from tamperline.web.operator import Call, requires
from tamperline.web.response import Response

from .services import Services


@Operation(
    "notifications",
    "GetCanary",
    "Tell how far a canary of `tamperline doctor` has come",
    parameters=[Parameter("id", "That of the canary's violation.", UUID_SCHEMA)],
    answers={200: Success(Canary, "What the notify function has seen of it in the last week.")},
)
@requires(policy.MANAGE_PLATFORM)
def get_canary(call: Call, services: Services) -> Response:
    with call.recording_refusals("canary.get", PLATFORM):
        call.require()
    violation_id = call.request.path_id("id", code="invalid_integrity_violation_id")
    return Response(200, Canary(**inbox.trace(call.db, services.audience.bucket, violation_id)._asdict()))
