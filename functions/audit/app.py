"""The audit function's routes, the same for each Domain's chain and for the platform's; its queue and its schedule."""

import os
from collections.abc import Mapping
from typing import Any

from tamperline.times import Clock
from tamperline.verification.jobs.receipt_queue import ReceiptQueue
from tamperline.verification.jobs.scheduled_job import ScheduledJob
from tamperline.web.api import Api, Route

from . import entry_routes, proof_routes, verification_routes
from .services import CODES, Services, Settings

_OPERATIONS: dict[str, dict[str, Route[Services]]] = {
    "entries": {"GET": entry_routes.list_entries},
    "entries/{seq}": {"GET": entry_routes.get_entry},
    "export": {"GET": entry_routes.export_entries},
    "erase-identity": {"POST": entry_routes.erase_identity},
    "verify": {"POST": verification_routes.verify_chain},
    "checkpoints": {"GET": verification_routes.list_checkpoints, "POST": verification_routes.sign_checkpoint},
    "restore": {"POST": verification_routes.accept_restore},
}
ROUTES = {
    f"{prefix}/audit/{path}": methods
    for prefix in ("/v1/domains/{domainId}", "/v1/platform")
    for path, methods in _OPERATIONS.items()
}
ROUTES["/v1/domains/{domainId}/audit/erase-details"] = {"POST": entry_routes.erase_details}
ROUTES["/v1/integrity-violations/{id}/proof"] = {"POST": proof_routes.make_proof}
ROUTES["/v1/signing-key"] = {"GET": proof_routes.get_public_key}


def sweep(services: Services, event: Mapping[str, Any], seconds_left: Clock) -> dict[str, Any]:
    if "Records" in event:
        return ReceiptQueue(services.settings, services.database, services.stores, services.alarm).take(
            event["Records"]
        )
    return ScheduledJob(services.database, services.stores, services.alarm).run(seconds_left)


def build(environ: Mapping[str, str]) -> Api[Services]:
    return Api("audit", ROUTES, codes=CODES, services=lambda: Services(Settings.load(environ)), sweep=sweep)


handler = build(os.environ)
