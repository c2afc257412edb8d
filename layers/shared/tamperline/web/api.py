"""From a Lambda event to a route's function and back, with every error mapped in one place.

API Gateway has matched the path already, so routing is a look-up by its `routeKey`. Matching the path a second
time, as the Powertools resolver does, would turn a wrong method or an odd character in an id into a 404.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from aws_lambda_powertools.utilities.typing import LambdaContext

from tamperline import telemetry
from tamperline.errors import NotProvisioned, OutOfTime, Refusal
from tamperline.times import Clock
from tamperline.web.request import Request
from tamperline.web.response import Response, problem

if TYPE_CHECKING:  # a function without a database need not load its driver
    from tamperline.db.connection import Database

RETRY_AFTER = {"retry-after": "5"}
_COMMON_CODES = {"not_found": 404, "method_not_allowed": 405, "internal": 500}


class HasDatabase(Protocol):
    @property
    def database(self) -> "Database | None": ...

    def announce_commits(self) -> None:
        """Called at the end of each invocation, however it went, and before its answer leaves."""


S = TypeVar("S", bound=HasDatabase)
Route = Callable[[Request, S], Response]


class Api(Generic[S]):
    """One function's Lambda handler.

    `services` is called on the first event, and again until it succeeds. `sweep` takes a schedule's and a queue's
    events. `envelopes` names the routes whose errors are not problems.
    """

    def __init__(
        self,
        name: str,
        routes: Mapping[str, Mapping[str, Route[S]]],
        *,
        codes: Mapping[str, int],
        services: Callable[[], S],
        sweep: Callable[[S, Mapping[str, Any], Clock], dict[str, Any]] | None = None,
        envelopes: Mapping[str, Callable[[Request, int, Refusal], Response]] | None = None,
    ) -> None:
        self.name = name
        self.routes = routes
        self.codes = {**_COMMON_CODES, **codes}
        self._not_provisioned = next(code for code, status in codes.items() if status == 501)
        self._make_services = services
        self._sweep = sweep
        self._envelopes = envelopes or {}
        self.services: S | None = None

    def __call__(self, event: Mapping[str, Any], context: LambdaContext) -> dict[str, Any]:
        if event.get("keep_active"):  # being called is all that it takes
            return {}
        if self._sweep and (event.get("sweep") or "Records" in event):
            with telemetry.job(self.name, context), self._using_services() as services:
                return self._sweep(services, event, lambda: context.get_remaining_time_in_millis() / 1000)
        return self._serve(event, context)

    @contextmanager
    def _using_services(self) -> Iterator[S]:
        if self.services is None:
            self.services = self._make_services()
        database = self.services.database
        try:
            with database.closing_if_read_only() if database else nullcontext():
                yield self.services
        finally:
            self.services.announce_commits()

    def _serve(self, event: Mapping[str, Any], context: LambdaContext) -> dict[str, Any]:
        started = time.perf_counter()
        request = Request.from_event(event)
        with telemetry.invocation(self.name, correlation_id=request.correlation_id, request_id=context.aws_request_id):
            code = None
            try:
                answer = self._dispatch(request).to_lambda(request.correlation_id)
            except Exception as error:  # noqa: BLE001
                refusal = self._as_refusal(error)
                code = refusal.code
                render = problem if code == "method_not_allowed" else self._envelopes.get(request.route, problem)
                answer = render(request, self.codes[code], refusal).to_lambda(request.correlation_id)
            if answer["statusCode"] >= 500:
                telemetry.measure("ServerErrors")
            telemetry.logger.info(
                "request",
                method=request.method,
                route=request.route,
                status=answer["statusCode"],
                code=code,
                duration_ms=round((time.perf_counter() - started) * 1000, 1),
            )
        return answer

    def _dispatch(self, request: Request) -> Response:
        methods = self.routes.get(request.route)
        if methods is None:
            raise Refusal("not_found", "there is nothing at this path")
        if request.method not in methods:
            allowed = ", ".join(sorted(methods))
            raise Refusal("method_not_allowed", f"this path takes {allowed}", headers={"allow": allowed})
        with self._using_services() as services:
            return methods[request.method](request, services)

    def _as_refusal(self, error: Exception) -> Refusal:
        if isinstance(error, Refusal) and error.code in self.codes:
            return error
        if isinstance(error, OutOfTime):
            detail = f"{error}, and time ran out; send the same request again to go on"
            return Refusal("internal", detail, fields={"incomplete": True}, headers={"retry-after": "0"})
        if isinstance(error, NotProvisioned):
            telemetry.logger.error("not provisioned", error=str(error))
            return Refusal(self._not_provisioned, "this function's settings are incomplete; its log names them")
        telemetry.log_failure("request failed", error)
        return Refusal("internal", "the service could not complete the request; try again", headers=RETRY_AFTER)
