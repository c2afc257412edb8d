"""The ingest function's problem codes."""

MALFORMED = "malformed_integrity_violations_request"
TOO_LARGE = "integrity_violations_body_too_large"
CODES = {
    MALFORMED: 400,
    "integrity_violations_empty": 400,
    "integrity_violations_too_many": 400,
    "integrity_violation_kind_invalid": 400,
    "integrity_violation_detected_by_invalid": 400,
    "integrity_violation_artifact_id_empty": 400,
    "integrity_violation_kind_mismatch": 400,
    "integrity_violation_checksum_invalid": 400,
    "integrity_violation_host_key_fingerprint_invalid": 400,
    "integrity_violation_change_invalid": 400,
    "integrity_violation_attributes_invalid": 400,
    "invalid_body": 400,
    "invalid_filter": 400,
    "file_list_invalid": 400,
    "inventory_invalid": 400,
    "nsk_revoked": 401,
    "unauthorized": 401,
    "node_id_mismatch": 403,
    "integrity_violations_node_not_found": 404,
    "no_comparison_owed": 404,
    "idempotency_key_reused": 409,
    "file_lists_missing": 409,
    TOO_LARGE: 413,
    "request_body_too_large": 413,
    "integrity_violations_not_provisioned": 501,
    "policy_unavailable": 503,
}
