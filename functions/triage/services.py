"""The triage function's settings and problem codes."""

from tamperline.outbox.bus import Bus, BusSettings
from tamperline.packages.hosts.reader import Cache
from tamperline.web import operator

CODES = operator.CODES | {
    "invalid_integrity_violation_id": 400,
    "invalid_acknowledge_reason": 400,
    "invalid_domain_id": 400,
    "invalid_approval_id": 400,
    "invalid_node_id": 400,
    "invalid_policy": 400,
    "step_up_required": 401,
    "node_not_found": 404,
    "upgrade_not_found": 404,
    "approval_not_found": 404,
    "integrity_violation_not_found": 404,
    "policy_not_found": 404,
    "policy_changed": 409,
    "approval_not_in_force": 409,
    "illegal_transition": 409,
    "package_not_approved": 409,
    "precondition_failed": 412,
    "integrity_violations_not_provisioned": 501,
}


class Settings(operator.OperatorSettings, operator.StepUpSettings, BusSettings):
    destination_bucket: str
    ledger_audience: str = "stellaops-ledger"


class Services(operator.OperatorServices):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.settings = settings
        self.bus = Bus(settings)
        self.documents = Cache(8 << 20)
