"""From an exception to one line that says what to do next."""

import os
from importlib.util import find_spec

from tamperline_client import ApiError, NotSignedIn, Spooled, TamperlineError, Unreachable
from tamperline_terminal.errors import CommandError, Exit

_NEXT = {
    "unauthenticated": "run `tamperline login`, or set TAMPERLINE_TOKEN",
    "nsk_revoked": "get a new one with `tamperline nodes key NODE`",
    "permission_denied": "an admin can give it with `tamperline grants add`",
    "integrity_violation_not_found": "see `tamperline violations list`",
    "illegal_transition": "see `tamperline violations show`",
    "precondition_failed": "look again with `tamperline violations show`",
    "node_not_found": "see `tamperline nodes list`",
    "domain_not_found": "see `tamperline domains list`",
    "slug_taken": "choose another",
    "approval_not_found": "see `tamperline approvals list`",
    "destination_not_found": "see `tamperline destinations list`",
    "destination_name_taken": "choose another --name",
    "chain_divergent": "see `tamperline audit verify --evidence`",
    "integrity_violations_body_too_large": "lower --max-bytes",
}


def explain(error: Exception) -> CommandError | None:
    """None for what is a bug of ours."""
    match error:
        case CommandError():
            return error
        case Spooled(needs_credential=True):
            return CommandError(f"{error}; get a valid token or key, then run `tamperline sync`", Exit.NOT_SIGNED_IN)
        case Spooled():
            return CommandError(f"{error}; run `tamperline sync` later", Exit.SPOOLED)
        case NotSignedIn() if not os.environ.get("TAMPERLINE_TOKEN", "unset").strip():
            advice = "set it, or unset it and run `tamperline login`"
            return CommandError(f"not signed in, because TAMPERLINE_TOKEN is empty; {advice}", Exit.NOT_SIGNED_IN)
        case NotSignedIn():
            return CommandError(f"not signed in; {_NEXT['unauthenticated']}", Exit.NOT_SIGNED_IN)
        case Unreachable(status=None) if "CERTIFICATE_VERIFY_FAILED" in error.detail:
            return CommandError(f"{error.detail}; add its CA to the system's store, or name it in SSL_CERT_FILE")
        case Unreachable(status=None):
            local = ", or start the local stack with `tamperline up`" if find_spec("tamperline_local") else ""
            return CommandError(f"{error.detail}; check TAMPERLINE_URL{local}")
        case Unreachable():
            return CommandError(f"{error}; its log has the correlation id {error.correlation_id}")
        case ApiError(acr_values=[level, *_]):
            return CommandError(
                f"this needs a stronger sign-in; run `tamperline login --acr {level}`", Exit.NOT_SIGNED_IN
            )
        case ApiError():
            advice = _NEXT.get(error.code, "check TAMPERLINE_URL" if error.code.startswith("http_") else "")
            return CommandError(
                f"{error}{advice and '; '}{advice}", Exit.NOT_SIGNED_IN if error.status == 401 else Exit.FAILED
            )
        case TamperlineError():
            return CommandError(str(error))
        case OSError():
            return CommandError(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    return None
