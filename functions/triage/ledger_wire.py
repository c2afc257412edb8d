"""The findings ledger's request, and its error envelope."""

from typing import Any, Literal

from tamperline.errors import Refusal
from tamperline.web.body import Body
from tamperline.web.request import Request
from tamperline.web.response import Response, error_headers

ROUTE = "/ledger/findings/{finding_id}/actions"
MAX_BODY_BYTES = 65536
KEY_LENGTH = 44

_STATUSES = {412: 409, 500: 503}
_CODES = {
    401: "ERR_LEDGER_UNAUTHORIZED",
    403: "ERR_LEDGER_FORBIDDEN",
    404: "ERR_LEDGER_NOT_FOUND",
    409: "ERR_LEDGER_CONFLICT",
    501: "ERR_LEDGER_UPSTREAM",
    503: "ERR_LEDGER_RETRY",
}


class LedgerAttachment(Body):
    name: str
    digest: str


class LedgerActor(Body):
    subject: str
    type: str | None = None


class LedgerActionRequest(Body):
    action: Literal["open", "ack", "close", "reopen", "export"]
    finding_id: str | None = None
    reason_code: str | None = None
    comment: str | None = None
    attachments: list[LedgerAttachment] | None = None
    actor: LedgerActor | None = None
    metadata: dict[str, Any] | None = None


def required_header(request: Request, name: str) -> str:
    value = request.headers.get(name.lower(), "").strip()
    if not value:
        raise Refusal("invalid_header", f"the header {name} is required")
    return value


def envelope(request: Request, status: int, refusal: Refusal) -> Response:
    status = _STATUSES.get(status, status)
    error = {
        "code": _CODES.get(status, "ERR_LEDGER_BAD_REQUEST"),
        "message": refusal.detail,
        "details": {"code": refusal.code, **refusal.fields},
    }
    ids = {"trace_id": request.correlation_id, "correlation_id": request.correlation_id}
    return Response(status, {"error": error, **ids}, error_headers(status, refusal))
