"""The findings ledger's request, its answer, and its own form of error."""

from typing import Annotated, Any, Literal

from tamperline.api.answers import Answer, Base64, Hash, Int64
from tamperline.api.bodies import Body
from tamperline.api.schema import Documented, one_of
from tamperline.api.violations import HistoryComplete, Transition, ViolationEvidence
from tamperline.violations.lifecycle import MAX_REASON

ERROR_CODES = {
    400: "ERR_LEDGER_BAD_REQUEST",
    401: "ERR_LEDGER_UNAUTHORIZED",
    403: "ERR_LEDGER_FORBIDDEN",
    404: "ERR_LEDGER_NOT_FOUND",
    409: "ERR_LEDGER_CONFLICT",
    503: "ERR_LEDGER_RETRY",
    501: "ERR_LEDGER_UPSTREAM",
}


class LedgerAttachment(Body):
    name: str
    digest: str


class LedgerActor(Body):
    """Recorded as a claim, and never trusted."""

    subject: str
    type: str | None = None


class LedgerActionRequest(Body):
    action: Literal["open", "ack", "close", "reopen", "export"]
    finding_id: str | None = None
    reason_code: str | None = None
    comment: Annotated[str, Documented(maxLength=MAX_REASON)] | None = None
    attachments: list[LedgerAttachment] | None = None
    actor: LedgerActor | None = None
    metadata: dict[str, Any] | None = None


class LedgerAuditProof(Answer):
    seq: Int64
    prev_hash: Hash
    entry_hash: Hash
    canonical_bytes: Base64


class LedgerExport(Answer):
    evidence: ViolationEvidence
    history: list[Transition]
    history_complete: HistoryComplete | None = None
    audit_proofs: list[LedgerAuditProof]


class LedgerActionResponse(Answer):
    status: Literal["accepted"]
    ledger_event_id: str
    etag: str
    trace_id: str
    correlation_id: str
    export: LedgerExport | None = None


class LedgerErrorDetails(Answer):
    code: str
    """The problem code that the other routes would give."""
    reason: str | None = None
    acr_values: str | None = None
    violation_status: str | None = None


class LedgerErrorCause(Answer):
    code: Annotated[str, one_of(ERROR_CODES.values())]
    message: str
    details: LedgerErrorDetails | None = None


class LedgerError(Answer):
    error: LedgerErrorCause
    trace_id: str
    correlation_id: str
