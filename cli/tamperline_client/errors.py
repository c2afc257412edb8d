"""What the client raises."""

from collections.abc import Mapping
from typing import Any


class TamperlineError(Exception):
    """The base of all others, and itself the error for a mistake in the arguments."""


class NotSignedIn(TamperlineError):
    """The client was not given the credential that this call needs."""


class ServiceTooOld(TamperlineError):
    """The service is of an earlier release than the client. The call has changed nothing."""


class ApiError(TamperlineError):
    """A call failed. `code` is the problem's, or for the ledger an `ERR_LEDGER_*`, or else `http_<status>`."""

    def __init__(
        self,
        code: str,
        detail: str,
        *,
        status: int | None,
        correlation_id: str,
        details: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(f"{detail} ({code})")
        self.code, self.detail, self.status, self.correlation_id = code, detail, status, correlation_id
        self.details = details or {}

    @property
    def acr_values(self) -> list[str]:
        """The levels of which one is needed, if this is a step-up challenge."""
        return str(self.details.get("acr_values", "")).split()


class Unreachable(ApiError):
    """No answer, or none that settles the matter, after all attempts. The call may or may not have taken effect."""


class Spooled(TamperlineError):
    """The call could not be delivered and is safely in the spool. `Client.sync` sends it."""

    def __init__(self, message: str, *, needs_credential: bool = False) -> None:
        super().__init__(message)
        self.needs_credential = needs_credential  # it is no outage that holds it up, but a missing or refused one
