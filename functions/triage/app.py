"""The triage function's routes."""

import os
from collections.abc import Mapping

from tamperline.web.api import Api, Route

from . import (
    approval_routes,
    bulk_routes,
    group_routes,
    ledger_errors,
    ledger_routes,
    package_routes,
    policy_routes,
    scan_routes,
    violation_routes,
)
from .services import CODES, Services, Settings

_LEDGER = "/ledger/findings/{finding_id}/actions"
ROUTES: dict[str, dict[str, Route[Services]]] = {
    "/v1/integrity-violations": {"GET": violation_routes.list_violations},
    "/v1/integrity-violations/groups": {"GET": group_routes.list_groups},
    "/v1/integrity-violations/timeline": {"GET": group_routes.get_timeline},
    "/v1/integrity-violations/bulk": {"POST": bulk_routes.decide_many},
    "/v1/integrity-violations/{id}": {"GET": violation_routes.get_violation},
    "/v1/integrity-violations/{id}/history": {"GET": violation_routes.list_history},
    "/v1/integrity-violations/{id}/acknowledge": {"POST": violation_routes.acknowledge},
    "/v1/integrity-violations/{id}/resolve": {"POST": violation_routes.resolve},
    "/v1/integrity-violations/{id}/reopen": {"POST": violation_routes.reopen},
    "/v1/domains/{domainId}/approvals": {"GET": approval_routes.list_approvals, "POST": approval_routes.approve},
    "/v1/domains/{domainId}/approvals/{approval_id}": {
        "GET": approval_routes.get_approval,
        "DELETE": approval_routes.withdraw,
    },
    "/v1/domains/{domainId}/approvals/{approval_id}/artifacts": {"GET": approval_routes.list_artifacts},
    "/v1/domains/{domainId}/approvals/{approval_id}/packages": {"POST": approval_routes.approve_package},
    "/v1/domains/{domainId}/nodes": {"GET": package_routes.find_nodes},
    "/v1/domains/{domainId}/nodes/{id}/packages": {"GET": package_routes.list_packages},
    "/v1/domains/{domainId}/nodes/{id}/scans": {"GET": scan_routes.list_scans},
    "/v1/domains/{domainId}/upgrades": {"GET": package_routes.list_upgrades},
    "/v1/domains/{domainId}/changed-files": {"GET": package_routes.list_files},
    "/v1/domains/{domainId}/rollout": {"GET": package_routes.get_rollout},
    "/v1/domains/{domainId}/policy": {"GET": policy_routes.get_policy, "PUT": policy_routes.set_policy},
    "/v1/domains/{domainId}/policy/versions": {"GET": policy_routes.list_versions},
    "/v1/domains/{domainId}/policy/exclusions": {"POST": policy_routes.add_exclusion},
    _LEDGER: {"POST": ledger_routes.post_action},
}


def build(environ: Mapping[str, str]) -> Api[Services]:
    return Api(
        "triage",
        ROUTES,
        codes=CODES,
        services=lambda: Services(Settings.load(environ)),
        envelopes={_LEDGER: ledger_errors.envelope},
    )


handler = build(os.environ)
