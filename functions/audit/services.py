"""The audit function's settings and problem codes."""

from typing import Literal

from tamperline.outbox.bus import Bus, BusSettings
from tamperline.settings import AcceptedStatus
from tamperline.verification.jobs.alarm import Alarm
from tamperline.verification.jobs.receipt_queue import QueueSettings
from tamperline.verification.stores.trusted_stores import TrustedStores, TrustedStoreSettings
from tamperline.web import operator

CODES = {code: status for code, status in operator.CODES.items() if "cursor" not in code} | {
    "invalid_domain_id": 400,
    "cursor_invalid": 400,
    "subject_invalid": 400,
    "range_invalid": 400,
    "seq_invalid": 400,
    "identity_id_invalid": 400,
    "invalid_integrity_violation_id": 400,
    "step_up_required": 401,
    "integrity_violation_not_found": 404,
    "chain_divergent": 409,
    "proof_too_large": 409,
    "audit_not_provisioned": 501,
}


class Settings(operator.OperatorSettings, operator.StepUpSettings, TrustedStoreSettings, QueueSettings, BusSettings):
    accepted_status: AcceptedStatus = 202
    domain_erase_permission: Literal["audit", "manage"] = "audit"


class Services(operator.OperatorServices):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.settings = settings
        self.stores = TrustedStores(settings)
        self.checkpoints = self.stores.checkpoints
        self.alarm = Alarm(self.stores.incidents, Bus(settings))
