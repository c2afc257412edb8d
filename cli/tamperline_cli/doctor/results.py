"""What a check says of its part. A check returns what works, or raises `Failed` or `NotChecked`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from tamperline_client import ApiError, TamperlineError
from tamperline_terminal.errors import CommandError

Status = Literal["ok", "failed", "not_checked"]


class CheckResult(NamedTuple):
    part: str
    status: Status
    detail: str
    needs_sign_in: bool = False


class Failed(Exception):
    """The message names the cause, and what to do or which log to read."""


class TokenRefused(Failed):
    pass


class NotChecked(Exception):
    """The message says why."""


def result_of(part: str, check: Callable[[], str]) -> CheckResult:
    try:
        return CheckResult(part, "ok", check())
    except NotChecked as why:
        return CheckResult(part, "not_checked", str(why))
    except (Failed, CommandError, TamperlineError) as cause:
        return CheckResult(part, "failed", str(cause), isinstance(cause, TokenRefused))


def see_log(function: str, error: ApiError) -> str:
    if error.status is None or error.code.startswith("http_"):  # the function itself has not answered
        return f"{error.detail}; read the {function} function's log, and the API's access log"
    return f"{error}; look for {error.correlation_id} in the {function} function's log"


@contextmanager
def asking(function: str, failure: str) -> Iterator[None]:
    """Around requests that this function serves. That the caller is refused says nothing against a part."""
    try:
        yield
    except ApiError as error:
        if error.code == "unauthenticated":
            raise NotChecked(f"{error.detail}; run `tamperline login`, and try again") from None
        if error.code == "permission_denied":
            raise NotChecked(error.detail) from None
        raise Failed(f"{failure}: {see_log(function, error)}") from None
