"""The admin function's routes."""

import os
from collections.abc import Mapping

from tamperline.access.model import NOBODY, PLATFORM, Permission
from tamperline.api.health import Health
from tamperline.api.operations import Operation, Success
from tamperline.db import schema
from tamperline.errors import Refusal
from tamperline.telemetry import log_failure
from tamperline.web.api import RETRY_AFTER, Api, Route
from tamperline.web.request import Request
from tamperline.web.response import Response

from . import (
    coverage_routes,
    domain_routes,
    enrolment_routes,
    grant_routes,
    node_routes,
    outbox_routes,
    people_routes,
    retirement_routes,
)
from .services import CODES, Services, Settings
from .sweep import sweep


@Operation(
    "meta",
    "GetHealth",
    "Tell whether the database and the authorizer answer",
    credential=None,
    answers={200: Success(Health, "They do.")},
    errors=[503],
    never=[500],
)
def health(_: Request, services: Services) -> Response:
    cause = "the database does not answer"
    try:
        if schema.is_current(services.database.connection()):
            cause = "the authorizer does not answer"
            if services.authorizer.check(NOBODY, [Permission("manage", PLATFORM)]) != [None]:
                return Response(200, Health(status="ok"))
        else:
            cause = "the database has not been migrated to this release"
    except Exception as error:  # noqa: BLE001
        log_failure("the health check failed", error)
    raise Refusal("unhealthy", cause, headers=RETRY_AFTER)


ROUTES: dict[str, dict[str, Route[Services]]] = {
    "/v1/health": {"GET": health},
    "/v1/whoami": {"GET": people_routes.whoami},
    "/v1/enrol": {"POST": enrolment_routes.enrol},
    "/v1/nodes/{id}/retirement": {"POST": retirement_routes.leave},
    "/v1/fleet/domains": {"GET": domain_routes.list_domains},
    "/v1/fleet/domains/{id}": {"PUT": domain_routes.put_domain},
    "/v1/fleet/coverage": {"GET": coverage_routes.get_coverage},
    "/v1/fleet/nodes": {"GET": node_routes.list_nodes, "POST": node_routes.import_nodes},
    "/v1/fleet/nodes/{id}": {
        "GET": node_routes.get_node,
        "PUT": node_routes.put_node,
        "DELETE": node_routes.delete_node,
    },
    "/v1/fleet/nodes/{id}/key": {"POST": node_routes.issue_key, "DELETE": node_routes.revoke_key},
    "/v1/fleet/nodes/{id}/retire": {"POST": node_routes.retire_node},
    "/v1/fleet/nodes/{id}/reinstate": {"POST": node_routes.reinstate_node},
    "/v1/fleet/enrolment-tokens": {"GET": enrolment_routes.list_tokens, "POST": enrolment_routes.create_token},
    "/v1/fleet/enrolment-tokens/{id}": {"DELETE": enrolment_routes.revoke_token},
    "/v1/fleet/people": {"GET": people_routes.find_people},
    "/v1/fleet/people/{id}": {"GET": people_routes.get_person},
    "/v1/fleet/grants": {"GET": grant_routes.list_grants, "POST": grant_routes.give_grant},
    "/v1/fleet/grants/revoke": {"POST": grant_routes.revoke_grant},
    "/v1/outbox/events": {"GET": outbox_routes.list_events},
    "/v1/outbox/replay": {"POST": outbox_routes.replay_events},
}


def build(environ: Mapping[str, str]) -> Api[Services]:
    return Api("admin", ROUTES, codes=CODES, services=lambda: Services(Settings.load(environ)), sweep=sweep)


handler = build(os.environ)
