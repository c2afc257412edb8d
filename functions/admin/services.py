"""The admin function's settings and problem codes."""

from pydantic import Field

from tamperline.web import operator

CODES = operator.CODES | {
    "invalid_domain_id": 400,
    "invalid_node_id": 400,
    "invalid_grant": 400,
    "invalid_identity_id": 400,
    "invalid_enrolment_token_id": 400,
    "enrolment_token_invalid": 401,
    "step_up_required": 401,
    "nsk_revoked": 401,
    "node_id_mismatch": 403,
    "enrolment_token_not_found": 404,
    "person_not_found": 404,
    "domain_not_found": 404,
    "node_not_found": 404,
    "event_not_found": 404,
    "slug_taken": 409,
    "email_ambiguous": 409,
    "node_name_ambiguous": 409,
    "node_name_taken": 409,
    "node_not_silent": 409,
    "former_key_refused": 409,
    "node_retired": 409,
    "node_key_revoked": 409,
    "role_unavailable": 409,
    "node_domain_conflict": 409,
    "last_admin": 409,
    "group_nesting_invalid": 409,
    "fleet_not_provisioned": 501,
    "unhealthy": 503,
}


class Settings(operator.OperatorSettings, operator.StepUpSettings):
    node_key_env: str = Field(default="live", pattern=r"^[a-z0-9-]{1,32}$")


class Services(operator.OperatorServices):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.settings = settings
