"""The triage function's routes."""

import os
from collections.abc import Mapping

from tamperline.violations.lifecycle import Action
from tamperline.web.api import Api, Route

from . import approval_routes, bulk_routes, group_routes, ledger_routes, ledger_wire
from .services import CODES, Services, Settings
from .violation_routes import get_violation, list_history, list_violations, transition

ROUTES: dict[str, dict[str, Route[Services]]] = {
    "/v1/integrity-violations": {"GET": list_violations},
    "/v1/integrity-violations/groups": {"GET": group_routes.list_groups},
    "/v1/integrity-violations/timeline": {"GET": group_routes.get_timeline},
    "/v1/integrity-violations/bulk": {"POST": bulk_routes.decide_many},
    "/v1/integrity-violations/{id}": {"GET": get_violation},
    "/v1/integrity-violations/{id}/history": {"GET": list_history},
    "/v1/integrity-violations/{id}/acknowledge": {"POST": transition(Action.ACKNOWLEDGE)},
    "/v1/integrity-violations/{id}/resolve": {"POST": transition(Action.RESOLVE)},
    "/v1/integrity-violations/{id}/reopen": {"POST": transition(Action.REOPEN)},
    "/v1/domains/{domainId}/approvals": {"GET": approval_routes.list_approvals, "POST": approval_routes.approve},
    "/v1/domains/{domainId}/approvals/{approval_id}": {
        "GET": approval_routes.get_approval,
        "DELETE": approval_routes.withdraw,
    },
    "/v1/domains/{domainId}/approvals/{approval_id}/artifacts": {"GET": approval_routes.list_artifacts},
    ledger_wire.ROUTE: {"POST": ledger_routes.post_action},
}


def build(environ: Mapping[str, str]) -> Api[Services]:
    return Api(
        "triage",
        ROUTES,
        codes=CODES,
        services=lambda: Services(Settings.load(environ)),
        envelopes={ledger_wire.ROUTE: ledger_wire.envelope},
    )


handler = build(os.environ)
