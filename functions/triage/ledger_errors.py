"""The findings ledger's errors, which are not problems."""

from collections.abc import Mapping
from typing import Any, cast

from tamperline.api.ledger import ERROR_CODES, LedgerError, LedgerErrorCause, LedgerErrorDetails
from tamperline.errors import Refusal
from tamperline.web.request import Request
from tamperline.web.response import Response, error_headers

_STATUSES = {412: 409, 500: 503}


def envelope(request: Request, status: int, refusal: Refusal) -> Response:
    status = _STATUSES.get(status, status)
    details = LedgerErrorDetails(code=refusal.code, **cast("Mapping[str, Any]", refusal.fields))
    cause = LedgerErrorCause(code=ERROR_CODES.get(status, ERROR_CODES[400]), message=refusal.detail, details=details)
    error = LedgerError(error=cause, trace_id=request.correlation_id, correlation_id=request.correlation_id)
    return Response(status, error, error_headers(status, refusal))
