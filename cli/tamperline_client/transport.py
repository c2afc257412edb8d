"""One call over HTTP, with its retries."""

import random
import re
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import httpx

from tamperline_client import clock, version
from tamperline_client.call import LEDGER, LOCAL, OPERATOR, PATIENT, PUBLIC, Call, Patience, refuse_blank
from tamperline_client.connection import connect, is_loopback
from tamperline_client.errors import ApiError, NotSignedIn, TamperlineError, Unreachable

BASE_DELAY_SECONDS = 0.5
JITTER = 0.2
MAX_STEPS = 1000  # of work that the service does in steps: hours of it, but not for ever
_LEDGER_CODES = {401: "UNAUTHORIZED", 403: "FORBIDDEN", 404: "NOT_FOUND", 409: "CONFLICT", 429: "RETRY", 503: "RETRY"}
_NOT_UNDERSTOOD = (400, 404, 405)
_CHALLENGES = ("www-authenticate", "x-amzn-remapped-www-authenticate")


class Transport:
    def __init__(
        self,
        url: str | None,
        credentials: Mapping[str, str | None],
        renew_token: Callable[[], str | None] | None = None,
    ) -> None:
        self.http = None if url is None else connect(url)
        self.service = self.http.base_url.host if self.http and not is_loopback(self.http.base_url) else LOCAL
        self._credentials = {name: _sendable(value) for name, value in credentials.items() if value}
        self._renew_token = renew_token
        self._is_service_recent = False  # until an answer has shown it

    def send(self, call: Call, *, patience: Patience = PATIENT) -> httpx.Response:
        """Raises ServiceTooOld, but never for a host's call or the ledger's: those must get through to any release."""
        refuse_blank(**call.query)
        if call.credential not in (OPERATOR, PUBLIC) or self._is_service_recent:
            return self._send(call, patience)
        if call.method != "GET":  # an older service could do something else than what is asked
            self._ask_for_version(call)
            return self._send(call, patience)
        try:
            return self._read_from_recent_service(call)
        except ApiError as refusal:
            # It may lack the route or the filter. But a gateway's or a proxy's refusal names no version either.
            if call.credential == OPERATOR and refusal.status in _NOT_UNDERSTOOD and not self._is_service_recent:
                with suppress(ApiError):
                    self._ask_for_version(call)
            raise

    def _ask_for_version(self, cause: Call) -> None:
        """On a route that every release has, and that needs no role."""
        self._read_from_recent_service(Call("GET", "/v1/whoami", correlation_id=cause.correlation_id))

    def _read_from_recent_service(self, call: Call) -> httpx.Response:
        response = self._send(call, PATIENT)
        if not self._is_service_recent:
            raise version.too_old(self.http and self.http.base_url, response.headers.get(version.HEADER))
        return response

    def _send(self, call: Call, patience: Patience) -> httpx.Response:
        """Every attempt has the same body and headers: the same correlation id, idempotency key and If-Match.

        Any call that could change something gets a key, so an attempt that arrives late undoes nothing newer.
        """
        if self.http is None:
            raise _unanswered(call, "the service is not running", timed_out=False)
        if call.credential != PUBLIC and call.credential not in self._credentials:
            raise NotSignedIn(f"this needs the {call.credential} credential")
        if call.method != "GET" and "x-idempotency-key" not in map(str.lower, call.headers):
            call = replace(call, headers={**call.headers, "X-Idempotency-Key": str(uuid.uuid4())})
        steps, just_renewed = 1, False
        while True:
            try:
                return self._with_retries(self.http, call, patience)
            except ApiError as failure:
                if _is_unfinished(failure) and steps < MAX_STEPS:
                    steps, just_renewed = steps + 1, False
                elif not just_renewed and self._renew(call, failure):
                    just_renewed = True
                else:
                    raise

    def _with_retries(self, http: httpx.Client, call: Call, patience: Patience) -> httpx.Response:
        if call.method != "GET":  # so that an attempt which arrives late cannot do what a later one was refused
            call = replace(call, headers={**call.headers, "X-Call-Id": str(uuid.uuid4())})
        waited = 0.0
        for attempt in range(1, patience.attempts + 1):
            try:
                return self._attempt(http, call)
            except Unreachable as failure:
                if attempt == patience.attempts or failure.status == 501 or _is_unfinished(failure):
                    raise
                delay = BASE_DELAY_SECONDS * 2 ** (attempt - 1) * random.uniform(1 - JITTER, 1 + JITTER)  # noqa: S311
                delay = min(max(delay, failure.details.get("retry_after", 0)), patience.waiting_seconds - waited)
            time.sleep(delay)
            waited += delay
        raise AssertionError("the last attempt returns or raises")

    def _renew(self, call: Call, failure: ApiError) -> bool:
        """Whether there is a new token to try. A step-up challenge needs the person, and not a newer token."""
        if not self._renew_token or call.credential != OPERATOR or failure.status != 401 or failure.acr_values:
            return False
        token = self._renew_token()
        if token:
            self._credentials[OPERATOR] = _sendable(token)
        return bool(token)

    def json(self, call: Call) -> Any:
        response = self.send(call)
        return response.json() if response.content else None

    def items(self, call: Call) -> Iterator[Any]:
        """A page can be empty and still have a next one."""
        while True:
            page = self.json(call)
            if page.get("incomplete"):
                raise TamperlineError(
                    "the service could not decide on all rows, so the list would have gaps; try again"
                )
            yield from page["items"]
            if not page.get("next_cursor"):
                return
            call = replace(call, query={**call.query, "cursor": page["next_cursor"]})

    def _attempt(self, http: httpx.Client, call: Call) -> httpx.Response:
        headers = {"X-Correlation-Id": call.correlation_id, "Content-Type": "application/json", **call.headers}
        if call.credential != PUBLIC:
            headers["Authorization"] = f"Bearer {self._credentials[call.credential]}"
        query = {name: value for name, value in call.query.items() if value is not None}
        ends = time.monotonic() + call.seconds
        try:
            request = http.build_request(
                call.method, call.path, content=call.body, params=query, headers=headers, timeout=call.seconds
            )
        except UnicodeError:
            raise TamperlineError("a header or filter holds characters that cannot be sent") from None
        try:
            with closing(http.send(request, stream=True)) as streamed:
                content = bytearray()
                for chunk in streamed.iter_raw():  # httpx times each read, so a trickle could go on for ever
                    content += chunk
                    if time.monotonic() > ends:
                        raise httpx.ReadTimeout("too slow")
            response = httpx.Response(
                streamed.status_code, headers=streamed.headers, content=bytes(content), request=request
            )
        except httpx.TimeoutException:
            raise _unanswered(
                call, f"{http.base_url} did not answer within {call.seconds:g} s", timed_out=True
            ) from None
        except httpx.LocalProtocolError:
            raise TamperlineError("a header holds characters that cannot be sent") from None
        except httpx.RequestError as error:
            raise _unanswered(call, f"cannot reach {http.base_url}: {error}", timed_out=False) from None
        self._is_service_recent |= version.is_recent_enough(response.headers.get(version.HEADER))
        body = _object(response)
        # A proxy or a portal can say 200 too. Only the service repeats the correlation id.
        if response.is_success and response.headers.get("x-correlation-id") == call.correlation_id:
            clock.learn(response.headers.get_list("date"), took=time.monotonic() - ends + call.seconds)
            return response
        raise _failure(call, response, body)


def _sendable(credential: str) -> str:
    if not re.fullmatch(r"[!-~]+", credential.strip()):
        raise TamperlineError("a token or key holds spaces or other characters that none has")
    return credential.strip()


def _is_unfinished(failure: ApiError) -> bool:
    """The service did a part of the work and ran out of time. The same call goes on with it."""
    return failure.status == 500 and failure.details.get("incomplete") is True


def _object(response: httpx.Response) -> dict[str, Any]:
    try:
        body = response.json()
    except (ValueError, RecursionError):
        return {}
    return body if isinstance(body, dict) else {}


def _unanswered(call: Call, detail: str, *, timed_out: bool) -> Unreachable:
    if call.credential == LEDGER:
        code = "ERR_LEDGER_TIMEOUT" if timed_out else "ERR_LEDGER_UPSTREAM"
    else:
        code = "timeout" if timed_out else "unreachable"
    return Unreachable(code, detail, status=None, correlation_id=call.correlation_id)


def _failure(call: Call, response: httpx.Response, body: dict[str, Any]) -> ApiError:
    """The body may be ours, a gateway's or a proxy's."""
    status = response.status_code
    envelope = body.get("error") if isinstance(body.get("error"), dict) else None
    inner = envelope.get("details") if envelope else body
    details = dict(inner) if isinstance(inner, dict) else {}
    detail = (envelope or {}).get("message") or body.get("detail") or body.get("message")
    for name in _CHALLENGES:
        if challenge := re.search(r'acr_values="([^"]*)"', response.headers.get(name, "")):
            details.setdefault("acr_values", challenge[1])
    pause = response.headers.get("retry-after", "")
    details["retry_after"] = int(pause) if status == 429 and re.fullmatch(r"[0-9]{1,6}", pause) else 0
    if call.credential == LEDGER:
        code = "ERR_LEDGER_" + _LEDGER_CODES.get(status, "BAD_REQUEST" if 400 <= status < 500 else "UPSTREAM")
    else:
        code = str(body.get("code") or f"http_{status}")
    kind = Unreachable if status >= 500 or status in (408, 429) or response.is_success else ApiError
    detail = str(detail or f"HTTP {status}, with an answer that is not tamperline's")
    return kind(code, detail, status=status, correlation_id=call.correlation_id, details=details)
